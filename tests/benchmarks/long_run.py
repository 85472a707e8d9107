"""Whether a noisy study keeps improving: `bowl` in 4 parameters, with noise of sd 0.1.

python -m tests.benchmarks.long_run robusttune

One study without `n_trials` is read as it grows. Regret and the interval's width are in
thousandths of the loss. Of the lies, half are below the best loss and half above the worst.
"""

import argparse
import itertools
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import robusttune as rt
from tests.benchmarks.faults import NOISY_BOWL
from tests.benchmarks.kept import add_seed_options, seeds_of
from tests.benchmarks.markdown import mean_and_error, print_header, print_row
from tests.benchmarks.switches import SWITCHES, switched_off
from tests.benchmarks.threats import WORKERS
from tests.fixtures.awkward import World

SIZES = (100, 300, 1000, 3000)
BEST = -0.1


def play(player, lies, seed):
    """Regret, width and whether the interval held, at each size."""
    world, chance = World(NOISY_BOWL, SIZES[-1], seed), np.random.default_rng([seed, 17])
    rows = []
    with switched_off(player):
        tuner = rt.Tuner(world.space, "maximize", seed=seed)
        for turn in range(SIZES[-1]):
            trial = tuner.ask(f"w{turn % WORKERS}")
            score = world(trial.params, turn % WORKERS)
            if chance.random() < lies:
                score = chance.choice([0.2, -1.2]) + 0.3 * chance.random()
            tuner.tell(trial, score)
            if turn + 1 in SIZES:
                best = tuner.recommend()
                (low, high), truth = best.interval, world.mean(best.params)
                rows.append((1000 * (BEST - truth), 1000 * (high - low), low <= truth <= high))
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("players", nargs="+", choices=["robusttune", *SWITCHES])
    add_seed_options(parser, seeds=5)
    args = parser.parse_args()
    print_header("", "Lies", "", *SIZES)
    with ProcessPoolExecutor(args.jobs) as pool:
        for player, lies in itertools.product(args.players, (0, 0.1)):
            games = itertools.product([player], [lies], seeds_of(args))
            regret, width, held = np.array(list(pool.map(play, *zip(*games, strict=True)))).T
            print_row(player, f"{lies:.0%}", "regret", *map(mean_and_error, regret))
            print_row("", "", "width", *map(mean_and_error, width))
            print_row("", "", "held", *(f"{share:.0%}" for share in held.mean(axis=1)))


if __name__ == "__main__":
    main()
