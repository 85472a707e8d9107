"""The models of all of a study's measures, on the same arms.

Each measure has its own fits. Those hold different arms once one leaves out an outage, or merges
the scores of a long study. Then each model is laid again through the scores that matter to all.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from robusttune.common.arrays import Array, Indices
from robusttune.engine.observations import later_repeats
from robusttune.engine.surrogate.fits import Fit, Fits, Refits
from robusttune.engine.surrogate.model import Model
from robusttune.engine.surrogate.warp import Warp
from robusttune.engine.utility import Utility
from robusttune.measures import Measure

WHOLE_UP_TO = 200  # scores; of more, the models have these:
LATEST = 25  # configurations
AT_RANDOM = 25
NEAR_FRONT = 75
REPEATS = 6  # of each configuration
FRONT_DIRECTIONS = 150

Fitter = TypeVar("Fitter", Fits, Refits)


class Surfaces(Generic[Fitter]):
    def __init__(self, measures: list[Measure], fits: list[Fitter]) -> None:
        self.measures = measures
        self.fits: list[Fitter] = fits
        self._telling: tuple[Fit, Indices] | None = None

    def current(self, revised: bool) -> list[Fit]:
        """A sole objective keeps its own model, unless a limit bars its good scores."""
        fits: list[Fit] = [each.current(revised) for each in self.fits]
        rows: Indices = fits[0].model.scores.rows
        if all(np.array_equal(fit.model.scores.rows, rows) for fit in fits[1:]):
            return fits
        if not (fits[0].log.traits.is_on_front or self._is_limit_active(fits)):
            return [fits[0], *(_on_rows(fit, rows) for fit in fits[1:])]
        # They change with the fits, and depend on those alone.
        if not self._telling or self._telling[0] is not self.fits[0].last_fit():
            last = [each.last_fit() for each in self.fits]
            self._telling = last[0], _telling_rows(self.measures, last)
        rows = np.append(self._telling[1], np.arange(self._telling[0].size, fits[0].size))
        counted = rows[np.all([fit.levels.counts(rows) for fit in fits], axis=0)]
        return [_on_rows(fit, counted if len(counted) else rows) for fit in fits]

    def _is_limit_active(self, fits: list[Fit]) -> bool:
        scores = np.array(fits[0].log.values)
        is_good = scores >= np.sort(scores)[len(scores) // 2]
        for measure, fit in zip(self.measures, fits, strict=True):
            values, (low, high) = np.array(fit.log.values), limits_of(measure, 0)
            if (is_good & ((values < low) | (values > high))).any():
                return True
        return False


def limits_of(measure: Measure, level: float) -> Array:
    """Return the measure's limits, signed and levelled like the scores."""
    return np.sort(measure.sign * np.array([measure.low, measure.high]) - level)


def limit_rewards(measure: Measure, level: float, warp: Warp) -> Array:
    """Return the measure's limits as rewards. An open end stays open."""
    limits = limits_of(measure, level)
    return np.where(np.isfinite(limits), warp.rewards(limits), limits)


def _on_rows(fit: Fit, rows: Indices) -> Fit:
    model = Model(fit.scores(rows), fit.model.kernel, fit.trust.only(rows), warp=fit.model.warp)
    return replace(fit, model=model, origin=fit)


def _telling_rows(measures: list[Measure], fits: list[Fit]) -> Indices:
    """Choose the rows of a long study: the latest scores of the configurations on and near the
    front, of the latest configurations, and of a few others."""
    rows = np.arange(fits[0].size)
    if len(rows) <= WHOLE_UP_TO:
        return rows
    scores, objectives, is_sound = fits[0].log.select(rows), [], True
    for measure, fit in zip(measures, fits, strict=True):
        means = scores.total(fit.trust.expected) / scores.counts
        low, high = limit_rewards(measure, fit.level, fit.model.warp)
        is_believed = scores.total(fit.trust.honest * fit.levels.counts(rows)) > 0.5
        is_sound &= is_believed & (low <= means) & (means <= high)
        objectives += [means] * measure.is_objective
    rng, means = np.random.default_rng(len(rows)), np.array(objectives)
    chosen = [scores.arms[-LATEST:], rng.choice(len(scores.configs), AT_RANDOM)]
    for is_wanted in is_sound, is_sound & (scores.counts > 1):
        arms = np.flatnonzero(is_wanted)
        chosen.append(arms[_near_front(means[:, arms], rng)])
    is_kept = np.isin(scores.arms, np.concatenate(chosen))
    return rows[is_kept & (later_repeats(scores.arms) < REPEATS)]


def _near_front(means: Array, rng: np.random.Generator) -> Indices:
    """Choose the best point in each of many directions, and then those that trail the least."""
    if means.shape[1] <= NEAR_FRONT:
        return np.arange(means.shape[1])
    weights = rng.exponential(size=(len(means), FRONT_DIRECTIONS))
    rough = (means.T @ weights).argmax(axis=0)
    along = Utility(means[:, rough], np.median(means, axis=1), rng, FRONT_DIRECTIONS).reaches(means)
    return np.argsort(-(along - along.max(axis=0)).max(axis=1), kind="stable")[:NEAR_FRONT]
