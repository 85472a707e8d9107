import pickle

import numpy as np
import pytest

import robusttune as rt
from tests.fixtures.marks import slow
from tests.fixtures.rates import usually
from tests.fixtures.studies import PLANE
from tests.fixtures.tradeoffs import SMALL, charted, measured, measures, noisy, tuned

LOSS = {"loss": "minimize"}
BEST = 0.36  # at x = 0.4


@pytest.mark.parametrize("objective", [noisy, *slow(measured)])
@usually
def test_the_pick_lies_just_inside_the_limit(objective, seed):
    tuner = tuned(objective, LOSS, seed=seed, limits=SMALL)
    best = tuner.recommend()
    assert best.params["x"] <= 0.4
    assert measures(best.params)["loss"] < BEST + 0.03
    assert best.confirmed
    assert best.scores["size"] == pytest.approx(best.params["x"], abs=0.01)
    assert (tuner.front(), tuner.suspects()) == ([best], [])


@pytest.mark.slow
@usually
def test_the_pick_keeps_the_limit_when_a_tenth_of_the_sizes_are_understated(seed):
    def objective(trial):
        is_false = np.random.default_rng([seed, trial.id]).random() < 0.1
        return noisy(trial) | ({"size": 0.3} if is_false else {})

    best = tuned(objective, LOSS, 80, seed=seed, limits=SMALL).recommend()
    assert 0.33 < best.params["x"] <= 0.4


@pytest.mark.quick
def test_keeping_the_limit_once_is_not_enough():
    tuner = charted(noisy, LOSS, limits=SMALL)
    before = tuner.recommend()
    tuner.add({"x": 0.9, "y": 0.5}, {"loss": 0.01, "size": 0.35})
    assert tuner.recommend().params == before.params


@pytest.mark.slow
@usually
def test_a_small_feasible_region_is_found_from_infeasible_trials(seed):
    def objective(trial):
        x, y = trial.params.values()
        return {"score": x + y, "miss": np.hypot(x - 0.2, y - 0.7)}

    best = tuned(objective, "maximize", 60, seed=seed, limits={"miss": (None, 0.03)}).recommend()
    assert best.scores["miss"] <= 0.03
    assert best.score > 0.91


@pytest.mark.slow
@usually
def test_a_band_and_a_lower_limit(seed):
    best = tuned(
        measured, {"size": "minimize"}, seed=seed, limits={"loss": (0.2, 0.25)}
    ).recommend()
    assert 0.2 <= measures(best.params)["loss"] <= 0.25
    assert best.score < 0.53


def test_if_none_keeps_the_limits_the_nearest_is_named():
    tuner = charted(measured, LOSS, 50, limits={"size": (2, None)})
    for call in tuner.recommend, tuner.front:
        with pytest.raises(rt.InfeasibleError, match=r"nearest is \{'x'.*at least 2") as found:
            call()
    assert pickle.loads(pickle.dumps(found.value)).nearest.params["x"] > 0.95


def test_a_configuration_that_broke_a_limit_in_its_only_run_is_never_the_pick():
    tuner = rt.Tuner(PLANE, LOSS, limits=SMALL)
    for x in np.linspace(0, 0.3, 12):
        tuner.add({"x": x, "y": 0.5}, {"loss": 1 - x, "size": 0.1 if x < 0.3 else 0.41})
    assert tuner.recommend().params["x"] < 0.3


def test_a_stored_study_takes_another_limit_if_its_trials_measured_it(tmp_path):
    path = tmp_path / "s.db"
    charted(measured, LOSS, 30, storage=path)
    with pytest.raises(ValueError, match="'memory', which trial 0 did not measure"):
        rt.Tuner(PLANE, LOSS, limits={"memory": (None, 1)}, storage=path)
    rt.Tuner(PLANE, LOSS, limits=SMALL, storage=path)
    assert rt.load(path).limits == SMALL
    assert rt.load(path).recommend().params["x"] <= 0.4


def test_without_any_retest_an_understated_size_is_not_enough_either():
    tuner = rt.Tuner(PLANE, LOSS, limits=SMALL)
    for x, y in np.random.default_rng(0).random((50, 2)):
        tuner.add({"x": x, "y": y}, measures({"x": x, "y": y}))
    tuner.add({"x": 0.9, "y": 0.5}, {"loss": 0.01, "size": 0.3})
    assert tuner.front()[0].params["x"] <= 0.4
