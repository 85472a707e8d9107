import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import robusttune as rt
from robusttune.engine.utility import Prediction, Utility, undominated
from tests.fixtures.marks import slow
from tests.fixtures.rates import usually
from tests.fixtures.studies import PLANE
from tests.fixtures.tradeoffs import (
    BOTH,
    SMALL,
    charted,
    measured,
    measures,
    noisy,
    shortfall,
    tuned,
)


@given(st.lists(st.tuples(*[st.integers(0, 4)] * 3), min_size=1, max_size=20))
def test_undominated_agrees_with_a_library(points):
    expected = moocore.is_nondominated(np.array(points), maximise=True, keep_weakly=True)
    assert undominated(np.array(points, dtype=float).T).tolist() == expected.tolist()


def test_gains_are_in_proportion_to_the_hypervolume_that_a_point_adds():
    front, points = np.array([[0, 4], [4, 0.0]]), np.array([[1, 2, 3, -1], [1, 2, 3, 3.0]])
    utility = Utility(front, np.zeros(2), np.random.default_rng(0), 20_000)
    gains = np.exp(utility.log_expected_gain(Prediction(points, 0 * points, np.zeros(4))))
    assert gains / gains[0] == pytest.approx([1, 4, 9, 0], rel=0.1, abs=1e-6)


def assert_a_sound_front(tuner):
    front = tuner.front()
    assert shortfall(front) < 0.03
    assert [m.score for m in front] == sorted(m.scores["loss"] for m in front)
    assert sum(member.n_scores > 1 for member in front) >= 3
    truths = [(m.intervals[n], value) for m in front for n, value in measures(m.params).items()]
    assert np.mean([low - 1e-9 <= value <= high + 1e-9 for (low, high), value in truths]) > 0.8
    assert (tuner.suspects(), tuner.shifts()) == ([], [])
    with pytest.raises(ValueError, match=r"front\(\)"):
        tuner.recommend()


@pytest.mark.quick
@pytest.mark.parametrize("objective", [noisy, *slow(measured)])
def test_the_front_is_estimated_and_no_one_is_accused(objective):
    assert_a_sound_front(charted(objective))


@pytest.mark.slow
@pytest.mark.parametrize("objective", [measured, noisy])
@usually
def test_the_front_is_found_and_retested(objective, seed):
    assert_a_sound_front(tuned(objective, seed=seed))


def lying(name, liar):
    return lambda trial: noisy(trial) | ({name: -0.5} if trial.id == liar else {})


def assert_the_lie_is_harmless(tuner, name, liar):
    front = tuner.front()
    assert shortfall(front) < 0.04
    assert all(abs(m.scores[name] - measures(m.params)[name]) < 0.1 for m in front)
    assert (liar, name) in [(suspect.trial_id, suspect.measure) for suspect in tuner.suspects()]


@pytest.mark.parametrize("name", BOTH)
@pytest.mark.parametrize("liar", [41, *slow(3, 68)])
def test_one_false_score_puts_nothing_on_the_front_and_pushes_nothing_off(name, liar):
    assert_the_lie_is_harmless(charted(lying(name, liar)), name, liar)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "liar"), [("loss", 3), ("size", 40)])
@usually
def test_one_false_score_does_not_mislead_the_search(name, liar, seed):
    assert_the_lie_is_harmless(tuned(lying(name, liar), seed=seed), name, liar)


def test_a_worker_that_invents_its_results_is_distrusted():
    def objective(trial):
        invented = np.random.default_rng(trial.id).uniform(-0.2, 1, 2)
        return dict(zip(BOTH, invented, strict=True)) if trial.worker == "w1" else noisy(trial)

    tuner = charted(objective, trials=100, workers=4)
    assert shortfall(tuner.front()) < 0.04
    assert [name for name, worker in tuner.workers().items() if worker.trust < 0.5] == ["w1"]


def test_an_offset_names_its_measure():
    def objective(trial):
        found = noisy(trial)
        return found | {"size": found["size"] + 0.2 * (trial.worker == "w2")}

    worker = charted(objective, trials=90, workers=3).workers()["w2"]
    assert worker.offsets == {"size": pytest.approx(0.2, abs=0.04)}


@pytest.mark.slow
@usually
def test_a_front_keeps_the_limits(seed):
    front = tuned(noisy, seed=seed, limits=SMALL).front()
    assert 0.35 < max(member.params["x"] for member in front) <= 0.4


@pytest.mark.slow
@usually
def test_four_objectives_failures_and_a_retraction(seed):
    def objective(trial):
        x, y = trial.params.values()
        return None if x > 0.9 else {"a": x, "b": 1 - x, "c": y, "d": 7}

    tuner = tuned(objective, dict.fromkeys("abcd", "maximize"), 40, seed=seed)
    first = tuner.front()[0]
    assert 0.8 < first.params["x"] <= 0.9
    for number in first.trial_ids:
        tuner.retract(number)
    assert first.params not in [member.params for member in tuner.front()]


def test_there_is_no_front_before_a_score():
    tuner = rt.Tuner(PLANE, BOTH, seed=0)
    for _ in range(30):
        tuner.tell(tuner.ask(), None)
    assert tuner.front() == tuner.suspects() == []


def test_a_space_that_runs_out_and_many_open_trials():
    tuner = rt.Tuner({"x": rt.Ordinal([0, 0.5, 1]), "y": rt.Ordinal([0, 0.5])}, BOTH, seed=0)
    for _ in range(5):
        for trial in [tuner.ask() for _ in range(8)]:
            tuner.tell(trial, noisy(trial))
    assert [m.params for m in tuner.front()][:2] == [{"x": 1, "y": 0.5}, {"x": 0.5, "y": 0.5}]


@pytest.mark.slow
@usually
def test_a_long_study_keeps_its_front(seed):
    assert shortfall(tuned(noisy, trials=320, seed=seed).front()) < 0.012


def test_without_any_retest_a_plausible_lie_waits_for_one_and_joins_the_front_if_it_repeats():
    tuner, claim = rt.Tuner(PLANE, BOTH), {"loss": 0.05, "size": 0.05}
    for x, y in np.random.default_rng(0).random((50, 2)):
        tuner.add({"x": x, "y": y}, measures({"x": x, "y": y}))
    before, lucky = tuner.front(), tuner.add({"x": 0.6, "y": 0.8}, claim)
    after = tuner.front()
    assert lucky.params not in [member.params for member in after]
    assert len(after) >= len(before) - 2
    assert lucky.id in [suspect.trial_id for suspect in tuner.suspects()]
    for _ in range(2):
        tuner.add(lucky.params, claim)
    assert lucky.params in [member.params for member in tuner.front()]
