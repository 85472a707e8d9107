"""The tuners that play: each gets `trials` evaluations and returns the params that it picks."""

import warnings
from collections import defaultdict, deque
from functools import partial
from tempfile import TemporaryDirectory

import numpy as np
import optuna
from optuna.storages.journal import JournalFileBackend, JournalStorage

import robusttune as rt
from robusttune_optuna import RobustLipschitzSampler, confirm, create_study, recommend
from tests.benchmarks.slow_peers import relevance_pursuit_player, smac_player
from tests.benchmarks.threats import WORKERS

optuna.logging.set_verbosity(optuna.logging.ERROR)
warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)


def suggest(trial, space):
    """The space, define-by-run. Parents come before their children."""
    params = {}
    for name, kind in space.items():
        if any(params.get(parent) not in values for parent, values in (kind.when or {}).items()):
            continue
        if isinstance(kind, rt.Categorical):
            params[name] = trial.suggest_categorical(name, list(kind.choices))
        elif isinstance(kind, rt.Ordinal):
            params[name] = kind.choices[trial.suggest_int(name, 0, len(kind.choices) - 1)]
        else:
            draw = trial.suggest_int if isinstance(kind, rt.Int) else trial.suggest_float
            params[name] = draw(name, kind.low, kind.high, log=kind.log, step=kind.step)
    return params


def optuna_player(sampler, space, evaluate, trials, seed, finalists=0):
    """Optuna as it comes, or as careful users run it, with retested finalists."""
    sampler = getattr(optuna.samplers, sampler)(seed=seed)
    study = optuna.create_study(direction="maximize", sampler=sampler)
    turn = iter(range(trials))
    seen = defaultdict(list)
    retests = trials // 5 if finalists else 0
    for _ in range(trials - retests):
        trial = study.ask()
        params = suggest(trial, space)
        score = evaluate(params, next(turn) % WORKERS)
        seen[tuple(params.items())].append(score)
        study.tell(trial, score)
    if not finalists:
        return dict(max(seen, key=lambda config: max(seen[config])))
    shortlist = sorted(seen, key=lambda config: -np.median(seen[config]))[:finalists]
    for config in shortlist:
        for _ in range(retests // finalists):
            seen[config].append(evaluate(dict(config), next(turn) % WORKERS))
    return dict(max(shortlist, key=lambda config: np.median(seen[config])))


def tuner_player(space, evaluate, trials, seed, planned=True, open_at_once=1, **options):
    """Returns the tuner, so that its claims can be checked as well as its pick."""
    budget = trials if planned else None
    tuner = rt.Tuner(space, direction="maximize", n_trials=budget, seed=seed, **options)
    running = deque()
    for turn in range(trials):
        worker = turn % WORKERS
        trial = tuner.ask(worker=f"w{worker}")
        running.append((trial, evaluate(trial.params, worker)))
        if len(running) == open_at_once:
            tuner.tell(*running.popleft())
    for trial, score in running:
        tuner.tell(trial, score)
    return tuner


def sampler_player(space, evaluate, trials, seed):
    sampler = RobustLipschitzSampler(seed, n_trials=trials)
    study = optuna.create_study(direction="maximize", sampler=sampler)
    with warnings.catch_warnings(action="ignore"):
        for turn in range(trials):
            trial = study.ask()
            trial.set_user_attr("worker", turn % WORKERS)
            study.tell(trial, evaluate(suggest(trial, space), turn % WORKERS))
    return suggest(optuna.trial.FixedTrial(recommend(study).params), space)


def best_params_player(create, space, evaluate, trials, seed, stored=False, **options):
    """What an Optuna user does and reads: no budget for the sampler, and `best_params`.

    The guard is for tools that read the storage without our sampler, so it is read as they do.
    """
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        storage = JournalStorage(JournalFileBackend(f"{folder}/study.log")) if stored else None
        sampler = RobustLipschitzSampler(seed, **options)
        study = create(direction="maximize", sampler=sampler, storage=storage)
        study.optimize(lambda t: evaluate(suggest(t, space), t.number % WORKERS), trials)
        if options.get("guard_best"):
            study = optuna.load_study(study_name=None, storage=study._storage)
        return suggest(optuna.trial.FixedTrial(study.best_params), space)


def confirmed_tpe_player(space, evaluate, trials, seed, retests=8):
    """Optuna's default, with the last trials left to our `confirm`."""

    def objective(trial):
        return evaluate(suggest(trial, space), trial.number % WORKERS)

    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(objective, trials - retests)
    with warnings.catch_warnings(action="ignore"):
        return suggest(optuna.trial.FixedTrial(confirm(study, objective, retests).params), space)


PLAYERS = {
    "best-plain": partial(best_params_player, optuna.create_study),
    "best-guarded": partial(best_params_player, optuna.create_study, guard_best=True),
    "best-guarded-stored": partial(
        best_params_player, optuna.create_study, guard_best=True, stored=True
    ),
    "best-study": partial(best_params_player, create_study),
    "tpe-confirm": confirmed_tpe_player,
    "gp": partial(optuna_player, "GPSampler"),
    "gp-retest": partial(optuna_player, "GPSampler", finalists=7),
    "smac": smac_player,
    "relevance-pursuit": relevance_pursuit_player,
    "robusttune-sampler": sampler_player,
    "random": partial(optuna_player, "RandomSampler"),
    "tpe": partial(optuna_player, "TPESampler"),
    "tpe-retest": partial(optuna_player, "TPESampler", finalists=7),
    "robusttune": tuner_player,
    "robusttune-rmel": partial(tuner_player, algorithm="rmel"),
    "robusttune-bob": partial(tuner_player, algorithm="bob"),
    "robusttune-anytime": partial(tuner_player, planned=False),
    "robusttune-8-open": partial(tuner_player, open_at_once=8),
}
