import math
from functools import partial

import numpy as np
import pytest

import robusttune as rt
from tests.fixtures.histories import recorded
from tests.fixtures.rates import usually
from tests.fixtures.studies import LINE, PLANE, bowl, distance, minimise, noise, run


@pytest.mark.quick
@pytest.mark.parametrize("sign", [1, -1])
def test_close_repeats_give_a_narrow_interval_however_far_the_others_lie(sign):
    tuner = rt.Tuner(
        {"model": rt.Categorical(["a", "b", "c"])}, "minimize" if sign > 0 else "maximize"
    )
    scores = {"a": [2.5] * 4, "b": [0.12] * 4, "c": [0.0201, 0.0204, 0.0199, 0.0202]}
    for model, repeats in scores.items():
        for score in repeats:
            tuner.add({"model": model}, sign * score)
    best = tuner.recommend()
    low, high = sorted(sign * end for end in best.interval)
    assert sign * best.score == pytest.approx(0.02015, abs=1e-4)  # one standard error
    assert 0.0195 < low < 0.02015 < high < 0.0208


@pytest.mark.quick
def test_one_score_has_an_unknown_interval():
    tuner = rt.Tuner(LINE, "minimize")
    tuner.add({"x": 0.5}, 0.3)
    best = tuner.recommend()
    assert (best.score, best.interval, best.confirmed) == (0.3, (-math.inf, math.inf), False)
    tuner.add({"x": 0.5}, 0.32)
    low, high = tuner.recommend().interval
    assert -1 < low < 0.31 < high < 1


@pytest.mark.slow
def test_every_score_of_a_long_history_counts():
    def estimate(early_lift):
        rng, tuner = np.random.default_rng(0), rt.Tuner({"c": rt.Categorical([0, 1])}, "minimize")
        for turn in range(4000):
            lifted = early_lift * (turn < 3000) * (turn % 4 == 0)
            tuner.add({"c": turn % 2}, turn % 2 + 0.1 * rng.normal() + lifted)
        return tuner.recommend()

    best = estimate(0)
    assert best.score == pytest.approx(0, abs=0.01)
    assert np.ptp(best.interval) < 0.015  # from 300 scores it would be 0.02 at least
    assert 0.002 < estimate(0.02).score - best.score < 0.011  # The mean rises by 0.0075.


@pytest.mark.slow
@usually
def test_final_retests_do_not_go_to_what_an_exposed_liar_praised(seed):
    def objective(trial):
        praise = 0.2 * np.random.default_rng(trial.seed).random()
        return praise if trial.worker == "w1" else bowl(trial)

    tuner = minimise(PLANE, objective, 100, seed, workers=4)
    retested = [trial.params for trial in tuner.trials[-11:] if trial.is_retest]
    assert len(retested) >= 2
    praised = [trial.params for trial in tuner.trials[:-11] if trial.worker == "w1"]
    assert all(distance(params) < 0.22 for params in retested if params in praised)


def test_a_run_that_was_let_through_for_its_luck_gives_way_to_its_retests():
    def estimate(**options):
        tuner = rt.Tuner({"x": rt.Float(0, 1)}, "maximize", **options)
        runs = [(x / 10, 0.3 + x / 100 + 0.02 * (-1) ** x) for x in range(8)] + [(0.9, 0.6)]
        for x, score in [*runs, (0.9, 0.55), (0.9, 0.53), (0.1, 0.33), (0.2, 0.3)]:
            reports = [(step, score * step / 8) for step in range(1, 9)] if options else ()
            tuner.add({"x": x}, score, reports=reports)
        return tuner.front()[0].score

    assert estimate(steps=8) < estimate() - 0.005


def test_falls_of_other_good_configurations_lower_the_interval_but_not_its_top():
    def objective(trial, fall):
        is_lone_and_near = trial.id >= 20 and trial.id % 15 == 1
        return bowl(trial) + fall * is_lone_and_near

    calm, falling = (recorded(partial(objective, fall=f), 45).recommend() for f in (0, 0.3))
    assert calm.params == falling.params
    assert falling.interval[1] - falling.score > 1.5 * (calm.interval[1] - calm.score)
    assert falling.interval[0] < 0.25


def test_the_end_of_a_budget_runs_a_pick_again_whose_runs_are_all_old():
    def loss(trial):
        model = trial.params["model"]
        return (0.5 + model / 100 if model else 0.3) + 0.02 * noise(trial)

    tuner = rt.Tuner({"model": rt.Categorical(range(40))}, "minimize", n_trials=25, seed=0)
    for model in (0, 0, 0, 1, 1, 2, 2, *range(3, 18)):
        trial = tuner.ask(params={"model": model})
        tuner.tell(trial, loss(trial))
    assert (tuner.recommend().params, tuner.recommend().confirmed) == ({"model": 0}, True)
    assert {"model": 0} in [trial.params for trial in run(tuner, loss, 3).trials[-3:]]
