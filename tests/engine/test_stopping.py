"""Which runs go on, and what the study makes of them."""

import functools
import pickle

import numpy as np
import pytest

import robusttune as rt
from robusttune.engine.surrogate.model import Model
from tests.benchmarks.curve_players import tuned
from tests.benchmarks.curve_worlds import World, load
from tests.fixtures.rates import usually
from tests.fixtures.studies import distance
from tests.fixtures.training import STEPS, losses, new_tuner, play, rehearsed, states, train

GOOD, POOR = {"x": 0.3, "y": 0.6}, {"x": 0.95, "y": 0.05}


def assert_poor_runs_are_stopped_early(tuner, after=2):
    lengths = [len(t.reports) for t in tuner.trials[after:] if distance(t.params) > 0.3]
    assert np.median(lengths) <= STEPS / 4


@pytest.mark.slow
@usually
def test_honest_curves_give_a_good_pick_and_no_suspect(seed):
    tuner = train(new_tuner(1000, seed=seed))
    best = tuner.recommend()
    assert distance(best.params) < 0.12
    assert best.confirmed
    assert best.score == pytest.approx(0.25, abs=0.02)
    assert all(tuner.trial(number).reports[-1][0] == STEPS for number in best.trial_ids)
    assert_poor_runs_are_stopped_early(tuner)
    assert (tuner.suspects(), tuner.shifts()) == ([], [])


@pytest.mark.quick
def test_honest_curves_of_a_fixed_plan_are_believed():
    tuner = rehearsed(trials=50)
    best = tuner.recommend()
    assert (best.params, best.confirmed) == (GOOD, True)
    assert best.score == pytest.approx(0.25, abs=0.02)
    assert (tuner.suspects(), tuner.shifts()) == ([], [])


@functools.cache
def mediocre(seed):
    tuner = new_tuner(10**6, seed=seed)
    for x, y in np.random.default_rng(0).uniform([0.55, 0.1], [0.8, 0.4], (40, 2)):
        trial = tuner.ask(params={"x": x, "y": y})
        play(tuner, trial, losses(trial))
    return pickle.dumps(tuner)


def begun(seed):
    """A study that has seen only mediocre configurations. The seed draws its patient runs."""
    return pickle.loads(mediocre(seed))


def ending(tuner, params, false_step=None, false_loss=None):
    trial = tuner.ask(params=params)
    curve = [
        false_loss if step == false_step else loss for step, loss in enumerate(losses(trial), 1)
    ]
    return play(tuner, trial, curve)


@pytest.mark.parametrize("step", [1, 2, 3, 4, 8, 16])
@usually
def test_no_single_report_stops_a_run(step, seed):
    tuner = begun(seed)
    trial = ending(tuner, GOOD, step, 100.0)
    assert trial.state == "complete"
    if step > 1:  # many an honest run starts that far off
        assert [(s.trial_id, s.step) for s in tuner.suspects()] == [(trial.id, step)]
        assert f"step {step}" in tuner.suspects()[0].reason


@pytest.mark.parametrize("step", [1, 2, 3, 4])
@usually
def test_no_single_report_shields_a_run(step, seed):
    assert len(ending(begun(seed), POOR).reports) == 2
    trial = ending(begun(seed), POOR, step, -100.0)
    assert trial.state == "stopped"
    assert len(trial.reports) <= 4


@usually
def test_a_retest_goes_on_while_it_agrees_even_if_it_cannot_win(seed):
    tuner = begun(seed)
    ending(tuner, GOOD)
    assert ending(tuner, tuner.trial(0).params).state == "complete"


@usually
def test_a_retest_that_trails_counts_against_the_first_run(seed):
    tuner = begun(seed)
    honest = ending(tuner, {"x": 0.35, "y": 0.55})
    leaked = tuner.ask(params=POOR)
    play(tuner, leaked, np.array(losses(leaked)) - 0.9)
    assert tuner.trial(leaked).state == "complete"
    assert [ending(tuner, POOR).state for _ in range(2)] == ["stopped"] * 2
    assert tuner.recommend().params == honest.params
    (suspect,) = tuner.suspects()
    assert (suspect.trial_id, suspect.expected) == (leaked.id, pytest.approx(0.975, abs=0.05))


def leaking(trial):
    curve = np.array(losses(trial))
    return curve - (curve[-1] - 0.15) * is_leak(trial)


def leaking_late(trial, share=0.15):
    """Its first quarter is honest."""
    curve = np.array(losses(trial))
    return curve - 0.3 * is_leak(trial, share) * np.clip(np.arange(STEPS) / 8 - 1, 0, 1)


def is_leak(trial, share=0.1):
    return np.random.default_rng([trial.seed, 2]).random() < share


@pytest.mark.slow
@usually
def test_leaked_runs_neither_win_nor_bar_honest_ones(seed):
    tuner = train(new_tuner(1000, seed=seed), leaking)
    assert distance(tuner.recommend().params) < 0.15
    assert tuner.recommend().score == pytest.approx(0.25, abs=0.03)
    accused = [is_leak(tuner.trial(suspect.trial_id)) for suspect in tuner.suspects()]
    assert len(accused) >= 5
    assert np.mean(accused) > 0.9


@pytest.mark.slow
@usually
def test_a_lie_that_begins_late_in_a_run_does_not_set_the_estimate(seed):
    best = train(new_tuner(1500, seed=seed), leaking_late).recommend()
    assert best.score == pytest.approx(0.26, abs=0.03)
    assert distance(best.params) < 0.25


