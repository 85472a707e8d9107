"""Regret after a budget of training steps (0 is the best configuration, 100 the median).

python -m tests.benchmarks.curves FOLDER robusttune random-halving [--suites lcbench] [--steps 3000]

FOLDER has lcbench/model.onnx from YAHPO Gym, and TaskSet's IMDB RNN tables as taskset/*.npz.
"""

import argparse
import time
import warnings
import zlib
from functools import partial

import numpy as np

import robusttune as rt
from tests.benchmarks.curve_players import PLAYERS
from tests.benchmarks.curve_worlds import CORRUPT, SUITES, World, load
from tests.benchmarks.kept import Game, add_seed_options, play_all, seeds_of
from tests.benchmarks.markdown import mean_and_error, print_header, print_row

THREATS = ("clean", *CORRUPT)


def play(folder, game):
    warnings.simplefilter("ignore")
    seed = zlib.crc32(f"{game.seed} {game.task}".encode()) % 2**31
    world = World(load(folder, game.task), game.threat, game.trials, seed)
    start = time.process_time()
    pick = PLAYERS[game.player](world, seed)
    ms = 1000 * (time.process_time() - start) / world.runs
    params = pick.recommend().params if isinstance(pick, rt.Tuner) else pick
    return {"regret": world.regret(params), "ms": ms}


def regrets(args, player, threat, suite, steps):
    tasks = [f"{suite} {number}" for number in SUITES[suite][1]]
    games = [Game(player, threat, task, steps, seed) for task in tasks for seed in seeds_of(args)]
    return [r["regret"] for r in play_all(partial(play, args.folder), games, args.jobs).values()]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("players", nargs="+", choices=PLAYERS)
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=["lcbench", "taskset"])
    parser.add_argument("--threats", nargs="+", choices=THREATS, default=THREATS)
    parser.add_argument("--steps", type=int, default=1000)
    add_seed_options(parser, seeds=8)
    args = parser.parse_args()
    pooled = {"corrupt": CORRUPT} if set(CORRUPT) <= set(args.threats) else {}
    for suite in args.suites:
        print_header(suite, *args.threats, *pooled)
        for player in args.players:
            found = {t: regrets(args, player, t, suite, args.steps) for t in args.threats}
            found |= {name: np.ravel([found[t] for t in parts]) for name, parts in pooled.items()}
            print_row(player, *map(mean_and_error, found.values()))


if __name__ == "__main__":
    main()
