"""A level that a machine or a period shares is corrected for, not disbelieved."""

import pickle

import numpy as np
import pytest

import robusttune as rt
from tests.fixtures.awkward import HONEST, SHIFTED, World, record, tune
from tests.fixtures.histories import go_on, recorded
from tests.fixtures.marks import slow, slow_but
from tests.fixtures.rates import usually
from tests.fixtures.studies import PLANE, bowl, distance, minimise, run


def assert_the_answer_holds(tuner, world, name):
    best = tuner.recommend()
    assert world.regret(best.params) < 8
    assert best.score == pytest.approx(world.mean(best.params), abs=0.02)
    assert len(tuner.suspects()) <= 5
    assert len(tuner.shifts()) == (not name.startswith("offset"))


@pytest.mark.parametrize("name", slow_but(sorted({*SHIFTED} - {"moved"}), "offset", "drift"))
def test_the_pick_and_its_estimate_hold_under_a_shift(name):
    world = World(SHIFTED[name], 100, seed=0)
    assert_the_answer_holds(record(world), world, name)


@pytest.mark.slow
@pytest.mark.parametrize("name", SHIFTED)
@usually
def test_the_search_gathers_the_evidence_of_a_shift(name, seed):
    world = World(SHIFTED[name], 100, seed=0)
    assert_the_answer_holds(tune(world, seed), world, name)


@pytest.mark.parametrize(("sign", "offset"), [(1, 0.1), (-1, 0.1), *slow((1, -0.1), (-1, -0.1))])
def test_an_offset_is_in_score_units_and_costs_no_trust(sign, offset):
    tuner = rt.Tuner(PLANE, "minimize" if sign > 0 else "maximize", seed=0)
    go_on(tuner, lambda trial: sign * bowl(trial) + offset * (trial.worker == "w2"), 80, workers=3)
    workers = tuner.workers()
    assert [workers[f"w{n}"].offset for n in range(3)] == pytest.approx([0, 0, offset], abs=0.01)
    assert workers["w2"].trust > 0.9
    assert tuner.recommend().score == pytest.approx(sign * 0.25, abs=0.01)


@pytest.mark.parametrize("size", [0.1, -0.1])
def test_a_step_is_dated_and_estimates_are_for_the_current_level(size):
    tuner = recorded(lambda trial: bowl(trial) + size * (trial.id >= 40), 90, workers=3)
    (shift,), best = tuner.shifts(), tuner.recommend()
    assert (shift.trial_id, shift.size) == (40, pytest.approx(size, abs=0.01))
    assert (best.score, best.confirmed) == (pytest.approx(0.25 + size, abs=0.01), True)


@pytest.mark.slow
@usually
def test_the_search_follows_an_optimum_that_moved(seed):
    def objective(trial):
        x, y = trial.params.values()
        return bowl(trial) if trial.id >= 60 else 0.15 + (x - 0.8) ** 2 + (y - 0.2) ** 2

    tuner = minimise(PLANE, objective, 140, seed, n_trials=None)
    assert distance(tuner.recommend().params) < 0.1
    assert [shift.trial_id for shift in tuner.shifts()] == [pytest.approx(60, abs=2)]


@pytest.mark.parametrize("size", [0.2, -0.2])
def test_a_change_too_recent_to_judge_leaves_the_pick_unconfirmed(size):
    tuner = recorded(bowl, 70, workers=3)
    assert tuner.recommend().confirmed
    go_on(tuner, lambda trial: bowl(trial) + size, 6, workers=3)
    with pytest.warns(UserWarning, match="too recently to tell a lasting shift from an attack"):
        best = tuner.recommend()
    assert (best.confirmed, best.caveats[0].kind, tuner.shifts()) == (False, "recent_change", [])
    best = go_on(tuner, lambda trial: bowl(trial) + size, 30, workers=3).recommend()
    for worker in "w0", "w1", "w2":
        tuner.add(best.params, best.score, worker)
    best = tuner.recommend()
    assert (best.confirmed, best.warnings, len(tuner.shifts())) == (True, (), 1)


@pytest.mark.parametrize("size", [0.2, -0.2])
def test_an_outage_that_ended_leaves_the_estimate_where_it_was(size):
    tuner = recorded(lambda trial: bowl(trial) + size * (40 <= trial.id < 55), 100)
    assert tuner.recommend().score == pytest.approx(0.25, abs=0.01)


@pytest.mark.slow
def test_a_step_is_found_in_a_long_history():
    rng, tuner = np.random.default_rng(0), rt.Tuner(PLANE, "minimize")
    for turn, (x, y) in enumerate(rng.random((1000, 2))):
        loss = 0.25 + (x - 0.3) ** 2 + (y - 0.6) ** 2 + 0.005 * rng.normal()
        tuner.add({"x": x, "y": y}, loss + 0.1 * (turn >= 400))
    (shift,) = tuner.shifts()
    assert (shift.trial_id, shift.size) == (pytest.approx(400, abs=6), pytest.approx(0.1, abs=0.01))
    assert tuner.recommend().score == pytest.approx(0.35, abs=0.01)


def test_neither_reopening_nor_asking_for_the_answer_changes_a_trial():
    def objective(trial):
        return bowl(trial) + 0.1 * (trial.id >= 30) + 0.05 * (trial.worker == "w0")

    unbroken, tuner = (rt.Tuner(PLANE, "minimize", seed=0) for _ in range(2))
    for _ in range(3):
        for each in unbroken, tuner:
            run(go_on(each, objective, 20, workers=3), objective, 3, workers=3)
        tuner = pickle.loads(pickle.dumps(tuner))
        tuner.shifts()
    assert tuner.trials == unbroken.trials
    assert tuner.shifts() == unbroken.shifts() != []


@pytest.mark.filterwarnings("error")
def test_the_last_row_of_a_grid_is_no_change_of_level():
    tuner = rt.Tuner({"depth": rt.Int(2, 4), "width": rt.Int(0, 3)}, "maximize", seed=0)
    for depth in 2, 3, 4:
        for width, gain in enumerate([0.0, 0.03, 0.06, 0.05]):
            tuner.add({"depth": depth, "width": width}, 0.68 + 0.04 * depth + gain)
    best = tuner.recommend()
    assert (best.params, best.warnings) == ({"depth": 4, "width": 2}, ())


def test_exact_scores_that_converge_over_many_scales_are_no_shift():
    tuner = rt.Tuner({name: rt.Float(0, 1) for name in "xyz"}, "minimize", seed=0, guided=False)
    for _ in range(4):
        run(tuner, lambda trial: sum(trial.params.values()), 500)
        assert tuner.shifts() == []


@usually
def test_the_controls_of_a_late_step_come_before_the_confirmation(seed):
    tuner = minimise(PLANE, lambda trial: bowl(trial) + 0.3 * (trial.id >= 64), 76, seed)
    opening = [trial.params for trial in tuner.trials[:12] if distance(trial.params) > 0.1]
    assert any(trial.params in opening for trial in tuner.trials[-3:])


@usually
def test_scores_of_pass_or_fail_show_no_shift(seed):
    """A tiny step would part the ties, and so make every score look very well predicted."""
    rng = np.random.default_rng(seed)
    for _ in range(3):
        tuner = recorded(lambda trial: float(rng.random() < 1.5 * bowl(trial) - 0.25), 120)
        assert not tuner.shifts()


@usually
def test_exact_scores_in_coarse_steps_show_no_shift(seed):
    """Two steps that cancel must not vouch for each other against repeats that agree."""
    for own in range(3 * seed, 3 * seed + 3):
        assert not tune(World(HONEST["stairs"], 60, own), own).shifts()
