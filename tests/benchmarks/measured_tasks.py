"""Tasks with several measures whose truth is known. Lower is better in every measure."""

from functools import cache, cached_property

import moocore
import numpy as np

import robusttune as rt
from tests.benchmarks.task import cached_arrays

NOISE = 0.01  # of the gap from a function's median to its best


class Measured:
    """Subclasses give `space`, `names`, `run`, `truth`, `judged` and `sample`.

    `sample` has the true measures of configurations that stand for the whole space, one a row.
    """

    def judged(self, values):
        return values

    @cached_property
    def best(self):
        """Rows that include the true front."""
        return self.sample

    @cache  # noqa: B019  (tasks live as long as the process)
    def quantile(self, share):
        return np.quantile(self.sample, share, axis=0)


class Table(Measured):
    """An arena table's error or loss, and its costs. All but errors are judged by their log."""

    def __init__(self, name, *costs):
        table = cached_arrays(f"{name}-measures", lambda: _read(name))
        self.names, sizes = ["loss", *costs], table["loss"].shape[:-1]
        self._runs = np.stack([table[measure] for measure in self.names], axis=-1)
        self._means, self._is_error = self._runs.mean(axis=-2), not name.startswith("HPOLib")
        self.sample = self._means.reshape(-1, len(self.names))
        self.space = {
            f"p{axis}": rt.Categorical(range(size)) if unordered else rt.Int(0, size - 1)
            for axis, (size, unordered) in enumerate(zip(sizes, table["categorical"], strict=True))
        }

    def run(self, params, rng):
        return rng.choice(self._runs[tuple(params[name] for name in self.space)])

    def truth(self, params):
        return self._means[tuple(params[name] for name in self.space)]

    def judged(self, values):
        logs = np.log(np.maximum(values, 1e-300))
        return np.where(np.arange(len(self.names)) < self._is_error, values, logs)


def _read(name):
    import hpo_benchmarks

    family, dataset = name.split("/")
    table = getattr(hpo_benchmarks, family)(dataset)
    sizes = tuple(len(values) for values in table.search_space.values())
    rows = {tuple(map(int, key)): row for key, row in table._dataset.items()}
    found = {"categorical": np.array([table.param_types[p] is str for p in table.search_space])}
    seeds = max(len(row[table.metric_names[0]]) for row in rows.values())
    for metric in table.available_metric_names:
        runs = np.array([np.resize(rows[config][metric], seeds) for config in np.ndindex(sizes)])
        found[metric] = runs.reshape(*sizes, seeds)
    first = found[table.metric_names[0]]
    return found | {"loss": {"HPOBench": 1 - first, "NASBench201": 100 - first}.get(family, first)}


class Function(Measured):
    """On the unit box, with a little noise. `measures` takes a row for each axis."""

    def __init__(self, measures, dimension):
        self._measures, rng = measures, np.random.default_rng(0)
        self.space = {f"x{axis}": rt.Float(0, 1) for axis in range(dimension)}
        self.sample = np.array(measures(rng.random((dimension, 20_000)))).T
        self.names = [f"f{place}" for place in range(self.sample.shape[1])]
        self._noise = NOISE * (self.quantile(0.5) - self.quantile(0))

    @cached_property
    def best(self):
        """By a long evolution."""
        rng = np.random.default_rng(1)
        points = rng.random((2000, len(self.space)))
        for spread in np.geomspace(0.3, 0.002, 120):
            moves = rng.normal(size=(2000, len(self.space))) * (
                rng.random((2000, len(self.space))) < 0.4
            )
            points = np.vstack([points, (rng.choice(points, 2000) + spread * moves).clip(0, 1)])
            values = np.array(self._measures(points.T)).T
            on_front = np.flatnonzero(moocore.is_nondominated(values))
            cells = (values[on_front] / self._noise * 4.0 ** (2 - len(self.names)) * 2).round()
            order = np.argsort((values[on_front] / self._noise).sum(axis=1))
            points = points[on_front[order][np.unique(cells[order], axis=0, return_index=True)[1]]]
        return np.array(self._measures(points.T)).T

    def run(self, params, rng):
        return self.truth(params) + self._noise * rng.normal(size=len(self.names))

    def truth(self, params):
        return np.array(self._measures(np.array([params[name] for name in self.space])))


def zdt(shape):
    """Zitzler, Deb and Thiele (2000), with the optimum moved off the bounds."""

    def measures(x):
        g = 1 + 9 * np.abs(x[1:] - 0.35).mean(axis=0)
        return x[0], g * (1 - shape(x[0] / g, x[0]))

    return measures


def dtlz2(x):
    """Deb, Thiele, Laumanns and Zitzler (2002), with the optimum moved off the centre."""
    radius, (a, b) = 1 + np.square(x[2:] - 0.62).sum(axis=0), x[:2] * np.pi / 2
    return radius * np.cos(a) * np.cos(b), radius * np.cos(a) * np.sin(b), radius * np.sin(a)


def network(x):
    """Width and depth buy a lower loss with time and memory; the best rate moves with them."""
    width, depth, batch, rate, decay, _ = x
    fit = 4 * (rate - 0.3 - 0.3 * batch + 0.2 * depth) ** 2 + (decay - 0.3 - 0.3 * width) ** 2
    loss = np.exp(-2 * width - depth) + 0.5 * fit + 0.1 * batch
    return loss, 2 * width + 1.5 * depth + 2 * (1 - batch) ** 2, 2 * width + depth + 1.5 * batch


def allocation(x):
    """Diminishing returns on five things that share a budget."""
    return -np.tensordot([1, 2, 3, 2, 1], np.sqrt(x), 1), x.sum(axis=0)


TABLES = [("HPOBench/" + name, "train_time") for name in ("phoneme", "segment", "kc1", "credit_g")]
TABLES += [
    ("HPOLib/protein_structure", "train_time"),
    ("HPOLib/slice_localization", "model_size"),
    ("NASBench201/cifar100", "latency"),
]
FUNCTIONS = {
    "zdt1": (zdt(lambda ratio, x: np.sqrt(ratio)), 6),
    "zdt2": (zdt(lambda ratio, x: ratio**2), 4),
    "zdt3": (zdt(lambda ratio, x: np.sqrt(ratio) + ratio * np.sin(10 * np.pi * x)), 5),
    "network": (lambda x: network(x)[:2], 6),
    "allocation": (allocation, 5),
    "dtlz2": (dtlz2, 6),
    "network-3": (network, 6),
}
SUITES = {
    "tables": [" ".join(parts) for parts in TABLES],
    "functions-2": ["zdt1", "zdt2", "zdt3", "network", "allocation"],
    "functions-3": ["dtlz2", "network-3"],
}


@cache
def load(name):
    return Function(*FUNCTIONS[name]) if name in FUNCTIONS else Table(*name.split())
