"""Where runs fail.

A failure is no score. It may mean too little memory, a refused setting or a crash by chance, and
none of those says how well the neighbours score. So failures have a process of their own, which is
fitted to +1 for each run that worked and -1 for each that failed (Rasmussen and Williams, 6.5):

    P(a run at x works) = Φ(SHARPNESS · mean(x) / sd(x))

Its own lengths show which parameters matter, and failures by chance go into its nugget.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from robusttune.common.arrays import Array, Indices, Mask, Point, best_first
from robusttune.engine.observations import ScoreLog, Scores, Traits
from robusttune.engine.surrogate.fits import line_to, sample_of
from robusttune.engine.surrogate.kernel import Embedding, Kernel, fit_kernel, prior_kernel
from robusttune.engine.surrogate.process import Normal, Process
from robusttune.space import Space

NOISE = 0.03  # the variance of an outcome
SHARPNESS = 3.0  # A regression takes a sharp edge for noise, and is too unsure on both sides.
STREAK_CHANCE = 1e-4  # below which a streak of failures is no accident
BACKOFF = 4  # the factor by which each further failure in a row lengthens a configuration's wait


class Failures:
    """Follows the runs as they end. `points` is by configuration, and grows in place."""

    def __init__(self, space: Space, points: list[Point]) -> None:
        self.log, self._prior = ScoreLog(points, Traits()), prior_kernel(Embedding(space))
        self._fit: tuple[int, Kernel] = 0, self._prior
        self._posterior: tuple[Array, Process] | None = None

    def append(self, trial: int, config: int, worker: str | None, has_failed: bool) -> None:
        self.log.append(trial, config, worker, -1 if has_failed else 1)
        self._posterior = None

    def retract(self, trial: int) -> None:
        if trial in self.log.trials:
            self.log.remove(trial)
            self._fit, self._posterior = (0, self._prior), None

    @property
    def is_failed(self) -> Mask:
        """Return which runs failed, in order of arrival."""
        return np.array(self.log.values) < 0

    @property
    def streak(self) -> int:
        """Count the latest runs that all failed, if the rate before them cannot explain it."""
        is_failed = self.is_failed
        streak = int(is_failed[::-1].argmin())
        rate = (is_failed.sum() - streak + 1) / (len(is_failed) - streak + 2)
        return streak if rate**streak < STREAK_CHANCE else 0

    def waiting(self) -> list[int]:
        """List the configurations that have failed too often and too lately to run again now."""
        configs, is_failed, found = np.array(self.log.configs), self.is_failed, []
        for config in np.flatnonzero(np.bincount(configs[is_failed]) > 1).tolist():
            rows = np.flatnonzero(configs == config)
            in_a_row = int(np.append(is_failed[rows][::-1], False).argmin())
            if len(configs) - int(rows[-1]) < BACKOFF ** (in_a_row - 1):
                found.append(config)
        return found

    def to_retry(self) -> list[int]:
        """List the configurations whose only run failed, the likeliest to work first. There are
        none once second tries have failed more often than failures were shown to be by chance."""
        runs = self.log.select(np.arange(len(self.log)))
        failed, worked = runs.total(runs.values < 0), runs.total(runs.values > 0)
        if np.sum((failed > 1) & (worked == 0)) > np.sum((failed > 0) & (worked > 0)):
            return []
        arms = best_first(self.log_chance(runs.points))
        return list(map(int, runs.configs[arms[((failed == 1) & (worked == 0))[arms]]]))

    def log_chance(self, points: Array) -> Array:
        """Return the log of the chance that a run at each of these points works."""
        if not self.is_failed.any():
            return np.zeros(len(points))
        kernel = self._kernel()
        if not self._posterior:
            runs = self._runs(len(self.log))
            scaled = kernel.scaled(runs.points)
            self._posterior = scaled, Process(kernel.among(scaled), _sites(runs))
        (scaled, process), own = self._posterior, kernel.scaled(points)
        prior = kernel.variances(own) + kernel.nugget + NOISE
        mean, variance = process.at(kernel.between(own, scaled), prior)
        return np.asarray(log_ndtr(SHARPNESS * mean / np.sqrt(variance)))

    def _kernel(self) -> Kernel:
        """The kernel is fitted at the same history lengths as that of the scores."""
        size = line_to(len(self.log))[-1]
        if size != self._fit[0]:
            runs = self._runs(size)
            # The fit starts from failures by chance, or it would explain each one by its place.
            start = replace(self._prior, nugget=float(runs.values.var()) + NOISE)
            self._fit = size, fit_kernel(start, runs.points, _sites(runs))
        return self._fit[1]

    def _runs(self, size: int) -> Scores:
        """A long history is sampled by outcome, so that a few early failures are not forgotten."""
        is_failed = self.is_failed[:size]
        rows: list[Indices] = [sample_of(np.flatnonzero(own)) for own in (is_failed, ~is_failed)]
        return self.log.select(np.union1d(*rows))


def _sites(runs: Scores) -> Normal:
    return Normal(runs.total(runs.values) / runs.counts, NOISE / runs.counts)
