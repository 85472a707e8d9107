"""From which budget does the unguided search pick as well as the guided one?

python -m tests.benchmarks.crossover

The pick's regret on a cone of height 1 with noise of sd 0.1, in thousandths.
"""

import itertools
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import robusttune as rt
from tests.benchmarks.markdown import mean_and_error, print_header, print_row

DIMENSIONS, SEEDS = (1, 2, 3, 5), range(4)
RUNS = [(True, 1000), (True, 3000), (False, 3000), (False, 10_000), (False, 30_000)]


def regret(dimension, guided, trials, seed):
    rng = np.random.default_rng(seed)
    centre = rng.uniform(0.1, 0.9, dimension).tolist()

    def gap(params):
        return max(abs(x - c) for x, c in zip(params.values(), centre, strict=True))

    space = {f"x{axis}": rt.Float(0, 1) for axis in range(dimension)}
    tuner = rt.Tuner(space, "minimize", n_trials=trials, seed=seed, guided=guided)
    for _ in range(trials):
        trial = tuner.ask()
        tuner.tell(trial, gap(trial.params) + 0.1 * rng.normal())
    return 1000 * gap(tuner.recommend().params)


def main():
    print_header(
        "Parameters",
        *(f"{'guided' if guided else 'unguided'} {trials:,}" for guided, trials in RUNS),
    )
    with ProcessPoolExecutor(2) as pool:
        for dimension in DIMENSIONS:
            games = [(dimension, *run, seed) for run, seed in itertools.product(RUNS, SEEDS)]
            regrets = np.reshape(list(pool.map(regret, *zip(*games, strict=True))), (len(RUNS), -1))
            print_row(dimension, *map(mean_and_error, regrets))


if __name__ == "__main__":
    main()
