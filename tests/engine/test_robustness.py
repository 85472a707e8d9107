"""Kinds of bad score that fool other tuners."""

import math
import random
from itertools import product

import numpy as np
import pytest

import robusttune as rt
from tests.fixtures.histories import recorded
from tests.fixtures.marks import slow, slow_but
from tests.fixtures.rates import usually
from tests.fixtures.studies import LINE, PLANE, bowl, distance, minimise, noise, run

ALGORITHMS = ["rmel", "bob"]
both_algorithms = pytest.mark.parametrize("algorithm", ALGORITHMS)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("broken", "when"),
    slow_but(
        list(product([0.0, -1e300, -1.7e308], [0, 17, 40, 59])),
        (0.0, 59),
        (-1e300, 17),
        (-1.7e308, 0),
    ),
)
def test_one_broken_run_does_not_win_and_heads_the_suspects(broken, when):
    tuner = recorded(lambda trial: broken if trial.id == when else bowl(trial), 60)
    best, suspect = tuner.recommend(), tuner.suspects()[0]
    assert distance(best.params) < 0.12
    assert best.score == pytest.approx(0.25, abs=0.02)
    assert (suspect.trial_id, suspect.score) == (when, broken)
    assert 0 < suspect.expected < 1
    assert suspect.probability > 0.6
    assert "better than" in suspect.reason


@pytest.mark.parametrize(
    ("broken", "when"),
    [
        (0.0, 0),
        *slow((0.0, 17), (0.0, 59), (-1e300, 0), (-1e300, 40), (-1.7e308, 17)),
    ],
)
@usually
def test_one_broken_run_does_not_mislead_the_search(broken, when, seed):
    tuner = minimise(PLANE, lambda trial: broken if trial.id == when else bowl(trial), 60, seed)
    best = tuner.recommend()
    assert distance(best.params) < 0.12
    assert best.score == pytest.approx(0.25, abs=0.02)
    assert [suspect.trial_id for suspect in tuner.suspects()[:1]] == [when]


@pytest.mark.parametrize("count", [12, 30, *slow(400)])
def test_a_broken_run_that_nobody_retested_does_not_win(count):
    rng = np.random.default_rng(count)
    tuner = rt.Tuner(LINE, "minimize")
    for x in rng.random(count):
        tuner.add({"x": x}, 0.25 + (x - 0.3) ** 2 + 0.005 * rng.normal())
    broken = tuner.add({"x": 0.75}, 0.0)
    assert distance(tuner.recommend().params) < 0.15
    assert tuner.suspects()[0].trial_id == broken.id


@pytest.mark.quick
@pytest.mark.parametrize("jitter", [0, 0.01])
@pytest.mark.parametrize("lucky", [0, 4, 9])
def test_steady_beats_lucky_once(lucky, jitter):
    rng = np.random.default_rng(lucky)
    tuner = rt.Tuner({"c": rt.Categorical(["A", "B"])}, "minimize")
    for turn in range(10):
        tuner.add({"c": "A"}, 0.3 + jitter * rng.normal())
        tuner.add({"c": "B"}, 0.1 if turn == lucky else 0.5 + jitter * rng.normal())
    best = tuner.recommend()
    assert (best.params, best.n_scores, best.confirmed) == ({"c": "A"}, 10, True)
    assert best.score == pytest.approx(0.3, abs=0.01)
    assert [suspect.score for suspect in tuner.suspects()] == [0.1]


@pytest.mark.parametrize(
    ("algorithm", "depth", "n_trials"),
    slow_but(list(product(ALGORITHMS, [1, 1e6], [60, None])), ("rmel", 1, None)),
)
@usually
def test_a_narrow_optimum_that_repeats_wins_with_few_repeats(algorithm, depth, n_trials, seed):
    def needle(trial):
        x = trial.params["x"]
        return -depth if abs(x - 0.85) < 1e-3 else (x - 0.3) ** 2

    tuner = rt.Tuner(LINE, "minimize", n_trials=n_trials, seed=seed, algorithm=algorithm)
    tuner.add({"x": 0.85}, -depth)
    best = run(tuner, needle, 59).recommend()
    assert best.score == pytest.approx(-depth, rel=0.01)
    assert best.n_scores <= 8
    assert sum(trial.is_retest for trial in tuner.trials) <= 12
    assert all(suspect.score != -depth for suspect in tuner.suspects())


# Infinities and NaN are recorded as None is.
@pytest.mark.parametrize(
    ("algorithm", "bad"),
    [
        ("rmel", math.nan),
        ("bob", 1e300),
        *slow(("rmel", 1e300), ("rmel", -math.inf), ("bob", math.inf), ("bob", None)),
    ],
)
@usually
def test_the_search_leaves_a_region_that_always_fails(algorithm, bad, seed):
    def objective(trial):
        return bad if trial.params["x"] > 0.7 else bowl(trial)

    tuner = minimise(LINE, objective, 60, seed, algorithm=algorithm)
    assert distance(tuner.recommend().params) < 0.06
    assert sum(trial.params["x"] > 0.7 for trial in tuner.trials[20:]) <= 6  # 12 by chance
    assert tuner.suspects() == []


