"""Bare bandits: the cost of a round against PyXAB's Zooming, and how cost and regret grow with T.

python -m tests.benchmarks.bandit_scaling
"""

import random
import time
import tracemalloc

import numpy as np
from PyXAB.algos.Zooming import Zooming

from robusttune.bandits import make_bandit
from tests.benchmarks.markdown import print_header, print_row
from tests.fixtures.attacks import Oracle, play_bandit
from tests.fixtures.rewards import INSTANCES

PLANE = INSTANCES["two-dim"]
PLAYERS = [
    (algorithm, constants)
    for algorithm in ("zooming", "rmel", "bob")
    for constants in ("paper", "practical")
]
HORIZONS = (2000, 8000, 32_000)


def microseconds(step, rounds):
    gauss, start = random.Random(0).gauss, time.process_time()
    for turn in range(1, rounds + 1):
        step(turn, gauss(0, 0.1))
    return 1e6 * (time.process_time() - start) / rounds


def our_step(algorithm, constants, rounds):
    bandit = make_bandit(algorithm, 2, constants=constants, horizon=rounds, sigma=0.1)

    def step(turn, noise):
        pull = bandit.ask()
        bandit.tell(pull, PLANE.mean(pull.point) + noise)

    return step


def peak_kilobytes(player, rounds):
    tracemalloc.start()
    microseconds(our_step(*player, rounds), rounds)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1000


def regret_exponent(algorithm, constants, budget):
    """The slope of log regret against log T, under Oracle. Zooming is told the budget."""
    regrets = []
    for rounds in HORIZONS:
        options = {"constants": constants, "horizon": rounds, "sigma": 0.1}
        options["corruption_budget"] = budget
        runs = [
            play_bandit(
                make_bandit(algorithm, 1, seed=seed, **options),
                Oracle(INSTANCES["triangle"], budget, seed),
                rounds,
                seed,
            )[-1]
            for seed in range(1000, 1003)
        ]
        regrets.append(np.mean(runs))
    return np.polyfit(np.log(HORIZONS), np.log(regrets), 1)[0]


def main():
    peer = Zooming(domain=[[0, 1], [0, 1]])
    theirs = microseconds(
        lambda turn, noise: peer.receive_reward(turn, PLANE.mean(peer.pull(turn)) + noise), 50_000
    )
    print(f"PyXAB's Zooming: {theirs:.0f} µs a round")
    print_header(
        "",
        "µs at 50,000",
        "PyXAB / ours",
        "µs at 500,000",
        "kB at 2,000",
        "kB at 20,000",
        "exponent, C = 0",
        "exponent, C = 10",
    )
    for player in PLAYERS:
        short, long = (
            microseconds(our_step(*player, rounds), rounds) for rounds in (50_000, 500_000)
        )
        memory = (f"{peak_kilobytes(player, rounds):.0f}" for rounds in (2000, 20_000))
        print_row(
            ", ".join(player),
            f"{short:.1f}",
            f"{theirs / short:.1f}",
            f"{long:.1f}",
            *memory,
            *(f"{regret_exponent(*player, budget):.2f}" for budget in (0, 10)),
        )


if __name__ == "__main__":
    main()
