"""Plays games in parallel. A peer's regrets are kept, so that it plays each game once, ever."""

import csv
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

KEPT = Path(__file__).with_name("kept.csv")
PEERS = ("random", "tpe", "tpe-retest", "gp", "gp-retest", "smac", "relevance-pursuit")
PEERS += ("random-halving", "tpe-hyperband", "tpe-halving-retest")
PEERS += ("nsga2", "halving", "tpe-median", "random-pruned")
FIRST_REPORTED_SEED = 9000  # tune on lower ones


class Game(NamedTuple):
    player: str
    threat: str
    task: str
    trials: int
    seed: int


def kept_results():
    with KEPT.open(newline="") as file:
        return {
            Game(row["player"], row["threat"], row["task"], int(row["trials"]), int(row["seed"])): {
                "regret": float(row["regret"]),
                "ms": float(row["ms"]),
            }
            for row in csv.DictReader(file)
        }


def play_all(play, games, jobs):
    results = kept_results()
    missing = [game for game in games if game not in results]
    with ProcessPoolExecutor(jobs) as pool:
        for game, result in zip(missing, pool.map(play, missing), strict=True):
            results[game] = result
            if game.player in PEERS and game.seed >= FIRST_REPORTED_SEED:
                keep(game, result)
    return {game: results[game] for game in games}


def keep(game, result):
    """With its `earlier` regrets, by the number of trials, as the shorter games that they are."""
    regrets = result.get("earlier", {}) | {game.trials: result["regret"]}
    with KEPT.open("a", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(
            [*game._replace(trials=trials), f"{regret:.3f}", f"{result['ms']:.0f}"]
            for trials, regret in regrets.items()
        )


def add_seed_options(parser, seeds):
    parser.add_argument("--seeds", type=int, default=seeds)
    parser.add_argument("--first-seed", type=int, default=FIRST_REPORTED_SEED)
    parser.add_argument("--jobs", type=int, default=2)


def seeds_of(args):
    return range(args.first_seed, args.first_seed + args.seeds)
