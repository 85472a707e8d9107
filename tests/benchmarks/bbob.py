"""Mean log10 gap to the optimum on COCO's 24 noiseless functions, with 5 parameters.

python -m tests.benchmarks.bbob robusttune gp

Reported seeds play instances 6 and up, and lower seeds instances 1 to 5.
"""

import argparse
import math
import time

import cocoex
import numpy as np

import robusttune as rt
from tests.benchmarks.kept import FIRST_REPORTED_SEED, Game, add_seed_options, play_all, seeds_of
from tests.benchmarks.markdown import mean_and_error, print_header, print_row
from tests.benchmarks.players import PLAYERS

SPACE = {f"x{axis}": rt.Float(-5, 5) for axis in range(5)}
FUNCTIONS = tuple(f"f{number}" for number in range(1, 25))
SOLVED = 1e-8  # COCO's final target


def play(game):
    reported = game.seed - FIRST_REPORTED_SEED
    instance = 6 + reported if reported >= 0 else 1 + game.seed % 5
    problem = cocoex.BareProblem("bbob", int(game.task[1:]), len(SPACE), instance)

    def score(params, worker=None):
        return -problem(np.array([params[name] for name in SPACE]))

    start = time.process_time()
    outcome = PLAYERS[game.player](SPACE, score, game.trials, game.seed)
    pick = outcome.recommend().params if isinstance(outcome, rt.Tuner) else outcome
    return {
        "regret": math.log10(max(-score(pick) - problem.best_value(), SOLVED)),
        "ms": 1000 * (time.process_time() - start) / game.trials,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("players", nargs="+", choices=PLAYERS)
    parser.add_argument("--trials", type=int, default=60)
    add_seed_options(parser, seeds=20)
    args = parser.parse_args()
    print_header("", "log10 gap", f"minus {args.players[0]}, paired")
    first = None
    for player in args.players:
        games = [
            Game(player, "bbob", function, args.trials, seed)
            for seed in seeds_of(args)
            for function in FUNCTIONS
        ]
        gaps = np.array([r["regret"] for r in play_all(play, games, args.jobs).values()])
        by_seed = gaps.reshape(args.seeds, -1).mean(axis=1)
        first = by_seed if first is None else first
        print_row(player, mean_and_error(by_seed, 2), mean_and_error(by_seed - first, 2))


if __name__ == "__main__":
    main()
