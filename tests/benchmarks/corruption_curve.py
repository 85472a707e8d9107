"""Plots regret against the share of false scores.

python -m tests.benchmarks.corruption_curve docs/corruption.png
"""

import itertools
import sys

import numpy as np
from matplotlib.figure import Figure

from tests.benchmarks.arena import column
from tests.benchmarks.game import SUITES, play
from tests.benchmarks.kept import Game, play_all
from tests.benchmarks.markdown import mean_and_error, print_header, print_row
from tests.benchmarks.threats import SHARES

SEEDS = range(9000, 9002)


def main(path):
    figure = Figure(figsize=(6.5, 3.6), layout="constrained")
    axes = figure.subplots()
    print_header("", *SHARES)
    for player in "tpe", "tpe-retest", "robusttune":
        games = itertools.starmap(
            Game, itertools.product([player], SHARES, SUITES["tables"], [150], SEEDS)
        )
        results = play_all(play, list(games), jobs=2)
        regrets = np.array([column(results, [share], "regret") for share in SHARES])
        errors = regrets.std(axis=1) / np.sqrt(regrets.shape[1])
        percents = [int(share.partition("-")[2]) for share in SHARES]
        axes.errorbar(percents, regrets.mean(axis=1), errors, marker="o", capsize=3, label=player)
        print_row(player, *map(mean_and_error, regrets))
    axes.set(
        xlabel="false scores (%)", ylabel="regret of the pick", xticks=percents, ylim=(0, None)
    )
    axes.legend()
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main(sys.argv[1])
