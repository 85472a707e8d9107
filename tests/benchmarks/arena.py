"""Mean true regret of each tuner's final pick (0 is the best configuration, 100 the median one).

python -m tests.benchmarks.arena robusttune tpe tpe-retest [--suite functions] [--threats further]
"""

import argparse
import itertools

import numpy as np

from tests.benchmarks.game import SUITES, play
from tests.benchmarks.kept import Game, add_seed_options, play_all, seeds_of
from tests.benchmarks.markdown import mean_and_error, print_header, print_row
from tests.benchmarks.players import PLAYERS
from tests.benchmarks.threats import ARENA, CORRUPT, FURTHER, PERSISTENT

THREAT_SETS = {"arena": ARENA, "corrupt": CORRUPT, "further": FURTHER, "persistent": PERSISTENT}


def column(results, threats, key):
    return np.array(
        [result[key] for game, result in results.items() if game.threat in threats], dtype=float
    )


def print_claims(results, columns, trials):
    def total(threats, key):
        return column(results, threats, key).sum()

    def share(part, whole):
        return f"{100 * part / whole:.1f}%" if whole else "–"

    claims = {
        "interval holds the true mean": lambda t: (
            total(t, "covered"),
            len(column(results, t, "covered")),
        ),
        "pick is confirmed": lambda t: (
            total(t, "confirmed"),
            len(column(results, t, "confirmed")),
        ),
        "an offset is reported": lambda t: (total(t, "offset"), len(column(results, t, "offset"))),
        "a shift is reported": lambda t: (total(t, "shift"), len(column(results, t, "shift"))),
        "sure, and over halfway to the median": lambda t: (
            total(t, "sure_poor"),
            len(column(results, t, "sure_poor")),
        ),
        "suspects: precision": lambda t: (
            total(t, "caught"),
            total(t, "lies") and total(t, "flagged"),
        ),
        "suspects: recall": lambda t: (total(t, "caught"), total(t, "lies")),
        "honest scores flagged": lambda t: (
            total(t, "flagged") - total(t, "caught"),
            trials * len(column(results, t, "lies")) - total(t, "lies"),
        ),
    }
    print()
    print_header("", *columns)
    for name, claim in claims.items():
        print_row(name, *(share(*claim(threats)) for threats in columns.values()))
    widths = (np.median(column(results, threats, "width")) for threats in columns.values())
    print_row("median width of the interval", *(f"{width:.1f}" for width in widths))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("players", nargs="+", choices=PLAYERS)
    parser.add_argument("--suite", nargs="+", default=["tables"], help="suites or single tasks")
    parser.add_argument(
        "--threats",
        nargs="+",
        default=["arena"],
        choices=[*THREAT_SETS, *ARENA, *FURTHER, *PERSISTENT],
    )
    parser.add_argument("--trials", type=int, default=150)
    add_seed_options(parser, seeds=5)
    args = parser.parse_args()
    tasks = [task for name in args.suite for task in SUITES.get(name, [name])]
    threats = [threat for name in args.threats for threat in THREAT_SETS.get(name, [name])]
    seeds = seeds_of(args)
    columns = {threat: [threat] for threat in threats}
    if set(CORRUPT) <= set(threats):
        columns["corrupt"] = CORRUPT
    print_header("", *columns, "ms/trial")
    ours = None
    for player in args.players:
        games = itertools.starmap(
            Game, itertools.product([player], threats, tasks, [args.trials], seeds)
        )
        results = play_all(play, list(games), args.jobs)
        regrets = (mean_and_error(column(results, chosen, "regret")) for chosen in columns.values())
        print_row(player, *regrets, f"{column(results, threats, 'ms').mean():.1f}")
        ours = results if player == "robusttune" else ours
    if ours:
        print_claims(ours, columns, args.trials)


if __name__ == "__main__":
    main()