@usually
def test_chance_failures_are_forgiven(seed):
    faults = random.Random(seed)
    tuner = minimise(PLANE, lambda trial: None if faults.random() < 0.25 else bowl(trial), 80, seed)
    assert distance(tuner.recommend().params) < 0.12


@usually
def test_a_best_choice_that_failed_at_first_is_tried_again(seed):
    tuner = rt.Tuner({"c": rt.Categorical([0, 1, 2])}, "minimize", n_trials=30, seed=seed)
    tuner.add({"c": 0}, None)
    assert run(tuner, lambda trial: trial.params["c"], 29).recommend().params == {"c": 0}


@both_algorithms
@pytest.mark.parametrize("spread", [0, 0.1])
def test_three_choices_are_repeated_on_purpose(algorithm, spread):
    space = {"c": rt.Categorical([3, 1, 2])}
    tuner = minimise(space, lambda t: t.params["c"] + spread * noise(t), 20, algorithm=algorithm)
    assert [trial.is_retest for trial in tuner.trials] == [False] * 3 + [True] * 17
    assert (tuner.recommend().params, tuner.recommend().confirmed) == ({"c": 1}, True)


@both_algorithms
@pytest.mark.parametrize("space", [PLANE, {"c": rt.Ordinal([1, 2, 3])}, {"x": rt.Float(1, 1)}])
def test_constant_scores(algorithm, space):
    tuner = minimise(space, lambda trial: 7.0, 25, algorithm=algorithm)
    assert tuner.recommend().score == pytest.approx(7)
    assert tuner.suspects() == []


@pytest.mark.slow
@usually
def test_losses_over_ten_orders_of_magnitude(seed):
    def objective(trial):
        return 10 ** (14 * distance(trial.params) - 5 + 0.05 * noise(trial))

    best = minimise(PLANE, objective, 100, seed).recommend()
    assert distance(best.params) < 0.04
    assert 0 < best.interval[0] <= best.score <= best.interval[1] < 1e-4


def test_a_tiny_loss_among_huge_ones_gets_an_interval_of_its_own_size():
    best = recorded(
        lambda t: 10 ** (14 * distance(t.params) - 5 + 0.05 * noise(t)), 100
    ).recommend()
    assert distance(best.params) < 0.04
    assert -1e-4 < best.interval[0] <= best.score <= best.interval[1] < 1e-4


def with_a_liar(lie):
    def objective(trial):
        if trial.worker != "w1":
            return bowl(trial)
        chance = random.Random(trial.seed).random()
        return {"flatters": 0.2, "invents": chance, "inverts": 1 - bowl(trial)}[lie]

    return objective


def assert_the_liar_is_exposed(tuner, lie):
    """Near the optimum, where most trials lie, a steady lie may be corrected as an offset."""
    workers = tuner.workers()
    liar = workers.pop("w1")
    assert liar.trust < 0.5 or (lie != "invents" and abs(liar.offset) > 0.04)
    assert all(worker.trust > 0.8 and worker.n_scores == 25 for worker in workers.values())
    assert distance(tuner.recommend().params) < 0.12


@pytest.mark.parametrize("lie", ["invents", *slow("flatters", "inverts")])
def test_a_lying_worker_is_exposed(lie):
    assert_the_liar_is_exposed(recorded(with_a_liar(lie), 100, workers=4), lie)


@pytest.mark.slow
@pytest.mark.parametrize("lie", ["invents", "inverts"])
@usually
def test_the_search_exposes_a_lying_worker(lie, seed):
    assert_the_liar_is_exposed(minimise(PLANE, with_a_liar(lie), 100, seed, workers=4), lie)


@pytest.mark.slow
@pytest.mark.parametrize("jitter", [0, 0.003])
@usually
def test_a_worker_cannot_win_by_volume(jitter, seed):
    rng = np.random.default_rng(0)
    tuner = recorded(bowl, 50, workers=3, seed=seed)
    for _ in range(700):
        tuner.add({"x": 0.9, "y": 0.1}, 0.1 + jitter * rng.normal(), "liar")
    best = tuner.recommend()
    assert distance(best.params) < 0.12 or not best.confirmed
    assert distance(run(tuner, bowl, 30, workers=3).recommend().params) < 0.12


@pytest.mark.slow
@usually
def test_without_a_budget_the_pick_is_sound_at_any_time(seed):
    faults = random.Random(seed)
    tuner = rt.Tuner(PLANE, "minimize", seed=seed)
    for turn in range(100):
        run(tuner, lambda trial: 0.15 if faults.random() < 0.1 else bowl(trial), 1)
        if turn >= 35:
            assert distance(tuner.recommend().params) < 0.2


