"""Tuners that spend a world's steps, and return their pick."""

from functools import partial

import numpy as np
import optuna
from optuna import pruners, samplers

import robusttune as rt
import robusttune_optuna
from tests.benchmarks.curve_worlds import STEPS

FINALISTS = 3


def tuned(world, seed, stopping=True):
    space, planned = {name: rt.Float(0, 1) for name in world.names}, world.left
    budget = (
        {"steps": STEPS, "total_steps": planned} if stopping else {"n_trials": planned // STEPS}
    )
    tuner = rt.Tuner(space, "maximize", seed=seed, **budget)
    while world.left:
        trial = tuner.ask(world.worker)
        for step, score in world.train(trial.params):
            if stopping and not tuner.tell_step(trial, step, score):
                break
        if not stopping:
            tuner.tell(trial, score)
    return tuner


def studied(world, seed, sampler, pruner):
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(
        study_name=str(seed), direction="maximize", sampler=sampler(seed=seed), pruner=pruner()
    )
    while world.left:
        trial = study.ask()
        trial.set_user_attr("worker", world.worker)
        params = {name: trial.suggest_float(name, 0, 1) for name in world.names}
        for step, score in world.train(params):
            trial.report(score, step)
            if step < STEPS and trial.should_prune():
                break
        if step == STEPS:
            study.tell(trial, score)
        else:
            study.tell(trial, state=optuna.trial.TrialState.PRUNED)
    return study


def best_raw(sampler, pruner, world, seed):
    return studied(world, seed, sampler, pruner).best_params


def best_retested(world, seed):
    """The finalists are trained twice more, and their median decides."""
    world.left -= 2 * FINALISTS * STEPS
    study = studied(world, seed, samplers.TPESampler, halving)
    world.left = 2 * FINALISTS * STEPS
    complete = [trial for trial in study.trials if trial.state.name == "COMPLETE"]

    def median(trial):
        return np.median([trial.value, *(list(world.train(trial.params))[-1][1] for _ in "12")])

    return max(sorted(complete, key=lambda trial: trial.value)[-FINALISTS:], key=median).params


def sampler_and_pruner(world, seed):
    pruner = partial(robusttune_optuna.RobustPruner, steps=STEPS)
    study = studied(world, seed, robusttune_optuna.RobustLipschitzSampler, pruner)
    return robusttune_optuna.recommend(study).params


halving = partial(pruners.SuccessiveHalvingPruner, min_resource=1, reduction_factor=3)
hyperband = partial(pruners.HyperbandPruner, 1, STEPS, 3)
PLAYERS = {
    "robusttune": tuned,
    "sampler-pruner": sampler_and_pruner,
    "robusttune-full": partial(tuned, stopping=False),
    "random-halving": partial(best_raw, samplers.RandomSampler, halving),
    "tpe-hyperband": partial(best_raw, samplers.TPESampler, hyperband),
    "tpe-halving-retest": best_retested,
}
