import math
import pickle
from types import SimpleNamespace

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from robusttune_optuna import RobustLipschitzSampler, RobustPruner, recommend, suspects, to_study
from tests.fixtures.marks import slow
from tests.fixtures.rates import passes
from tests.fixtures.studies import distance
from tests.fixtures.training import STEPS, losses, new_tuner, states, train

optuna.logging.set_verbosity(optuna.logging.ERROR)
pytestmark = pytest.mark.filterwarnings("ignore:The best raw score")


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
    options = {"sampler": sampler(seed=seed), "pruner": RobustPruner(steps=STEPS)} | options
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
@passes(2, of=4)
def test_it_saves_steps_with_any_sampler_and_single_reports_do_not_fool_it(
    sampler, first_step, seed
):
    def glitch(trial, curve):
        rng = np.random.default_rng(trial.number)
        curve[rng.integers(STEPS)] = rng.choice([0.0, 3.0])
        return curve

    study = studied(objective_of(glitch, first_step), sampler, seed=seed)
    assert steps_of(study) < 120 * STEPS / 3
    assert distance(recommend(study).params) < 0.15
    assert recommend(study).score == pytest.approx(0.26, abs=0.02)
    found = suspects(study)
    assert found
    assert all(study.trials[s.trial_id].intermediate_values[s.step] in (0, 3) for s in found)


@pytest.mark.slow
@passes(2, of=4)
def test_with_our_sampler_leaks_are_exposed_also_in_the_loaded_study(tmp_path, seed):
    storage = f"sqlite:///{tmp_path}/study.db"
    leak = objective_of(lambda trial, curve: curve - (curve[-1] - 0.1) * (trial.number % 10 == 0))
    study = studied(leak, seed=seed, study_name="s")
    source = study._storage
    optuna.copy_study(from_study_name="s", from_storage=source, to_storage=storage)
    loaded = optuna.load_study(study_name="s", storage=storage)
    assert study.best_value < 0.15
    assert recommend(loaded) == recommend(study)
    assert distance(recommend(study).params) < 0.15
    assert {suspect.trial_id % 10 for suspect in suspects(loaded)} == {0}


@pytest.mark.slow
@pytest.mark.parametrize(
    "asks", [lambda trial, step: step % 5 == 0, lambda trial, step: trial.number % 3]
)
@passes(2, of=4)
def test_an_objective_that_seldom_asks(asks, seed):
    study = studied(objective_of(asks=asks), trials=60, seed=seed)
    assert len(study.get_trials(states=[TrialState.PRUNED])) > 20
    assert distance(recommend(study).params) < 0.15


@pytest.mark.slow
@passes(2, of=4)
def test_threads_and_a_pickled_study(seed):
    study = pickle.loads(pickle.dumps(studied(objective_of(), trials=40, n_jobs=3, seed=seed)))
    study.optimize(objective_of(), 40, n_jobs=3)
    assert steps_of(study) < 80 * STEPS / 2
    assert distance(recommend(study).params) < 0.2


def test_conditional_parameters_and_divergence():
    def tamper(trial, curve):
        if trial.suggest_categorical("kind", ["stable", "wild"]) == "wild":
            curve[trial.suggest_int("onset", 0, 5) :] = math.nan
        return curve

    study = studied(objective_of(tamper), trials=60)
    assert recommend(study).params["kind"] == "stable"
    assert all(t.last_step <= t.params["onset"] + 1 for t in study.trials if "onset" in t.params)


def test_bad_steps():
    with pytest.raises(ValueError, match="at least 1"):
        RobustPruner(steps=0)
    with pytest.raises(ValueError, match="past the end"):
        studied(objective_of(first_step=2), trials=1)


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

    for x, loss in enumerate(np.random.default_rng(0).uniform(0.2, 1, 21).tolist()):
        add(x / 20, 0.0 if x == 10 else loss)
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
