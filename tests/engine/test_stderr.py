"""A standard error is a term of the likelihood, and a claim like its score."""

import numpy as np
import optuna
import pytest

import robusttune as rt
import robusttune_optuna as ro
from tests.fixtures.histories import scattered
from tests.fixtures.rates import usually
from tests.fixtures.studies import PLANE, bowl, distance

CHOICES = {"k": rt.Categorical(range(6))}


def told(*runs):
    tuner = rt.Tuner(CHOICES, "maximize", seed=0)
    for choice, score, error in runs:
        tuner.add({"k": choice}, score, stderr=error)
    return tuner.front()[0]


def test_the_interval_follows_the_error_without_a_retest():
    def width(error):
        tuner = rt.Tuner(PLANE, "maximize")
        for params in scattered(PLANE, 20):
            tuner.add(params, params["x"], stderr=error)
        return np.ptp(tuner.front()[0].interval)

    assert 0.002 < width(0.002) < width(0.05) / 2


def test_a_precise_score_weighs_more():
    others = [(k, 0.3 + 0.05 * k, 0.04) for k in range(1, 6)]
    high = told(*others, (0, 0.7, 0.02), (0, 0.62, 0.08))
    low = told(*others, (0, 0.7, 0.08), (0, 0.62, 0.02))
    assert low.score < 0.65 < 0.67 < high.score


@pytest.mark.parametrize("claim", [0, 1e-12, 1e300])
@usually
def test_no_claim_makes_a_lie_win(claim, seed):
    tuner = rt.Tuner(PLANE, "minimize", n_trials=35, seed=seed)
    for _ in range(35):
        trial = tuner.ask()
        is_false = trial.id == 3
        tuner.tell(trial, 0.2 if is_false else bowl(trial), stderr=claim if is_false else 0.005)
    best = tuner.front()[0]
    assert distance(best.params) < 0.12
    assert best.score > 0.235


def test_every_way_to_tell_it_gives_the_same_answer():
    def objective(trial):
        trial.set_user_attr("stderr", 0.04)
        return 0.5 + 0.05 * trial.suggest_categorical("k", range(6))

    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.BruteForceSampler(0))
    study.optimize(objective)
    runs = [(trial.params["k"], trial.value, 0.04) for trial in study.trials]
    named = rt.Tuner(CHOICES, "maximize", seed=0)
    for choice, score, error in runs:
        named.add({"k": choice}, {"score": score, "stderr": error})
    assert ro.recommend(study).interval == told(*runs).interval == named.front()[0].interval


def test_the_sampler_refuses_a_negative_one_and_keeps_the_trial():
    def objective(trial):
        trial.set_user_attr("stderr", -1)
        return trial.suggest_float("x", 0, 1)

    study = optuna.create_study(sampler=ro.RobustLipschitzSampler(0))
    with pytest.raises(ValueError, match='"stderr" must be at least 0'):
        study.optimize(objective, 3)
    assert study.best_trial.number == 0


def test_an_objective_that_returns_a_negative_one_is_stopped():
    tuner = rt.Tuner(PLANE, "minimize", n_trials=5)
    with pytest.raises(ValueError, match="stderr must be at least 0"):
        tuner.optimize(lambda trial: {"score": 1.0, "stderr": -1})
