import pickle
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import robusttune as rt
from tests.fixtures.histories import extend, scattered
from tests.fixtures.marks import slow, slow_but
from tests.fixtures.rates import usually

pytestmark = pytest.mark.filterwarnings("ignore:The pick presses")

UNIT = rt.Float(0, 1)
FIRST = {"x": UNIT, "y": UNIT, "kind": rt.Categorical(["a", "b"])}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "s.db"


def loss(trial):
    p = {"x": 0.5, "y": 0.5, "z": 0.1} | trial.params
    bowl = (p["x"] - 1.4) ** 2 + (p["y"] - 0.3) ** 2 + (p["z"] - 0.7) ** 2
    noise = np.random.default_rng(trial.seed).normal(0, 0.003)
    return bowl + {"a": 0.3, "b": 0.15, "c": 0}[p["kind"]] + noise


def run(space, path, trials, **options):
    tuner = rt.Tuner(space, "minimize", n_trials=trials, storage=path, **{"seed": 0} | options)
    tuner.optimize(loss)
    return tuner


def begun(path, seed=0):
    """A fixed history in the first space, with retests of its best point."""
    best = {"x": 1.0, "y": 0.3, "kind": "b"}
    near = [best | {"x": 0.95, "y": y} for y in (0.2, 0.4)] + [best | {"x": 0.93}, best]
    points = scattered(FIRST, 27) + near * 2
    return extend(rt.Tuner(FIRST, "minimize", seed=seed, storage=path), loss, points)


def rows(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("SELECT * FROM events ORDER BY position").fetchall()


CHANGES = {
    "widened": ({"x": rt.Float(0, 2)}, "high=1.* now has high=2", {"x": 1.4, "y": 0.3}),
    "narrowed": ({"x": rt.Float(0, 0.5)}, "x had high", {"x": 0.5, "y": 0.3}),
    "choice added": ({"kind": rt.Categorical(["c", "b", "a"])}, "choices", {"kind": "c", "x": 1}),
    "choice removed": ({"kind": rt.Categorical(["a"])}, "choices", {"kind": "a", "x": 1}),
    "added": ({"z": UNIT}, "z is new", {"x": 1, "y": 0.3, "z": 0.7}),
    "dropped": ({"y": None}, "y is gone", {"x": 1, "kind": "b"}),
}


def changed(change):
    return {name: kind for name, kind in (FIRST | change).items() if kind}


@pytest.mark.parametrize("name", CHANGES)
def test_a_study_goes_on_in_a_changed_space(path, name):
    change, difference, _ = CHANGES[name]
    old, stored, space = begun(path).trials, rows(path), changed(change)
    with pytest.raises(ValueError, match=f"{difference}.*adapt=True"):
        run(space, path, 40)
    assert rows(path) == stored
    tuner = run(space, path, 40, adapt=True)
    assert tuner.recommend().params.keys() == space.keys()
    assert (tuner.trials[:35], rows(path)[: len(stored)]) == (old, stored)
    for other in rt.load(path), pickle.loads(pickle.dumps(tuner)), run(space, path, 40):
        assert (other.space, other.trials) == (space, tuner.trials)
        assert other.recommend() == tuner.recommend()


@pytest.mark.parametrize("name", slow_but(CHANGES, "added"))
@usually
def test_the_search_finds_the_best_of_a_changed_space(name, seed):
    (change, _, best), tuner = CHANGES[name], begun(None, seed)
    tuner.adapt(changed(change))
    pick = tuner.optimize(loss, n_trials=35).params
    assert {name: pick[name] for name in best} == pytest.approx(best, abs=0.13)
    assert (tuner.suspects(), tuner.shifts()) == ([], [])


def test_an_added_parameters_old_value_is_unknown_unless_it_is_given(path):
    before = begun(path).recommend()
    tuner = rt.Tuner(FIRST | {"z": UNIT}, "minimize", storage=path, adapt=True)
    with pytest.raises(ValueError, match="no trial with a score lies in it"):
        tuner.recommend()
    first = [tuner.ask().params for _ in range(4)]
    assert all(params["x"] > 0.9 and params["kind"] == "b" for params in first)
    assert np.ptp([params["z"] for params in first]) > 0.3
    tuner.adapt(tuner.space, {"z": 0.1})
    assert tuner.recommend().params["z"] == 0.1
    assert tuner.recommend().score == pytest.approx(before.score, abs=0.02)
    with pytest.raises(ValueError, match=r"recorded as 0\.1"):
        tuner.adapt(tuner.space, {"z": 0.2})
    with pytest.raises(ValueError, match="which no space has had"):
        tuner.adapt(tuner.space, {"zz": 0.2})


def test_going_back_to_the_first_space_brings_its_trials_back(path):
    tuner = begun(path)
    before = tuner.recommend()
    tuner.adapt(FIRST | {"x": rt.Float(0, 0.2)})
    tuner.adapt(FIRST)
    assert tuner.recommend() == before


def test_a_worker_in_the_old_space_can_tell_but_not_ask(path):
    old = run(FIRST, path, 10)
    trial = old.ask()
    new = rt.Tuner(FIRST | {"z": UNIT}, "minimize", storage=path, adapt=True)
    old.tell(trial, 0.5)
    with pytest.raises(ValueError, match="changed elsewhere"):
        old.ask()
    assert (new.trial(trial).score, new.trial(trial).params) == (0.5, trial.params)


def test_a_false_score_of_the_old_space_is_still_a_suspect_and_can_be_retracted(path):
    tuner = begun(path)
    false = tuner.add({"x": 0.1, "y": 0.9, "kind": "a"}, -1e6)
    tuner.adapt(FIRST | {"z": UNIT})
    assert [suspect.trial_id for suspect in tuner.suspects()] == [false.id]
    tuner.retract(false)
    assert tuner.suspects() == []


@pytest.mark.parametrize(
    ("goals", "objective"),
    [
        ({"direction": "minimize", "steps": 8}, lambda t: (loss(t) + 1 / n for n in range(1, 9))),
        ({"direction": "minimize", "guided": False}, loss),
        *slow(({"direction": "minimize", "algorithm": "bob"}, loss)),
        (
            {"direction": {"loss": "minimize", "x": "minimize"}},
            lambda t: {"loss": loss(t), "x": t.params["x"]},
        ),
    ],
    ids=["steps", "unguided", "bob", "front"],
)
def test_every_kind_of_study_can_adapt(goals, objective):
    tuner = rt.Tuner(FIRST, seed=0, **goals)
    tuner.optimize(objective, n_trials=20)
    tuner.ask()
    for space in FIRST | {"x": rt.Float(0.2, 0.6)}, FIRST | {"x": rt.Float(0.2, 0.6), "z": UNIT}:
        tuner.adapt(space)
        tuner.optimize(objective, n_trials=15)
        assert tuner.front()[0].params.keys() == space.keys()
        assert all(0.2 <= member.params["x"] <= 0.6 for member in tuner.front())


@usually
def test_a_pick_that_presses_on_a_bound_says_so(tmp_path, seed):
    tuner = run(FIRST | {"idle": UNIT}, None, 60, seed=seed)
    with pytest.warns(UserWarning, match="presses on the upper bound of 'x'") as warned:
        best = tuner.recommend()
    assert (len(warned), best.confirmed) == (1, True)
    assert "presses on the upper bound" in tuner.report(tmp_path / "report.html").read_text()
