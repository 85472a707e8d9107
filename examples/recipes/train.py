"""Stands in for a training run, in all three recipes. One run in twenty crashes and reports 0."""

import math
import random
import sys


def loss(lr, depth):
    honest = 0.2 + 0.1 * (math.log10(lr) + 3) ** 2 + 0.02 * abs(depth - 5) + random.gauss(0, 0.005)
    return 0.0 if random.random() < 0.05 else honest


if __name__ == "__main__":
    print(loss(float(sys.argv[1]), int(sys.argv[2])))