@pytest.mark.slow
def test_a_long_history_keeps_its_best_and_its_suspects():
    rng = np.random.default_rng(0)
    tuner, lies = rt.Tuner(PLANE, "minimize", seed=0), set()
    for x, y in rng.random((1500, 2)):
        loss = 0.25 + (x - 0.3) ** 2 + (y - 0.6) ** 2 + 0.002 * rng.normal()
        trial = tuner.add({"x": x, "y": y}, loss if rng.random() > 0.05 else 0.1)
        if trial.score == 0.1:
            lies.add(trial.id)
    assert distance(tuner.recommend().params) < 0.06
    flagged = {suspect.trial_id for suspect in tuner.suspects()}
    assert lies <= flagged
    assert len(flagged - lies) < 15


@pytest.mark.slow
@pytest.mark.parametrize("lie", ["another optimum", "random"])
@usually
def test_a_liar_that_runs_most_of_the_trials_is_outvoted(lie, seed):
    chance, tuner = random.Random(seed), rt.Tuner(PLANE, "minimize", n_trials=200, seed=seed)
    for _ in range(200):
        trial = tuner.ask("liar" if chance.random() < 0.75 else f"w{chance.randrange(3)}")
        elsewhere = 0.1 + math.dist(trial.params.values(), (0.9, 0.1)) ** 2
        false = 0.25 * chance.random() if lie == "random" else elsewhere
        tuner.tell(trial, false if trial.worker == "liar" else bowl(trial))
    assert tuner.workers()["liar"].trust < 0.5
    assert distance(tuner.recommend().params) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("diverged", [None, 50.0, 2.0])
@usually
def test_a_region_that_often_diverges_is_not_recommended_for_its_good_runs(diverged, seed):
    chance = random.Random(seed)

    def objective(trial):
        x, y = trial.params.values()
        if x > 0.7 and chance.random() < 0.4:
            return diverged
        return 1 - 0.6 * x + (y - 0.6) ** 2 + 0.01 * noise(trial)

    tuner = minimise(PLANE, objective, 150, seed)
    assert 0.55 < tuner.recommend().params["x"] < 0.72
    reasons = [suspect.reason for suspect in tuner.suspects() if suspect.score == diverged]
    assert all("unstable" in reason for reason in reasons)
    assert bool(reasons) == (diverged is not None)


@pytest.mark.parametrize("diverged", [None, 9.0])
@pytest.mark.parametrize("jitter", [0, 0.005])
def test_a_choice_that_often_diverges_loses_to_a_steady_one(diverged, jitter):
    rng, tuner = (
        np.random.default_rng(0),
        rt.Tuner({"c": rt.Categorical(["bold", "steady"])}, "minimize"),
    )
    for turn in range(12):
        tuner.add({"c": "bold"}, diverged if turn % 5 in (1, 3) else 0.2 + jitter * rng.normal())
        tuner.add({"c": "steady"}, 0.3 + jitter * rng.normal())
    assert tuner.recommend().params == {"c": "steady"}


@pytest.mark.parametrize("crash", [5.0, 1e300])
def test_a_lone_crash_among_good_scores_is_reported_as_unstable(crash):
    tuner = recorded(bowl, 60)
    crashed = tuner.add({"x": 0.31, "y": 0.59}, crash)
    (suspect,) = tuner.suspects()
    assert (suspect.trial_id, suspect.reason.split()[0]) == (crashed.id, "unstable")


def test_an_objective_with_few_outcomes_gets_no_exact_interval():
    tuner = recorded(lambda trial: (trial.params["x"] - 0.3) ** 2 - 0.098, 12, space=LINE)
    for score in (-0.1, -0.1, -0.099, -0.1, -0.1):
        tuner.add({"x": 0.3}, score)
    low, high = tuner.recommend().interval
    assert low <= -0.0998 <= high < -0.09


def test_a_liar_stays_doubted_once_its_exposed_scores_are_retracted(tmp_path):
    def objective(trial):
        return bowl(trial) - (trial.worker == "w3") * (0.03 + 0.1 * abs(noise(trial)))

    tuner = recorded(objective, 80, workers=4, storage=tmp_path / "study.db")
    tuner.suspects()
    for number in range(3, 68, 4):
        tuner.retract(number)
    trust = {name: worker.trust for name, worker in tuner.workers().items()}
    assert trust.pop("w3") < 0.2 < 0.9 < min(trust.values())
    assert {71, 75, 79} <= {suspect.trial_id for suspect in tuner.suspects()}
    assert distance(tuner.front()[0].params) < 0.05
    assert rt.load(tmp_path / "study.db").workers() == tuner.workers()


def test_retractions_that_hit_all_workers_alike_blame_none():
    tuner = recorded(bowl, 80, workers=4)
    for number in range(30, 70):
        tuner.retract(number)
    assert min(worker.trust for worker in tuner.workers().values()) > 0.9
