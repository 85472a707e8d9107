"""Plots regret against the budget of steps, on honest curves.

python -m tests.benchmarks.step_plot FOLDER FILE
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

from tests.benchmarks.curves import regrets
from tests.benchmarks.kept import add_seed_options
from tests.benchmarks.markdown import mean_and_error, print_header, print_row

BUDGETS = (300, 1000, 3000)


def steps_to_reach(regret, means):
    """Interpolated in the logarithm of the steps."""
    if regret >= means[0]:
        return f"under {BUDGETS[0]}"
    if regret < min(means):
        return f"over {BUDGETS[-1]}"
    falling = np.minimum.accumulate(means)
    return f"{np.exp(np.interp(-regret, -falling, np.log(BUDGETS))):.0f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("output")
    add_seed_options(parser, seeds=8)
    args = parser.parse_args()
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    for axes, suite in zip(figure.subplots(1, 2, sharey=True), ["lcbench", "taskset"], strict=True):
        print_header(suite, *BUDGETS)
        means = {}
        for player in "robusttune-full", "random-halving", "robusttune":
            found = np.array([regrets(args, player, "clean", suite, steps) for steps in BUDGETS])
            means[player], errors = found.mean(axis=1), found.std(axis=1) / found.shape[1] ** 0.5
            axes.errorbar(BUDGETS, means[player], errors, marker="o", capsize=3, label=player)
            print_row(player, *map(mean_and_error, found))
        reached = (steps_to_reach(r, means["robusttune"]) for r in means["robusttune-full"])
        print_row("steps to the regret of full runs", *reached)
        axes.set(title=suite, xscale="log", xlabel="steps in all", ylim=(0, 100))
        axes.set_xticks(BUDGETS, map(str, BUDGETS))
        axes.minorticks_off()
    figure.axes[0].set_ylabel("regret of the pick")
    figure.axes[0].legend()
    figure.savefig(args.output, dpi=100)


if __name__ == "__main__":
    main()
