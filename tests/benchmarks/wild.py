"""Regret on honest but awkward objectives, and under shifts (0 is the best point, 100 the median).

python -m tests.benchmarks.wild robusttune tpe random [--taskset FOLDER] [--trials 30]

`rnn` needs a folder of TaskSet's IMDB RNN tables (Metz et al., 2020): .npz files with the
configurations in X and their validation curves in Y.
"""

import argparse
import time
from functools import cache, partial
from pathlib import Path

import numpy as np

import robusttune as rt
from tests.benchmarks.game import check_claims
from tests.benchmarks.kept import Game, add_seed_options, play_all, seeds_of
from tests.benchmarks.markdown import mean_and_error, print_header, print_row
from tests.benchmarks.players import PLAYERS
from tests.fixtures.awkward import HONEST, SHIFTED, Case, World

NAMES = ("rnn", *HONEST, *SHIFTED)
CLAIMS = {
    "% suspect": lambda result, trials: 100 * result["flagged"] / trials,
    "% held": lambda result, trials: 100 * result["covered"],
    "width": lambda result, trials: result["width"],
    "% with offset": lambda result, trials: 100 * result["offset"],
    "% with shift": lambda result, trials: 100 * result["shift"],
}


@cache
def rnn_tables(folder):
    tables = []
    for path in sorted(Path(folder).glob("*.npz")):
        with np.load(path) as table:
            points = table["X"].argsort(axis=0).argsort(axis=0) / len(table["X"])
            tables.append((points, np.fmin(table["Y"][:, -1].astype(float), 3)))  # 3: diverged
    return tables


def rnn_case(folder):
    """Real final losses: many runs stay at chance level or diverge; the good ones lie scattered."""

    def loss(x, c):
        tables = rnn_tables(folder)
        points, losses = tables[int(1000 * c[0]) % len(tables)]
        return float(losses[np.square(points - x).sum(axis=1).argmin()])

    return Case(8, loss, lambda mean, rng: mean + 0.005 * rng.normal())


def play(game, taskset=None):
    case = rnn_case(taskset) if game.task == "rnn" else (HONEST | SHIFTED)[game.task]
    world = World(case, game.trials, game.seed)
    start = time.process_time()
    outcome = PLAYERS[game.player](world.space, world, game.trials, game.seed)
    result = {"ms": 1000 * (time.process_time() - start) / game.trials}
    if isinstance(outcome, rt.Tuner):
        return result | check_claims(outcome, world, [False] * game.trials)
    return result | {"regret": world.regret(outcome)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("players", nargs="+", choices=PLAYERS)
    parser.add_argument("--cases", nargs="+", choices=NAMES)
    parser.add_argument("--taskset", help="the folder for the rnn case")
    parser.add_argument("--trials", type=int, default=100)
    add_seed_options(parser, seeds=20)
    args = parser.parse_args()
    names = args.cases or (NAMES if args.taskset else NAMES[1:])
    if "rnn" in names and not (args.taskset and rnn_tables(args.taskset)):
        parser.error("the rnn case needs --taskset, a folder of .npz tables")
    claims = CLAIMS if "robusttune" in args.players else {}
    print_header("", *args.players, *claims)
    for name in names:
        results = {}
        for player in args.players:
            games = [Game(player, "wild", name, args.trials, seed) for seed in seeds_of(args)]
            played = play_all(partial(play, taskset=args.taskset), games, args.jobs)
            results[player] = list(played.values())
        regrets = (mean_and_error([r["regret"] for r in own]) for own in results.values())
        shares = (
            f"{np.mean([claim(r, args.trials) for r in results['robusttune']]):.1f}"
            for claim in claims.values()
        )
        print_row(name, *regrets, *shares)


if __name__ == "__main__":
    main()