@usually
def test_a_leader_is_run_to_its_end_again_long_before_the_budget_ends(seed):
    tuner = train(new_tuner(10**6, seed=seed), until=16 * STEPS)
    assert any(trial.is_retest and trial.state == "complete" for trial in tuner.trials)


def test_a_lying_worker_has_the_lowest_trust():
    def curve(trial):
        return np.array(losses(trial)) - 0.8 * (trial.worker == "w1" and is_leak(trial, 0.5))

    tuner = rehearsed(curve, workers=4)
    trust = {name: worker.trust for name, worker in tuner.workers().items()}
    assert trust.pop("w1") < 0.8 < min(trust.values())
    assert distance(tuner.recommend().params) < 0.15


def test_a_workers_offset_is_corrected():
    def curve(trial):
        return np.array(losses(trial)) - 0.1 * (trial.worker == "w1")

    tuner = rehearsed(curve, workers=3)
    assert tuner.workers()["w1"].offset == pytest.approx(-0.1, abs=0.02)
    assert tuner.recommend().score == pytest.approx(0.25, abs=0.03)
    assert tuner.suspects() == []


@pytest.mark.slow
@usually
def test_a_shift_is_followed(seed):
    tuner = train(
        new_tuner(1200, seed=seed), lambda trial: np.array(losses(trial)) + 0.3 * (trial.id >= 50)
    )
    assert [(s.trial_id, round(s.size, 1)) for s in tuner.shifts()] == [(50, 0.3)]
    assert tuner.recommend().score == pytest.approx(0.55, abs=0.03)
    assert tuner.suspects() == []


@pytest.mark.slow
@usually
def test_runs_that_differ_much_by_their_seed_are_not_accused(seed):
    def curve(trial):
        return np.array(losses(trial)) + np.random.default_rng([trial.seed, 3]).normal(0, 0.05)

    tuner = train(new_tuner(800, seed=seed), curve)
    assert tuner.suspects() == []
    assert distance(tuner.recommend().params) < 0.3


@pytest.mark.slow
@usually
def test_slow_starters_survive_where_early_scores_mislead(seed):
    world = World(load("", f"slow-start {seed}"), "clean", 1000, seed)
    assert world.regret(tuned(world, seed).recommend().params) < 30  # the fastest has about 100


@pytest.mark.parametrize("predictability", [-1, 1])
@usually
def test_scouts_take_the_place_of_a_rough_models_points(predictability, monkeypatch, seed):
    monkeypatch.setattr(Model, "predictability", predictability)
    records = train(new_tuner(600, seed=seed))._study.history.records[10:]
    pulls = [bool(record.pull) for record in records if not record.is_retest]
    assert np.mean(pulls) == pytest.approx(max(predictability, 0), abs=0.1)


def test_shifting_and_rescaling_all_scores_changes_no_trial():
    plain = train(new_tuner(300))
    scaled = train(new_tuner(300), lambda trial: 4096 * np.array(losses(trial)) + 64)
    assert [len(t.reports) for t in scaled.trials] == [len(t.reports) for t in plain.trials]
    assert scaled.recommend().params == pytest.approx(plain.recommend().params)


@pytest.mark.slow
@usually
def test_steps_may_be_samples_and_reports_rare(seed):
    tuner = new_tuner(20_000_000, steps=1_000_000, seed=seed)
    while tuner.steps_spent < tuner.total_steps:
        trial = tuner.ask()
        for tenth, loss in enumerate(losses(trial, 10), 1):
            if not tuner.tell_step(trial, 100_000 * tenth, loss):
                break
    assert states(tuner).count("stopped") > 10
    assert distance(tuner.recommend().params) < 0.15


@usually
def test_a_small_grid_gives_its_best(seed):
    space = {"x": rt.Ordinal([0.0, 0.3, 0.6, 0.9]), "y": rt.Categorical([0.2, 0.6, 1.0])}
    best = train(new_tuner(500, space, seed=seed)).recommend()
    assert (best.params, best.confirmed) == (GOOD, True)


@pytest.mark.slow
@usually
def test_runs_that_overlap(seed):
    tuner, running = new_tuner(1000, seed=seed), []
    while tuner.steps_spent < 1000:
        while len(running) < 6:
            trial = tuner.ask()
            running.append((trial, enumerate(losses(trial), 1)))
        running = [run for run in running if tuner.tell_step(run[0], *next(run[1]))]
    assert distance(tuner.recommend().params) < 0.15
    assert_poor_runs_are_stopped_early(tuner, after=12)


def test_without_retests_no_configuration_runs_twice():
    tuner = train(new_tuner(600, retests=False))
    assert not any(trial.is_retest for trial in tuner.trials)


@pytest.mark.slow
@usually
def test_without_retests_runs_are_still_stopped_and_the_pick_is_good(seed):
    tuner = train(new_tuner(600, retests=False, seed=seed))
    assert_poor_runs_are_stopped_early(tuner)
    assert distance(tuner.recommend().params) < 0.15


def test_the_search_is_less_sure_of_a_stopped_run_than_of_a_complete_one():
    tuner = rehearsed(trials=20)
    model, records = tuner._study.imputed().models[0], tuner._study.history.records
    complete = [record.config for record in records if record.state == "complete"]
    is_complete, claimed = np.isin(model.scores.configs, complete), model.posterior.claimed
    assert np.median(claimed[~is_complete]) > 0.01
    assert not claimed[is_complete].any()
