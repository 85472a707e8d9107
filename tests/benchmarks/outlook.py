"""`remaining_gain` at 25 trials, against what 25 more really gain, in thirds by the prediction.

python -m tests.benchmarks.outlook FOLDER [--suite models]

FOLDER is described in real_tasks.py. Both are in units of regret.
"""

import argparse
import warnings
import zlib
from functools import partial

import numpy as np
from scipy.stats import spearmanr

import robusttune as rt
from tests.benchmarks.kept import Game, add_seed_options, play_all, seeds_of
from tests.benchmarks.markdown import mean_and_error, print_header, print_row
from tests.benchmarks.real_tasks import SUITES, load

TRIALS = 25


def play(folder, game):
    warnings.simplefilter("ignore")
    task, seed = load(folder, game.task), zlib.crc32(f"{game.seed} {game.task}".encode()) % 2**31
    rng, tuner = np.random.default_rng(seed), rt.Tuner(task.space, "maximize", seed=seed)
    first, last = (
        tuner.optimize(lambda trial: task.run(trial.params, rng, 0), n_trials=TRIALS) for _ in "12"
    )
    before, after = task.mean(first.params), task.mean(last.params)
    # The regret of a loss is measured on its logarithm.
    unit = (task.best - task.median) * (abs(before) if "HPOLib" in game.task else 1) / 100
    return {"expected": (first.remaining_gain or 0) / unit, "gained": (after - before) / unit}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--suite", default="models", choices=SUITES)
    add_seed_options(parser, seeds=8)
    args = parser.parse_args()
    tasks = SUITES[args.suite]
    games = [Game("robusttune", "real", t, 2 * TRIALS, s) for t in tasks for s in seeds_of(args)]
    results = play_all(partial(play, args.folder), games, args.jobs).values()
    pairs = np.array(sorted((result["expected"], result["gained"]) for result in results))
    print_header("", "All studies", "Lowest third", "Middle third", "Highest third")
    for name, column in zip(("Expected", "Gained"), pairs.T, strict=True):
        print_row(name, *map(mean_and_error, [column, *np.array_split(column, 3)]))
    print(f"\nRank correlation: {spearmanr(*pairs.T)[0]:.2f}")


if __name__ == "__main__":
    main()
