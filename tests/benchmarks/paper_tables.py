"""Reproduces the paper's strong and weak tables and its regret plots.

python -m tests.benchmarks.paper_tables [--repetitions 20] [--plot docs/regret.png]
"""

import argparse
import gc
import itertools
import math
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import robusttune as rt
from robusttune.bandits import make_bandit
from tests.benchmarks.published import PUBLISHED
from tests.fixtures.attacks import ATTACKS, NOISE, play_bandit, play_tuner
from tests.fixtures.rewards import INSTANCES

ALGORITHMS = ("zooming", "rmel", "bob")
CLEAN = (True, "oracle", 0)
ATTACKED = list(itertools.product([True, False], ["oracle", "garcelon"], [3000, 4500]))
UPWARD = [(True, "upward", 3000), (True, "steady-upward", 3000)]
CURVE_POINTS = 100


def regret_curve(algorithm, constants, name, strong, attack, budget, seed):
    gc.collect()
    instance = INSTANCES[name]
    rounds = 50_000 if instance.dimension == 1 else 60_000
    adversary = ATTACKS[attack](instance, budget, seed, strong)
    if constants == "paper":  # as in the paper's experiments, BoB does not restart
        options = {"horizon": rounds, "sigma": NOISE, "delta": 0.01, "restart": False}
        bandit = make_bandit(algorithm, instance.dimension, constants="paper", seed=seed, **options)
        regrets = play_bandit(bandit, adversary, rounds, seed)
    else:
        space = {f"x{axis}": rt.Float(0, 1) for axis in range(instance.dimension)}
        tuner = rt.Tuner(
            space, "maximize", n_trials=rounds, seed=seed, algorithm=algorithm, guided=False
        )
        regrets = play_tuner(tuner, adversary, rounds, seed)
    return regrets[rounds // CURVE_POINTS - 1 :: rounds // CURVE_POINTS]


def measure(seeds, jobs):
    """Curves by (algorithm, constants, function, strong, attack, budget)."""
    cells = [
        (algorithm, constants, name, *threat)
        for algorithm, constants, name in itertools.product(
            ALGORITHMS, ["practical", "paper"], INSTANCES
        )
        if (algorithm, constants) != ("zooming", "practical")
        for threat in [CLEAN, *ATTACKED, *UPWARD]
        if threat not in UPWARD or constants == "practical" or algorithm == "zooming"
    ]
    runs = [(*cell, seed) for cell in cells for seed in seeds]
    # Collecting once a run instead of all along saves a third of the time.
    with ProcessPoolExecutor(jobs, initializer=gc.disable) as pool:
        curves = np.array(list(pool.map(regret_curve, *zip(*runs, strict=True))))
    return dict(zip(cells, curves.reshape(len(cells), len(seeds), -1), strict=True))


def figure(curves):
    if curves is None:
        return "–"
    return f"{curves[:, -1].mean():,.0f} ± {curves[:, -1].std() / math.sqrt(len(curves)):,.0f}"


def print_tables(curves):
    ratios = {algorithm: [] for algorithm in ALGORITHMS}
    print("| Algorithm | Function | Attack | C | Paper | Ours, its constants | Ours, practical |")
    print("|---|---|---|--:|--:|--:|--:|")
    for algorithm, name, threat in itertools.product(ALGORITHMS, INSTANCES, [CLEAN, *ATTACKED]):
        strong, attack, budget = threat
        published = PUBLISHED[algorithm, name][[CLEAN, *ATTACKED].index(threat)]
        exact, practical = (
            curves.get((algorithm, c, name, *threat)) for c in ("paper", "practical")
        )
        label = f"{'strong' if strong else 'weak'} {attack}" if budget else "none"
        print(
            f"| {algorithm} | {name} | {label} | {budget:,} | {published:,.0f} "
            f"| {figure(exact)} | {figure(practical)} |"
        )
        if practical is not None:
            ratios[algorithm].append(practical[:, -1].mean() / published)
        elif strong and name != "two-dim":
            ratios[algorithm].append(exact[:, -1].mean() / published)
    print()
    for algorithm, values in ratios.items():
        mean = np.exp(np.log(values).mean())
        print(
            f"{algorithm}: ours / paper {mean:.2f} (geometric mean), "
            f"{min(values):.2f} to {max(values):.2f}"
        )
    print(
        "\n| Function | Attack | Classic Zooming | Practical RMEL | Practical BoB |"
        "\n|---|---|--:|--:|--:|"
    )
    for name, threat in itertools.product(INSTANCES, UPWARD):
        row = (figure(curves[*player, name, *threat]) for player in PLOTTED)
        print(f"| {name} | {threat[1]} | {' | '.join(row)} |")


PLOTTED = {
    ("zooming", "paper"): "tab:blue",
    ("rmel", "practical"): "tab:green",
    ("bob", "practical"): "tab:red",
}


def plot(curves, path):
    from matplotlib.figure import Figure

    page = Figure(figsize=(11, 6), layout="constrained")
    panels = page.subplots(2, 3).flat
    for axes, (attack, name) in zip(
        panels, itertools.product(["oracle", "garcelon"], INSTANCES), strict=True
    ):
        rounds = np.linspace(0, 60_000 if name == "two-dim" else 50_000, CURVE_POINTS + 1)[1:]
        for (player, colour), (budget, style) in itertools.product(
            PLOTTED.items(), [(0, ":"), (3000, "--"), (4500, "-")]
        ):
            mean = curves[*player, name, *((True, attack, budget) if budget else CLEAN)].mean(
                axis=0
            )
            axes.plot(rounds, mean, style, color=colour, label=f"{' '.join(player)}, C = {budget}")
        axes.set(title=f"{name}, strong {attack}", xlabel="round", ylabel="cumulative regret")
    page.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    page.savefig(path, dpi=80)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repetitions", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--plot")
    args = parser.parse_args()
    curves = measure(range(args.first_seed, args.first_seed + args.repetitions), args.jobs)
    print_tables(curves)
    if args.plot:
        plot(curves, args.plot)


if __name__ == "__main__":
    main()
