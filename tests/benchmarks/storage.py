"""What storage adds to a trial, against Optuna's SQLite storage; and the time to reopen a study.

python -m tests.benchmarks.storage [FOLDER]
"""

import sys
import tempfile
import time

import numpy as np
import optuna

import robusttune as rt

SPACE = {name: rt.Float(0, 1) for name in "xyz"}
TRIALS = 300
REOPENED = {"exact": {}, "noisy": {"noise": 0.1}, "shifted": {"noise": 0.1, "shift": 1.0}}


def seconds(work, *arguments):
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def ours(storage, trials=TRIALS, noise=0.0, shift=0.0):
    tuner = rt.Tuner(SPACE, "minimize", seed=0, guided=False, storage=storage)
    for error in np.random.default_rng(0).normal(0, noise, trials):
        trial = tuner.ask()
        tuner.tell(trial, sum(trial.params.values()) + error + shift * (trial.id > trials / 10))


def theirs(storage):
    study = optuna.create_study(storage=storage, sampler=optuna.samplers.RandomSampler(0))
    study.optimize(lambda trial: sum(trial.suggest_float(name, 0, 1) for name in SPACE), TRIALS)


def tells(folder):
    """The seconds of a `tell` alone, ours and Optuna's, taken in turns."""
    tuner = rt.Tuner(SPACE, "minimize", seed=0, guided=False, storage=f"{folder}/tells.db")
    study = optuna.create_study(
        storage=f"sqlite:///{folder}/their-tells.db", sampler=optuna.samplers.RandomSampler(0)
    )
    space = {name: optuna.distributions.FloatDistribution(0, 1) for name in SPACE}
    times = [
        (seconds(tuner.tell, tuner.ask(), score), seconds(study.tell, study.ask(space), score))
        for score in range(TRIALS)
    ]
    return np.mean(times, axis=0)


def compare(what, our_cost, their_cost):
    print(
        f"ms per {what}: ours {1000 * our_cost:.2f}, Optuna's {1000 * their_cost:.1f}, "
        f"ratio {our_cost / their_cost:.3f}"
    )


def main(parent=None):
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with tempfile.TemporaryDirectory(dir=parent) as folder:
        our_cost = (seconds(ours, f"{folder}/ours.db") - seconds(ours, None)) / TRIALS
        their_cost = (
            seconds(theirs, f"sqlite:///{folder}/optuna.db") - seconds(theirs, None)
        ) / TRIALS
        compare("trial", our_cost, their_cost)
        compare("tell", *tells(folder))
        for name, options in REOPENED.items():
            for trials in 2500, 10_000:
                path = f"{folder}/{name}{trials}.db"
                ours(path, trials, **options)
                rt.Tuner(SPACE, "minimize", guided=True, storage=path)
                loading = min(seconds(rt.load, path) for _ in range(3))
                asking = min(seconds(rt.load(path).ask) for _ in range(3))
                print(
                    f"{trials} trials, {name}: load {loading:.2f} s, "
                    f"first guided ask {asking:.2f} s, ratio {asking / loading:.1f}"
                )


if __name__ == "__main__":
    main(*sys.argv[1:])
