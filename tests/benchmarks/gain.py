"""Whether the gain over a baseline can be trusted.

python -m tests.benchmarks.gain FOLDER [--trials 30]

The baseline is a random configuration. On `flat`, scores are mere noise, so there is no gain.
"""

import argparse
import warnings
import zlib
from functools import partial

import numpy as np

import robusttune as rt
from robusttune.space import Space
from tests.benchmarks.kept import Game, add_seed_options, play_all, seeds_of
from tests.benchmarks.markdown import mean_and_error, print_header, print_row
from tests.benchmarks.real_tasks import SUITES, RealTask, load

TASKS = {name: SUITES[name] for name in ("models", "rl", "fixed-seed")}
TASKS["flat"] = [f"flat {dimension} {copy}" for dimension in (2, 6) for copy in range(10)]
CLAIMS = "% held", "% claimed", "% claimed, and none"


class Flat(RealTask):
    def __init__(self, dimension):
        self.space = {f"x{axis}": rt.Float(0, 1) for axis in range(dimension)}

    def run(self, params, rng, worker):
        return rng.normal()

    def quality(self, params):
        return 0.0


def play(folder, game):
    warnings.simplefilter("ignore")
    kind, *rest = game.task.split()
    task = Flat(int(rest[0])) if kind == "flat" else load(folder, game.task)
    seed = zlib.crc32(f"{game.seed} {game.task}".encode()) % 2**31
    rng, space = np.random.default_rng(seed), Space(task.space)
    baseline = space.params_of(space.codes_at(rng.random(space.dimension).tolist()))
    tuner = rt.Tuner(task.space, "maximize", n_trials=game.trials, seed=seed, baseline=baseline)
    best = tuner.optimize(lambda trial: task.run(trial.params, rng, 0), progress=False)
    if best.gain is None:  # the baseline fails
        return {}
    (low, high), gain = best.gain_interval, task.mean(best.params) - task.mean(baseline)
    slack = 1e-6 * abs(best.score)
    shares = low - slack <= gain <= high + slack, low > 0, low > 0 >= gain
    return {claim: 100 * share for claim, share in zip(CLAIMS, shares, strict=True)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--trials", type=int, default=30)
    add_seed_options(parser, seeds=5)
    args = parser.parse_args()
    print_header("", *CLAIMS)
    for name, tasks in TASKS.items():
        games = [Game("gain", "real", t, args.trials, s) for s in seeds_of(args) for t in tasks]
        results = play_all(partial(play, args.folder), games, args.jobs).values()
        print_row(name, *(mean_and_error([r[claim] for r in results if r]) for claim in CLAIMS))


if __name__ == "__main__":
    main()
