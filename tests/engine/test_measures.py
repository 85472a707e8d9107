"""Results by name: what is accepted, kept and refused."""

import math
import pickle
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress

import numpy as np
import pytest

import robusttune as rt
from tests.fixtures.marks import slow, slow_but
from tests.fixtures.studies import MIXED, PLANE
from tests.fixtures.tradeoffs import BOTH, SMALL, measured, noisy, tuned


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ({"loss": 1.0}, "lacks 'size'; it has 'loss'"),
        ({"loss": 1.0, "Size": 2.0}, "lacks 'size'; it has 'loss', 'Size'"),
        (0.5, "give a dict"),
        ((0.5, 1.0), "dict of measures"),
        ({"loss": 1.0, "size": "big"}, "measure 'size' must be a number"),
    ],
)
def test_a_result_that_lacks_a_measure_changes_nothing(result, message):
    tuner = rt.Tuner(PLANE, BOTH)
    trial = tuner.ask()
    for call in lambda: tuner.tell(trial, result), lambda: tuner.add(trial.params, result):
        with pytest.raises((ValueError, TypeError), match=message):
            call()
    assert tuner.trials == [trial]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"direction": dict.fromkeys("abcde", "minimize")}, "1 to 4 objectives"),
        ({"direction": {"a": "up"}}, "direction of 'a'"),
        ({"direction": BOTH, "guided": False}, "need guided=True"),
        ({"direction": BOTH, "limits": {"size": 3}}, r"\(low, high\)"),
        ({"direction": BOTH, "limits": {"size": (2, 1)}}, "low <= high"),
        ({"direction": BOTH, "limits": {"size": (None, math.nan)}}, "finite end"),
    ],
)
def test_bad_goals_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rt.Tuner(PLANE, **options)


def test_further_measures_are_kept_and_only_a_needed_one_fails_a_trial(tmp_path):
    tuner = rt.Tuner(PLANE, BOTH, storage=tmp_path / "s.db")
    result = {"loss": np.float32(0.5), "size": 2, "hours": math.nan}
    trial = tuner.ask()
    for _ in range(2):
        tuner.tell(trial, result)
    with pytest.raises(ValueError, match="already has the result"):
        tuner.tell(trial, result | {"size": 3})
    tuner.tell(tuner.ask(), {"loss": 0.1, "size": math.inf})
    first, second = rt.load(tmp_path / "s.db").trials
    assert (first.score, first.scores) == (0.5, {"loss": 0.5, "size": 2, "hours": None})
    assert (first.state, second.state) == ("complete", "failed")


def test_one_named_objective_gives_the_trials_of_a_plain_score():
    named = tuned(noisy, {"loss": "minimize"}, 30)
    plain = tuned(lambda trial: noisy(trial)["loss"], "minimize", 30)
    assert [t.params for t in named.trials] == [t.params for t in plain.trials]
    assert named.recommend().scores == {"loss": plain.recommend().score}
    assert plain.front() == [plain.recommend()]
    assert plain.recommend().scores == plain.trials[0].scores == {}


@pytest.mark.parametrize(
    "goals", [*slow({"direction": BOTH}), {"direction": BOTH, "limits": SMALL}]
)
def test_a_reopened_or_pickled_study_goes_on_as_an_unbroken_one(goals, tmp_path):
    unbroken, path = tuned(noisy, trials=40, **goals), tmp_path / "s.db"
    tuner = rt.Tuner(PLANE, n_trials=40, seed=0, storage=path, **goals)
    for number in range(40):
        trial = tuner.ask()
        tuner.tell(trial, noisy(trial))
        if number % 7 == 0:
            with suppress(rt.InfeasibleError):  # the first trials may all break the limit
                tuner.front()
            tuner = rt.load(path) if number % 2 else pickle.loads(pickle.dumps(tuner))
    assert (tuner.trials, tuner.front()) == (unbroken.trials, unbroken.front())


def test_the_units_of_a_measure_change_no_trial():
    def rescaled(trial):
        found = noisy(trial)
        return {"loss": 5 - 1024 * found["loss"], "size": found["size"] / 64}

    other = tuned(rescaled, BOTH | {"loss": "maximize"}, 30)
    assert [t.params for t in other.trials] == [t.params for t in tuned(noisy, trials=30).trials]


def test_optimize_returns_the_front_also_from_other_processes():
    tuner = rt.Tuner(PLANE, BOTH, n_trials=16, seed=0)
    with ProcessPoolExecutor(2) as pool:
        front = tuner.optimize(measured, executor=pool)
    assert front == tuner.front() != []


def test_optimize_stops_at_a_misspelt_measure_but_not_at_one_that_is_missing_now_and_then():
    tuner = rt.Tuner(PLANE, BOTH, n_trials=5)
    with pytest.raises(ValueError, match="lacks 'size'"):
        tuner.optimize(lambda trial: {"loss": 1, "szie": 2})
    assert [trial.state for trial in tuner.trials] == ["retracted"]
    tuner.optimize(lambda trial: {"loss": 1} if trial.id == 3 else measured(trial))
    assert (tuner.trial(3).state, tuner.n_finished) == ("failed", 5)
    assert "lacks 'size'" in tuner.trial(3).error


def test_an_objective_may_yield_measures():
    def training(trial):
        for epoch in range(1, 5):
            yield {"loss": trial.params["x"] + 1 / epoch, "epoch": epoch}

    tuner = rt.Tuner(PLANE, {"loss": "minimize"}, steps=4, n_trials=6, seed=0)
    best = tuner.optimize(training)
    assert tuner.trial(best.trial_ids[0]).scores["epoch"] == 4


AWKWARD = [
    lambda rng, x: 3.0,
    lambda rng, x: float(x > 0.5),
    lambda rng, x: rng.choice([x, 1e308, -1e308], p=[0.8, 0.1, 0.1]),
    lambda rng, x: rng.choice([x, math.nan]),
    lambda rng, x: 10 ** (40 * x - 300),
    lambda rng, x: rng.normal(),
]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", slow_but(range(10), 1, 2))
def test_awkward_measures_give_a_finite_answer_or_a_clear_error(seed, tmp_path):
    rng, names = np.random.default_rng(seed), ["a", "b", "c"]
    kinds = dict(zip(names, rng.choice(AWKWARD, 3), strict=True))
    tuner = rt.Tuner(
        MIXED,
        dict.fromkeys(names[: 1 + seed % 3], "minimize"),
        limits={"c": [(None, 0.5), (0.2, 3), (3, 3)][rng.integers(3)]},
        algorithm=["rmel", "bob", "zooming", "exp3p", "corral"][seed % 5],
        retests=seed % 4 > 0,
        n_trials=[30, None][seed % 2],
        seed=seed,
    )
    for turn in range(16):
        for trial in [tuner.ask(f"w{rng.integers(3)}") for _ in range(2)]:
            x = trial.params["depth"] / 8
            tuner.tell(trial, {name: kind(rng, x) for name, kind in kinds.items()})
        if turn % 5 == 0:
            tuner.retract(int(rng.integers(2 * turn + 1)))
            with suppress(rt.InfeasibleError):
                for member in tuner.front():
                    for name, (low, high) in member.intervals.items():
                        assert low <= member.scores[name] <= high
                        assert math.isfinite(member.scores[name])
    assert "Trials:" in tuner.report(tmp_path / "r.html").read_text("utf-8")
