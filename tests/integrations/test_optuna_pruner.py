import math
import pickle
from types import SimpleNamespace

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from robusttune_optuna import (
    RobustLipschitzSampler,
    RobustPruner,
    create_study,
    recommend,
    suspects,
    to_study,
)
from tests.fixtures.marks import slow
from tests.fixtures.rates import usually
from tests.fixtures.studies import distance
from tests.fixtures.training import STEPS, losses, new_tuner, states, train

optuna.logging.set_verbosity(optuna.logging.ERROR)

any_sampler = pytest.mark.parametrize(
    "sampler", [RobustLipschitzSampler, optuna.samplers.TPESampler]
)


def curve_of(trial):
    params = {name: trial.suggest_float(name, 0, 1) for name in "xy"}
    return np.array(losses(SimpleNamespace(params=params, seed=trial.number)))


def objective_of(tamper=lambda trial, curve: curve, first_step=1, asks=lambda trial, step: True):
    def objective(trial):
        for step, loss in enumerate(tamper(trial, curve_of(trial)), first_step):
            trial.report(loss, step)
            if asks(trial, step) and trial.should_prune():
                raise optuna.TrialPruned
        return loss

    return objective


def studied(objective, sampler=RobustLipschitzSampler, trials=120, n_jobs=1, seed=0, **options):
    pruner = RobustPruner(steps=STEPS, total_steps=10**6)
    options = {"sampler": sampler(seed=seed), "pruner": pruner} | options
    study = optuna.create_study(**options)
    study.optimize(objective, trials, n_jobs=n_jobs)
    return study


def steps_of(study):
    return sum(len(trial.intermediate_values) for trial in study.trials)


@pytest.mark.parametrize(
    ("sampler", "first_step"),
    [
        (RobustLipschitzSampler, 0),
        *slow(
            (RobustLipschitzSampler, 1),
            (optuna.samplers.TPESampler, 0),
            (optuna.samplers.RandomSampler, 1),
        ),
    ],
)
@usually
def test_it_saves_steps_with_any_sampler_and_single_reports_do_not_fool_it(
    sampler, first_step, seed
):
    def glitch(trial, curve):
        rng = np.random.default_rng(trial.number)
        curve[rng.integers(STEPS)] = rng.choice([0.0, 3.0])
        return curve

    study = studied(objective_of(glitch, first_step), sampler, seed=seed)
    assert steps_of(study) < 0.55 * 120 * STEPS
    assert distance(recommend(study).params) < 0.15
    assert recommend(study).score == pytest.approx(0.26, abs=0.02)
    found = suspects(study)
    assert found
    assert all(study.trials[s.trial_id].intermediate_values[s.step] in (0, 3) for s in found)


@pytest.mark.slow
@usually
def test_with_our_sampler_leaks_are_exposed_also_in_the_loaded_study(tmp_path, seed):
    storage = f"sqlite:///{tmp_path}/study.db"
    leak = objective_of(lambda trial, curve: curve - (curve[-1] - 0.1) * (trial.number % 10 == 0))
    study = studied(leak, seed=seed, study_name="s")
    source = study._storage
    optuna.copy_study(from_study_name="s", from_storage=source, to_storage=storage)
    loaded = optuna.load_study(study_name="s", storage=storage)
    assert min(trial.value for trial in study.get_trials(states=[TrialState.COMPLETE])) < 0.15
    assert recommend(loaded) == recommend(study)
    assert distance(recommend(study).params) < 0.15
    assert {suspect.trial_id % 10 for suspect in suspects(loaded)} == {0}


@pytest.mark.slow
@pytest.mark.parametrize(
    "asks", [lambda trial, step: step % 5 == 0, lambda trial, step: trial.number % 3]
)
@usually
def test_an_objective_that_seldom_asks(asks, seed):
    study = studied(objective_of(asks=asks), trials=60, seed=seed)
    assert len(study.get_trials(states=[TrialState.PRUNED])) > 20
    assert distance(recommend(study).params) < 0.15


@pytest.mark.slow
@usually
def test_threads_and_a_pickled_study(seed):
    study = pickle.loads(pickle.dumps(studied(objective_of(), trials=40, n_jobs=3, seed=seed)))
    study.optimize(objective_of(), 40, n_jobs=3)
    assert steps_of(study) < 0.6 * 80 * STEPS  # each call ends in full runs of the pick
    assert distance(recommend(study).params) < 0.2


