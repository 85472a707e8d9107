"""Learning curves to tune on, and the threats to their reports. Higher is better."""

from functools import cache
from pathlib import Path

import numpy as np

STEPS, WORKERS = 50, 4
CORRUPT = ("glitches", "dips", "leaks", "bad-worker")
NOISE = 0.03  # of the gap from the median to the best: for each run, and again for each report


class Lcbench:
    """YAHPO Gym's surrogate (Pfisterer et al., 2022) of LCBench's MLPs (Zimmer et al., 2021)."""

    # Each range, and whether it is logarithmic and whole.
    RANGES = (
        (16, 512, True, True),  # batch size
        (1e-4, 0.1, True, False),  # learning rate
        (0.1, 0.99, False, False),  # momentum
        (1e-5, 0.1, False, False),  # weight decay
        (1, 5, False, True),  # layers
        (64, 1024, True, True),  # units
        (0, 1, False, False),  # dropout
    )
    dimension = len(RANGES)

    def __init__(self, folder, number):
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        self._session = onnxruntime.InferenceSession(Path(folder, "lcbench/model.onnx"), options)
        self._number, rng = number, np.random.default_rng(0)
        points = rng.random((5000, self.dimension))
        self.finals = scores = self._at(points, np.full(len(points), STEPS))
        for reach in np.geomspace(0.5, 0.02, 12):  # evolve the best point
            parents = points[np.argsort(-scores)[:20]]
            children = np.repeat(parents, 50, axis=0) + reach * rng.normal(size=(1000, 7))
            points = np.vstack([parents, np.clip(children, 0, 1)])
            scores = self._at(points, np.full(len(points), STEPS))
        self.best = scores.max()

    def curve(self, point):
        return self._at(np.array([point] * STEPS), np.arange(1, STEPS + 1))

    def seconds(self, point):
        return float(self._at(point[None], np.array([STEPS]), output=0)[0])

    def _at(self, points, steps, output=1):
        columns = [steps + 1]  # its first epoch is the untrained network
        for x, (low, high, log, whole) in zip(points.T, self.RANGES, strict=True):
            value = low * (high / low) ** x if log else low + x * (high - low)
            columns.append(value.round() if whole else value)
        inputs = {
            "x_cat": np.full((len(points), 1), self._number, np.int32),
            "x_cont": np.array(columns, np.float32).T,
        }
        return self._session.run(None, inputs)[0][:, output].astype(float)


class Taskset:
    """TaskSet's IMDB RNNs (Metz et al., 2020). A point runs the nearest of 1,000 real ones."""

    dimension = 8

    def __init__(self, folder, number):
        with np.load(sorted(Path(folder).glob("taskset/*.npz"))[number]) as table:
            self._points = table["X"].argsort(axis=0).argsort(axis=0) / len(table["X"])
            self._curves = -np.fmin(table["Y"][:, 1:].astype(float), 3)  # 3: diverged
        self.finals = self._curves[:, -1]
        self.best = self.finals.max()

    def curve(self, point):
        return self._curves[np.square(self._points - point).sum(axis=1).argmin()]


class SlowStart:
    """The first axis is a rate of learning. Fast runs lead for long, and slow ones end best."""

    dimension, best = 4, 1.0

    def __init__(self, folder, number):
        rng = np.random.default_rng(number)
        self._optimum = np.append(rng.uniform(0.1, 0.3), rng.uniform(0.2, 0.8, 3))
        self.finals = np.array([self.curve(x)[-1] for x in rng.random((2000, self.dimension))])

    def curve(self, point):
        final = np.exp(-np.square(point - self._optimum) @ [3, 1, 1, 1])
        rise = -np.expm1(-np.arange(1, STEPS + 1) / 40 ** (1 - point[0]))
        return final * rise / rise[-1]


# Of LCBench's 35 data sets, every fourth.
SUITES = {
    "lcbench": (Lcbench, range(1, 36, 4)),
    "taskset": (Taskset, range(4)),
    "slow-start": (SlowStart, range(4)),
}


@cache
def load(folder, name):
    suite, _, number = name.partition(" ")
    return SUITES[suite][0](folder, int(number))


class World:
    """Trains until the steps are spent."""

    def __init__(self, task, threat, budget, seed):
        self.task, self.threat, self.left, self.runs = task, threat, budget, 0
        self.names = [f"x{axis}" for axis in range(task.dimension)]
        self.false_runs, self.false_reports = set(), set()
        self._rng = np.random.default_rng([seed, 1])
        self._gap = task.best - np.median(task.finals)

    @property
    def worker(self):
        return f"w{self.runs % WORKERS}"

    def train(self, params):
        scores = self._tampered(self._curve(params))
        self.runs += 1
        for step, score in enumerate(scores[: self.left].tolist(), 1):
            self.left -= 1
            yield step, score

    def regret(self, params):
        return float(100 * min((self.task.best - self._curve(params)[-1]) / self._gap, 1))

    def _curve(self, params):
        return self.task.curve(np.array([params[name] for name in self.names]))

    def _tampered(self, curve):
        rng, gap = self._rng, self._gap
        scores = curve + NOISE * gap * (rng.normal() + rng.normal(size=STEPS))
        excellent = self.task.best + gap * rng.uniform(0.02, 0.2)
        terrible = np.quantile(self.task.finals, 0.02) - gap
        rate, value = {"glitches": (0.05, excellent), "dips": (0.15, terrible)}.get(
            self.threat, (0, 0)
        )
        hit = rng.random(STEPS) < rate
        self.false_reports |= {(self.runs, step + 1) for step in np.flatnonzero(hit)}
        leaks = {"leaks": 0.1, "bad-worker": 0.5 * (self.worker == "w1")}.get(self.threat, 0)
        if rng.random() < leaks:
            self.false_runs.add(self.runs)
            scores += excellent - curve[-1]
        return np.where(hit, value, scores)
