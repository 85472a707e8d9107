"""Plots regret against trials on the tables, with honest and with corrupt scores, beside the peers.

python -m tests.benchmarks.lead_plot docs/lead.png

Each point is a study of its own, and the tuners know its budget. GPSampler is slow and needs torch,
so the plot shows only those of its games that are kept.
"""

import argparse
import itertools
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from robusttune.common.markup import counted
from tests.benchmarks.game import SUITES, play
from tests.benchmarks.kept import Game, add_seed_options, kept_results, play_all, seeds_of
from tests.benchmarks.markdown import print_header, print_row
from tests.benchmarks.threats import CORRUPT

PANELS = {"Honest scores": ("clean",), "Corrupt scores": CORRUPT}
# The least budget at which each is played. A fifth of it must pay for retesting seven finalists.
PLAYED_FROM = {"robusttune": 1, "tpe": 1, "tpe-retest": 35}
STYLES = {
    "robusttune": {"label": "robusttune", "color": "#0072b2", "fmt": "o-", "linewidth": 2.5},
    "tpe": {"label": "Optuna's default (TPE)", "color": "#d55e00", "fmt": "s-"},
    "tpe-retest": {"label": "TPE, retesting its finalists", "color": "#e69f00", "fmt": "s--"},
    "gp": {"label": "Optuna's GPSampler", "color": "#009e73", "fmt": "D"},
    "gp-retest": {"label": "GPSampler, retesting its finalists", "color": "#cc79a7", "fmt": "D"},
}


class Point(NamedTuple):
    """The mean regret of one player at one budget."""

    trials: int
    mean: float
    error: float
    seeds: int


def measure(threats, budgets, seeds, jobs):
    """Return each player's points."""
    kept, lines = kept_results(), {}
    for player, trials in itertools.product(STYLES, budgets):
        fields = itertools.product([player], threats, SUITES["tables"], [trials], seeds)
        games = list(itertools.starmap(Game, fields))
        if trials >= PLAYED_FROM.get(player, np.inf):
            results = play_all(play, games, jobs)
        else:
            results = {game: kept[game] for game in games if game in kept}
        if regrets := [result["regret"] for result in results.values()]:
            error = np.std(regrets) / np.sqrt(len(regrets))
            point = Point(trials, np.mean(regrets), error, len({game.seed for game in results}))
            lines.setdefault(player, []).append(point)
    return lines


def print_table(title, budgets, lines):
    print_header(title, *budgets)
    for player, line in lines.items():
        cells = {point.trials: f"{point.mean:.1f} ± {point.error:.1f}" for point in line}
        print_row(player, *(cells.get(trials, "") for trials in budgets))
    print()


def plot(panels, budgets, path):
    """The legend gives each player's number of seeds, so that no caption can go stale."""
    figure, handles = Figure(figsize=(8.4, 4.2), layout="constrained"), {}
    for axes, title in zip(figure.subplots(1, len(panels), sharey=True), panels, strict=True):
        for player, line in panels[title].items():
            trials, means, errors, seeds = np.array(line).T
            if len(line) == 1:  # a little to the right, where it covers no line's end
                trials *= 1.05
            label = f"{STYLES[player]['label']}, {counted(int(seeds.min()), 'seed')}"
            style = STYLES[player] | {"label": label}
            handles[player] = axes.errorbar(trials, means, errors, capsize=3, **style)
        axes.set(title=title, xscale="log", xlabel="trials")
        axes.set_xticks(budgets, map(str, budgets))
        axes.minorticks_off()
        axes.grid(axis="y", color="0.9")
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set(ylabel="regret of the pick (lower is better)", ylim=(0, None))
    figure.legend(handles=[*handles.values()], loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output")
    parser.add_argument("--trials", type=int, nargs="+", default=[20, 50, 150])
    add_seed_options(parser, seeds=3)
    args = parser.parse_args()
    panels = {}
    for title, threats in PANELS.items():
        panels[title] = measure(threats, args.trials, seeds_of(args), args.jobs)
        print_table(title, args.trials, panels[title])
    plot(panels, args.trials, args.output)


if __name__ == "__main__":
    main()
