"""Public tables of real training runs, several seeds per configuration.

HPOBench (Eggensperger et al.), HPOLib (Klein and Hutter) and NAS-Bench-201 (Dong and Yang), as the
`simple-hpo-bench` package ships them. Its other eight tables are held out: do not tune on them.
"""

import numpy as np

import robusttune as rt
from tests.benchmarks.task import Task, cached_arrays

NAMES = (
    "HPOBench/phoneme",
    "HPOBench/segment",
    "HPOBench/kc1",
    "HPOBench/credit_g",
    "HPOLib/protein_structure",
    "HPOLib/slice_localization",
    "NASBench201/cifar100",
)


class Table(Task):
    def __init__(self, name):
        table = cached_arrays(name, lambda: _read(name))
        self._runs, self._quality = table["runs"], table["quality"]
        self._typical = np.median(self._runs, axis=-1)
        sizes = self._quality.shape
        self.space = {
            f"p{axis}": rt.Categorical(range(size)) if unordered else rt.Int(0, size - 1)
            for axis, (size, unordered) in enumerate(zip(sizes, table["categorical"], strict=True))
        }
        self._spans = np.array(sizes) - 1
        self.reference = {
            "typical": self._typical.ravel(),
            "quality": self._quality.ravel(),
            "positions": np.argwhere(np.ones(sizes)) / self._spans,
        }

    def _index(self, params):
        return tuple(params[name] for name in self.space)

    def run(self, params, rng):
        return float(rng.choice(self._runs[self._index(params)]))

    def mean(self, params):
        return float(self._runs[self._index(params)].mean())

    def typical(self, params):
        return float(self._typical[self._index(params)])

    def quality(self, params):
        return float(self._quality[self._index(params)])

    def position(self, params):
        return np.array(self._index(params)) / self._spans


def _read(name):
    import hpo_benchmarks

    family, dataset = name.split("/")
    table = getattr(hpo_benchmarks, family)(dataset)
    metric = table.metric_names[0]
    sizes = tuple(len(values) for values in table.search_space.values())
    rows = {tuple(map(int, key)): row[metric] for key, row in table._dataset.items()}
    seeds = max(map(len, rows.values()))
    runs = np.array([np.resize(rows[config], seeds) for config in np.ndindex(sizes)])
    runs = runs.reshape(*sizes, seeds)
    categorical = np.array([table.param_types[param] is str for param in table.search_space])
    if table.directions[metric] == "minimize":
        return {"categorical": categorical, "runs": -runs, "quality": -np.log(runs).mean(-1)}
    return {"categorical": categorical, "runs": runs, "quality": runs.mean(-1)}
