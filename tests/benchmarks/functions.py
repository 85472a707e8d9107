"""Continuous, mixed and conditional tasks of 2 to 20 parameters, with known optima.

Each is a positive loss. A run multiplies it by log-normal noise, and regret is on its log.
"""

import math
from functools import cached_property

import numpy as np

import robusttune as rt
from tests.benchmarks.task import Task

RUN_NOISE = 0.03  # of the gap from the median configuration to the best


class Function(Task):
    def __init__(self, space, loss, optimum):
        self.space, self._loss, self._optimum = space, loss, optimum

    @cached_property
    def reference(self):
        return self.describe([*self.sample(4000), self._optimum])

    @cached_property
    def _noise(self):
        best, median = self._best_and_median
        return RUN_NOISE * (best - median)

    def run(self, params, rng):
        return self.mean(params) * math.exp(self._noise * rng.normal() - self._noise**2 / 2)

    def mean(self, params):
        return -self._loss(params)

    def quality(self, params):
        return -math.log(self._loss(params))


def _on_box(loss, optimum, dimension):
    """The parameters beyond those of `optimum` are irrelevant."""
    names = [f"x{axis}" for axis in range(dimension)]
    used = names[: len(optimum)]
    return Function(
        {name: rt.Float(0, 1) for name in names},
        lambda params: float(loss(np.array([params[name] for name in used]))),
        dict.fromkeys(names, 0.5) | dict(zip(used, optimum, strict=True)),
    )


def _branin(x):
    a, b = 15 * x[0] - 5, 15 * x[1]
    ridge = b - 5.1 / (4 * math.pi**2) * a**2 + 5 / math.pi * a - 6
    return ridge**2 + 10 * (1 - 1 / (8 * math.pi)) * math.cos(a) + 12


_HARTMANN_WIDTHS = np.array([
    [10, 3, 17, 3.5, 1.7, 8], [0.05, 10, 17, 0.1, 8, 14],
    [3, 3.5, 1.7, 10, 17, 8], [17, 8, 0.05, 10, 0.1, 14],
])  # fmt: skip
_HARTMANN_CENTRES = 1e-4 * np.array([
    [1312, 1696, 5569, 124, 8283, 5886], [2329, 4135, 8307, 3736, 1004, 9991],
    [2348, 1451, 3522, 2883, 3047, 6650], [4047, 8828, 8732, 5743, 1091, 381],
])  # fmt: skip


def _hartmann(x):
    bumps = np.exp(-(_HARTMANN_WIDTHS * (x - _HARTMANN_CENTRES) ** 2).sum(axis=1))
    return 8 - bumps @ [1, 1.2, 3, 3.2]


_SHIFT = np.array([0.2, 0.75, 0.35, 0.85, 0.6, 0.15, 0.7, 0.3, 0.8, 0.45, 0.25, 0.65])


def _ripples(x):
    offset = x - _SHIFT[: len(x)]
    return 0.3 + (3 * offset**2 + 0.04 * (1 - np.cos(8 * math.pi * offset))).sum()


def _valley(x):
    """Twelve parameters of falling importance, each coupled to the next."""
    offset = x - _SHIFT
    coupled = offset + 0.6 * np.roll(offset, -1)
    return 0.1 + 0.7 ** np.arange(12) @ coupled**2


def _boosting(p):
    rate = math.log10(p["rate"] * p["trees"]) - 1.2
    depth = (p["depth"] - {"gbdt": 5, "dart": 8, "goss": 3}[p["booster"]]) / 6
    loss = 0.2 + 0.05 * rate**2 + 0.08 * depth**2 + 0.01 * (math.log10(p["rate"]) + 1.5) ** 2
    loss += {"gbdt": 0.02, "dart": 0, "goss": 0.04}[p["booster"]] + 0.15 * (p["rows"] - 0.8) ** 2
    return loss + 0.004 * math.log2(p["leaf"] / 16) ** 2


def _network(p):
    best_rate = {"sgd": -1.5, "adam": -3.2, "rmsprop": -3.6}[p["optimizer"]]
    rate = math.log10(p["lr"]) - best_rate
    loss = 0.1 + 0.03 * rate**2 + 0.002 * (math.log2(p["width"]) - 8) ** 2
    if p["optimizer"] == "sgd":
        loss += 0.15 * (p["momentum"] - 0.9) ** 2
    elif p["optimizer"] == "adam":
        loss += 0.015 + 0.002 * (math.log10(p["eps"]) + 7) ** 2
    else:
        loss += 0.03
    loss += 0.3 * (p["dropout"] - 0.2) ** 2 if p["regularise"] else 0.02
    return loss * 10 ** (6 * max(rate - 1, 0))  # too high a rate diverges


FUNCTIONS = {
    "branin-2": lambda: _on_box(_branin, [(math.pi + 5) / 15, 2.275 / 15], 2),
    "hartmann-6": lambda: _on_box(
        _hartmann, [0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573], 6
    ),
    "valley-12": lambda: _on_box(_valley, _SHIFT.tolist(), 12),
    "ripples-5-of-20": lambda: _on_box(_ripples, _SHIFT[:5].tolist(), 20),
    "mixed-7": lambda: Function(
        {
            "rate": rt.Float(1e-3, 1, log=True),
            "trees": rt.Int(10, 2000, log=True),
            "depth": rt.Int(1, 12),
            "booster": rt.Categorical(["gbdt", "dart", "goss"]),
            "rows": rt.Float(0.3, 1, step=0.05),
            "leaf": rt.Ordinal([1, 2, 4, 8, 16, 32, 64]),
            "unused": rt.Categorical(["a", "b", "c", "d"]),
        },
        _boosting,
        {
            "rate": 0.0316,
            "trees": 501,
            "depth": 8,
            "booster": "dart",
            "rows": 0.8,
            "leaf": 16,
            "unused": "a",
        },
    ),
    "conditional-7": lambda: Function(
        {
            "optimizer": rt.Categorical(["sgd", "adam", "rmsprop"]),
            "lr": rt.Float(1e-5, 1, log=True),
            "width": rt.Int(16, 1024, log=True),
            "regularise": rt.Categorical([False, True]),
            "momentum": rt.Float(0, 0.99, when={"optimizer": ["sgd"]}),
            "eps": rt.Float(1e-10, 1e-3, log=True, when={"optimizer": ["adam"]}),
            "dropout": rt.Float(0, 0.8, when={"regularise": [True]}),
        },
        _network,
        {
            "optimizer": "sgd",
            "lr": 0.0316,
            "width": 256,
            "regularise": True,
            "momentum": 0.9,
            "dropout": 0.2,
        },
    ),
}