def test_conditional_parameters_and_divergence():
    def tamper(trial, curve):
        if trial.suggest_categorical("kind", ["stable", "wild"]) == "wild":
            curve[trial.suggest_int("onset", 0, 5) :] = math.nan
        return curve

    study = studied(objective_of(tamper), trials=60)
    assert recommend(study).params["kind"] == "stable"
    # Until five are complete, a start with NaN may be a warm-up.
    fifth = study.get_trials(states=[TrialState.COMPLETE])[4].number
    wild = [t for t in study.trials if t.params.get("onset", -1) >= (t.number < fifth)]
    assert max(trial.last_step - trial.params["onset"] for trial in wild) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": 0}, "steps must be at least 1"),
        ({"total_steps": 0}, "total_steps must be at least 1"),
        ({"total_steps": -5}, "total_steps must be at least 1"),
        ({"total_steps": 2.5}, "total_steps must be a whole"),
        ({"total_steps": 5, "warmup": 5}, "total_steps must be at least 6"),
        ({"steps": 5, "warmup": 5}, "below steps=5"),
        ({"run_score": "max"}, "'last' or 'best'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        RobustPruner(**options)


def reporting(pairs_of):
    def objective(trial):
        for step, loss in pairs_of(trial, curve_of(trial)):
            trial.report(loss, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return loss

    return objective


def pruned(study):
    return study.get_trials(states=[TrialState.PRUNED])


def of_any_length(trial, curve):
    return enumerate(curve[: trial.suggest_int("epochs", STEPS // 2, STEPS)])


def in_global_steps(trial, curve):
    batches = 4096 // trial.suggest_categorical("batch", [16, 64, 256])
    return ((epoch * batches, loss) for epoch, loss in enumerate(curve, 1))


def after_a_blank_start(trial, curve):
    return enumerate([*[math.nan] * (1 + trial.number % 3), *curve[3:]])


@pytest.mark.parametrize(
    ("sampler", "pairs_of"),
    [
        (optuna.samplers.TPESampler, of_any_length),
        (optuna.samplers.TPESampler, after_a_blank_start),
        (RobustLipschitzSampler, in_global_steps),
        *slow(
            (RobustLipschitzSampler, of_any_length),
            (RobustLipschitzSampler, after_a_blank_start),
            (optuna.samplers.TPESampler, in_global_steps),
        ),
    ],
)
@usually
def test_it_needs_no_argument(sampler, pairs_of, seed):
    study = studied(reporting(pairs_of), sampler, 30, seed=seed, pruner=RobustPruner())
    assert pruned(study)
    assert all(math.isfinite(t.intermediate_values[t.last_step]) for t in study.trials)
    assert distance(recommend(study).params) < 0.25


def test_it_learns_how_long_a_run_may_report_only_nan():
    def pairs_of(trial, curve):
        return after_a_blank_start(trial, curve + (math.nan if trial.number == 12 else 0))

    study = studied(reporting(pairs_of), trials=13, pruner=RobustPruner())
    assert (study.trials[12].state, study.trials[12].last_step) == (TrialState.PRUNED, 6)


@any_sampler
def test_within_the_warm_up_no_trial_is_pruned(sampler):
    def pairs_of(trial, curve):
        return after_a_blank_start(trial, curve + (math.nan if trial.number == 0 else 0))

    pruner = RobustPruner(total_steps=1000, warmup=8)
    study = studied(reporting(pairs_of), sampler, 15, pruner=pruner)
    assert study.trials[0].last_step == min(trial.last_step for trial in study.trials) == 9
    assert len(pruned(study)) > 1


@any_sampler
@pytest.mark.parametrize("options", [{}, {"steps": 4, "total_steps": 20, "run_score": "best"}])
@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
def test_no_report_aborts_a_study(sampler, options):
    def pairs_of(trial, curve):
        rng, step = np.random.default_rng(trial.number), 0
        for loss in curve[: rng.choice([1, 2, 3, 5, 9, 30])]:
            step = rng.choice([*[step + 1] * 9, step + 1000, max(step - 3, 0), 10**16])
            yield int(step), rng.choice([*[loss] * 20, 0, 1e308, -1e308, math.nan, math.inf])

    study = studied(reporting(pairs_of), sampler, 20, pruner=RobustPruner(**options))
    assert study.trials[recommend(study).trial_ids[0]].state == TrialState.COMPLETE


@pytest.mark.parametrize("reported", [range(8), range(9), range(1, 9)])
def test_a_trial_that_has_reached_its_steps_is_not_pruned(reported):
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        for step in reported:
            trial.report(loss := x + 1 / (1 + step), step)
        if trial.should_prune():
            raise optuna.TrialPruned
        return loss

    assert not pruned(studied(objective, trials=15, pruner=RobustPruner(8, total_steps=200)))


def within_time(clock, objective, seconds, **options):
    """The study's only budget is a timeout, on a clock that ticks once a report."""

    def timed(trial):
        try:
            return objective(trial)
        finally:
            clock.now += max(len(study.trials[trial.number].intermediate_values), 1)

    study = create_study(**options)
    study.optimize(timed, timeout=seconds)
    return study


@pytest.mark.parametrize("sampler", [optuna.samplers.TPESampler, *slow(RobustLipschitzSampler)])
@usually
def test_a_budget_in_steps_or_time_prunes_more_than_one_in_trials(clock, sampler, seed):
    objective = objective_of(first_step=0)
    in_trials = studied(objective, sampler, 30, seed=seed, pruner=RobustPruner())
    in_steps = studied(objective, sampler, 30, seed=seed)
    options = {"sampler": sampler(seed=seed), "pruner": RobustPruner()}
    assert len(within_time(clock, objective, steps_of(in_trials), **options).trials) > 31
    assert steps_of(in_steps) < 0.95 * steps_of(in_trials)


@pytest.mark.parametrize(
    ("objective", "total_steps", "seconds"),
    [
        (lambda trial: curve_of(trial)[-1], None, 40),
        *slow((objective_of(first_step=0), None, 400), (objective_of(first_step=0), 10**6, 400)),
    ],
)
@usually
def test_the_end_of_a_timeout_is_spent_on_the_pick(clock, objective, total_steps, seconds, seed):
    pruner, sampler = RobustPruner(total_steps=total_steps), RobustLipschitzSampler(seed)
    study = within_time(clock, objective, seconds, sampler=sampler, pruner=pruner)
    assert recommend(study).confirmed


@pytest.mark.parametrize(
    ("sampler", "false_at"),
    [(RobustLipschitzSampler, 9), (optuna.samplers.TPESampler, 0), (RobustLipschitzSampler, -1)],
)
@usually
def test_a_false_best_report_is_not_the_score_also_once_loaded(sampler, false_at, seed):
    def objective(trial):
        curve = curve_of(trial) + 0.01 * np.maximum(np.arange(STEPS) - STEPS // 2, 0)
        trial.set_user_attr("best", curve.min())
        if trial.number % 3 == 0:
            curve[false_at] = -1
        reporting(lambda *_: enumerate(curve))(trial)
        return curve.min()

    pruner = pickle.loads(pickle.dumps(RobustPruner(run_score="best")))
    study = studied(objective, sampler, 20, seed=seed, pruner=pruner)
    best = recommend(optuna.load_study(study_name=None, storage=study._storage))
    honest = [t.user_attrs["best"] for t in study.trials]
    assert min(trial.value for trial in study.trials) == -1
    assert best.score == pytest.approx(honest[best.trial_ids[0]], abs=0.01)
    assert best.score == pytest.approx(min(honest), abs=0.02)


@any_sampler
@usually
def test_a_group_that_advances_in_turns_is_thinned_before_any_trial_ends(sampler, seed):
    study = optuna.create_study(sampler=sampler(seed=seed), pruner=RobustPruner())
    study.ask()  # left by a crash
    floors = {trial: trial.suggest_float("x", 0, 1) for trial in [study.ask() for _ in range(16)]}
    alive = dict(floors)
    for step in range(STEPS):
        for trial, floor in list(alive.items()):
            trial.report(floor + 1 / (1 + step), step)
            if trial.should_prune():
                study.tell(trial, state=TrialState.PRUNED)
                del alive[trial]
    assert len(alive) < 14
    assert min(alive.values()) == min(floors.values())


@any_sampler
def test_reports_against_the_direction_get_a_warning_and_prune_nothing(sampler):
    def accuracy(trial):
        return 1 - objective_of()(trial)

    with pytest.warns(UserWarning, match="reports get worse"):
        study = studied(accuracy, sampler, 12, direction="maximize")
    assert not pruned(study)


def test_under_another_pruner_a_trailing_retest_counts_against_a_lucky_run():
    study, space = optuna.create_study(), {"x": optuna.distributions.FloatDistribution(0, 1)}

    def add(x, loss, is_pruned=False):
        ending = {"state": TrialState.PRUNED} if is_pruned else {"value": loss}
        reports = {1: 1 + loss / 5}
        study.add_trial(
            optuna.create_trial(
                params={"x": x}, distributions=space, intermediate_values=reports, **ending
            )
        )

    for x, noise in enumerate(np.random.default_rng(0).normal(0, 0.1, 21).tolist()):
        add(x / 20, 0.1 if x == 10 else 0.3 + abs(x - 10) / 20 + noise)
    assert recommend(study).params == {"x": 0.5}
    for _ in range(2):
        add(0.5, 1.0, is_pruned=True)
    assert recommend(study).params != {"x": 0.5}


def test_stopped_trials_are_exported_as_pruned():
    tuner = train(new_tuner(200))
    study = to_study(tuner)
    assert [t.state.name for t in study.trials] == [
        {"complete": "COMPLETE", "stopped": "PRUNED"}[state] for state in states(tuner)
    ]
    assert [t.intermediate_values for t in study.trials] == [dict(t.reports) for t in tuner.trials]
