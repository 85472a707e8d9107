"""Claims that survive every retest: a lone peak, and one worker's word."""

import numpy as np
import pytest

import robusttune as rt
from tests.fixtures.histories import recorded
from tests.fixtures.marks import slow
from tests.fixtures.rates import usually
from tests.fixtures.studies import PLANE, distance, noise

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GRID = {name: rt.Int(0, 10) for name in "xy"}


def loss(params):
    return 0.2 + distance(params) ** 2


def honest(trial):
    return loss(trial.params) + 0.003 * noise(trial)


def kinds(best):
    return {caveat.kind for caveat in best.caveats}


def go_on(tuner, objective, trials, workers=(None,)):
    for turn in range(trials):
        trial = tuner.ask(workers[turn % len(workers)])
        tuner.tell(trial, objective(trial))
    return tuner.recommend()


def with_peak(space, unit, seed, height):
    """Far from the optimum, one place scores `height` better than it, on every try."""
    peak = {"x": 0.8 * unit, "y": 0.2 * unit}

    def objective(trial):
        usual = loss({name: value / unit for name, value in trial.params.items()})
        return (0.2 - height if trial.params == peak else usual) + 0.003 * noise(trial)

    tuner = rt.Tuner(space, "minimize", n_trials=60, seed=seed)
    go_on(tuner, objective, 25)
    for _ in range(2):
        trial = tuner.ask(params=peak)
        tuner.tell(trial, objective(trial))
    return go_on(tuner, objective, 33), peak


@pytest.mark.parametrize(("space", "unit"), [(PLANE, 1), (GRID, 10)], ids=["floats", "integers"])
@pytest.mark.parametrize("height", [0.05, *slow(50)])
@usually
def test_a_narrow_optimum_that_repeats_is_the_pick_but_is_not_confirmed(space, unit, height, seed):
    best, peak = with_peak(space, unit, seed, height)
    assert (best.params, best.confirmed, "lone_peak" in kinds(best)) == (peak, False, True)


def test_the_best_of_unrelated_choices_is_no_lone_peak():
    rng, tuner = np.random.default_rng(0), rt.Tuner({"c": rt.Categorical(range(20))}, "maximize")
    for choice in 3 * list(range(20)):
        tuner.add({"c": choice}, (choice == 7) + 0.01 * (choice % 5) + 0.003 * rng.normal())
    best = tuner.recommend()
    assert (best.params, best.confirmed, kinds(best)) == ({"c": 7}, True, set())


FLOODS = {
    "flatters a region": lambda params: 0.05 if params["x"] > 0.7 else loss(params),
    "runs the best down": lambda params: 0.6 if distance(params) < 0.2 else loss(params),
    "has another objective": lambda params: 0.1 + (params["x"] - 0.9) ** 2 + params["y"] ** 2,
}


@pytest.mark.parametrize("count", [60, *slow(250)])
@pytest.mark.parametrize("flood", ["flatters a region", *slow(*list(FLOODS)[1:])])
@usually
def test_one_worker_does_not_displace_what_several_confirmed(flood, count, seed):
    tuner = recorded(honest, 60, workers=3, seed=seed)
    assert tuner.recommend().confirmed
    best = go_on(tuner, lambda t: FLOODS[flood](t.params) + 0.003 * noise(t), count, ["w2"])
    assert distance(best.params) < 0.15


def test_a_claim_of_one_worker_is_named_and_wins_once_another_bears_it_out():
    tuner, far = recorded(honest, 60, workers=3), {"x": 0.9, "y": 0.1}
    for offset in np.linspace(0, 0.02, 4):
        for score in 0.1, 0.102, 0.099:
            tuner.add(far | {"x": 0.9 + offset}, score + offset, "w0")
    best = tuner.recommend()
    assert distance(best.params) < 0.1
    assert any("one worker's word" in text for text in best.warnings)
    for score, worker in (0.101, "w1"), (0.098, "w2"):
        tuner.add(far, score, worker)
    assert tuner.recommend().params == far
