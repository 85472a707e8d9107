"""Claims that survive every retest: a lone peak, and one worker's word."""

import numpy as np
import pytest

import robusttune as rt
from tests.fixtures.histories import recorded
from tests.fixtures.marks import slow
from tests.fixtures.rates import passes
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


def with_peak(space, unit, seed, height, width=0.0):
    """Far from the optimum, one place scores `height` better than it, on every try."""
    peak = {"x": 0.8 * unit, "y": 0.2 * unit}

    def objective(trial):
        gap = max(abs(trial.params[name] - peak[name]) for name in peak) / unit
        usual = loss({name: value / unit for name, value in trial.params.items()})
        return (0.2 - height if gap <= width else usual) + 0.003 * noise(trial)

    tuner = rt.Tuner(space, "minimize", n_trials=60, seed=seed)
    go_on(tuner, objective, 25)
    for _ in range(2):
        trial = tuner.ask(params=peak)
        tuner.tell(trial, objective(trial))
    return go_on(tuner, objective, 33), peak


@pytest.mark.parametrize(("space", "unit"), [(PLANE, 1), (GRID, 10)], ids=["floats", "integers"])
@passes(2, of=3)
def test_a_false_entry_in_a_cache_is_passed_over_and_the_user_is_told(space, unit, seed):
    best, _ = with_peak(space, unit, seed, height=0.02)
    assert distance({name: value / unit for name, value in best.params.items()}) < 0.15
    assert "lone_peak" in kinds(best)


@passes(2, of=3)
def test_a_real_narrow_optimum_is_borne_out_by_its_near_copies(seed):
    best, peak = with_peak(PLANE, 1, seed, height=0.05, width=0.004)
    assert best.params == pytest.approx(peak, abs=0.004)
    assert "lone_peak" not in kinds(best)


@passes(2, of=3)
def test_a_lone_peak_far_above_all_else_is_picked_but_not_confirmed(seed):
    best, peak = with_peak(GRID, 10, seed, height=50)
    assert (best.params, best.confirmed, "lone_peak" in kinds(best)) == (peak, False, True)
    assert best.interval[0] < -49.7 < 0 < best.interval[1]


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
@passes(2, of=3)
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
