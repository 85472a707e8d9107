"""A tuning task whose truth is known. Higher scores are better."""

from functools import cache, cached_property
from pathlib import Path

import numpy as np

from robusttune.space import Space

CACHE = Path.home() / ".cache" / "robusttune-benchmarks"


class Task:
    """Subclasses give `space`, `run`, `mean` and `reference`."""

    space: dict

    def typical(self, params):
        return self.mean(params)

    def quality(self, params):
        """What regret is measured on: the mean score, or minus the log of a loss."""
        return self.mean(params)

    @cached_property
    def box(self):
        return Space(self.space)

    def sample(self, count):
        points = np.random.default_rng(0).random((count, len(self.space))).tolist()
        return [self.box.params_of(self.box.codes_at(point)) for point in points]

    def position(self, params):
        return np.array(self.box.point_of(self.box.codes_of(params)))

    @cache  # noqa: B019  (tasks live as long as the process)
    def score_at(self, quantile):
        return float(np.quantile(self.reference["typical"], quantile))

    @property
    def gap(self):
        """From the median configuration's typical score to the best."""
        return self.score_at(1) - self.score_at(0.5)

    @cached_property
    def _best_and_median(self):
        return self.reference["quality"].max(), np.median(self.reference["quality"])

    def regret(self, params):
        """0 for the best configuration, 100 for the median one or any worse."""
        best, median = self._best_and_median
        return 100 * min(1.0, (best - self.quality(params)) / (best - median))

    def describe(self, configurations):
        """The reference, from configurations that stand for the whole space."""
        return {
            "typical": np.array([self.typical(params) for params in configurations]),
            "quality": np.array([self.quality(params) for params in configurations]),
            "positions": np.array([self.position(params) for params in configurations]),
        }


def cached_arrays(name, compute):
    path = CACHE / f"{name.replace('/', '-')}.npz"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{np.random.default_rng().integers(2**62)}.npz")
        np.savez(partial, **compute())
        partial.replace(path)
    with np.load(path) as saved:
        return dict(saved)
