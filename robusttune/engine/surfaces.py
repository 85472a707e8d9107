"""Each measure over the whole space, on the same configurations.

A measure's model is sharp only where its scores are good, while a front or a limit lies anywhere.
So there a second process, with another warp, is laid through the scores that the model believes.
"""

from __future__ import annotations

import sys
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from robusttune.common.arrays import Array, Indices, Mask
from robusttune.engine.observations import Scores, later_repeats
from robusttune.engine.surrogate.corruption import Trust, record_of
from robusttune.engine.surrogate.fits import Fit, Fits, Refits
from robusttune.engine.surrogate.kernel import Kernel
from robusttune.engine.surrogate.model import Model, poor_variance
from robusttune.engine.surrogate.warp import Warp
from robusttune.engine.utility import Utility
from robusttune.measures import Measure

LOW_QUANTILE = 0.17  # one standard deviation below the median
LOWER = 2.0  # in rewards: how much further down than in the usual model scores stay sharp
BLIND_SCORES = 12  # the first ones, which still stand for the whole space
LINEAR_GAPS = 4.0  # how far the warp around a limit is linear, in gaps of the nearer values
WHOLE_UP_TO = 200  # scores; of more, a surface has these:
LATEST = 25  # configurations
AT_RANDOM = 25
NEAR_FRONT = 75
REPEATS = 6  # of each configuration
FRONT_DIRECTIONS = 150

Fitter = TypeVar("Fitter", Fits, Refits)


class WideModel(Model):
    def vagueness(self, rewards: Array) -> Array:
        return poor_variance(rewards + LOWER)


class Surfaces(Generic[Fitter]):
    def __init__(self, measures: list[Measure], fits: list[Fitter]) -> None:
        self.measures = measures
        self.fits: list[Fitter] = fits
        self._is_front = sum(measure.is_objective for measure in measures) > 1
        self._at_fit: tuple[Fit, Indices, dict[int, Kernel]] | None = None

    def current(self, revised: bool) -> list[tuple[Fit, Model]]:
        """By measure. A sole objective keeps its own model, unless a limit bars its good scores."""
        fits = sharing_records([each.current(revised) for each in self.fits])
        found, rows = [(fits[0], fits[0].model)], fits[0].model.scores.rows
        if self._is_front or self._is_limit_active(fits):
            last, kept, _ = self._last_fit()
            found, rows = [], np.append(kept, np.arange(last.size, fits[0].size))
        for place, fit in list(enumerate(fits))[len(found) :]:
            found.append((fit, self._surface(place, fit, rows, self._kernel(place))))
        return found

    def _is_limit_active(self, fits: list[Fit]) -> bool:
        for measure, fit in zip(self.measures, fits, strict=True):
            if measure.is_limited:
                values, (low, high) = np.array(fit.log.values), limits_of(measure, 0)
                scores = np.nan_to_num(fits[0].log.values, nan=-np.inf)
                is_good = scores >= np.sort(scores)[len(scores) // 2]
                if (is_good & ((values < low) | (values > high))).any():
                    return True
        return False

    def _last_fit(self) -> tuple[Fit, Indices, dict[int, Kernel]]:
        """The rows and the kernels change with the usual fits, and depend on those alone."""
        if not self._at_fit or self._at_fit[0] is not self.fits[0].fit():
            fits = [each.fit() for each in self.fits]
            self._at_fit = fits[0], _telling_rows(self.measures, fits), {}
        return self._at_fit

    def _kernel(self, place: int) -> Kernel:
        (_, rows, kernels), fit = self._last_fit(), self.fits[place].fit()
        if place not in kernels:
            kernels[place] = self._surface(place, fit, rows, fit.model.kernel).fitted_kernel()
        return kernels[place]

    def _surface(self, place: int, fit: Fit, rows: Indices, kernel: Kernel) -> Model:
        (scores, trust), measure, warp = _judged(fit, rows), self.measures[place], fit.model.warp
        if not measure.is_objective:
            limit = limits_of(measure, fit.level)[0]
            warp = _around(limit, blind_scores(fit), scores.values, trust.honest > 0.5) or warp
        elif self._is_front:
            warp = _widened(warp, blind_scores(fit), scores.values)
        return WideModel(scores, kernel, trust, passes=0, warp=warp)


def sharing_records(fits: list[Fit]) -> list[Fit]:
    """A worker that is false in one measure is the readier doubted in the others."""
    if len(fits) == 1:
        return fits
    count = len(fits[0].log.worker_names)
    records = np.array([record_of(f.model.scores, f.model.honest, count) for f in fits])
    shared = []
    for place, fit in enumerate(fits):
        model, others = fit.model, np.delete(records, place, axis=0).max(axis=0)
        if (others > records[place]).any():
            model = Model(model.scores, model.kernel, model.trust, 2, model.warp, others)
        shared.append(replace(fit, model=model))
    return shared


def limits_of(measure: Measure, level: float) -> Array:
    """Signed and levelled, like the scores."""
    return np.sort(measure.sign * np.array([measure.low, measure.high]) - level)


def limit_rewards(measure: Measure, level: float, warp: Warp) -> Array:
    """An open end stays open."""
    limits = limits_of(measure, level)
    return np.where(np.isfinite(limits), warp.rewards(limits), limits)


def blind_scores(fit: Fit) -> Array:
    """The first scores, which no search has chosen, from the worst on."""
    first = fit.scores(np.arange(min(fit.size, BLIND_SCORES)))
    return np.sort(first.values[first.valid])


def _judged(fit: Fit, rows: Indices) -> tuple[Scores, Trust]:
    """Scores from an outage, or from before a move, count as false."""
    scores, model = fit.scores(rows), fit.model
    if np.array_equal(rows, model.scores.rows):
        return scores, model.trust
    trust, counted = model.judge(scores), np.isin(rows, fit.counted_rows)
    too_low = np.where(counted, trust.too_low, 1)
    return scores, replace(trust, too_low=too_low, too_high=trust.too_high * counted)


def _widened(usual: Warp, blind: Array, values: Array) -> Warp:
    """The usual warp narrows to where the scores crowd, which would draw yet more trials there.
    This one is linear down to the typical score, unless the poor ones lie far below that."""
    if not len(blind):
        return usual
    poor, typical = usual.centre - blind[[int(LOW_QUANTILE * len(blind)), len(blind) // 2]] / 2
    spread = 2 * float(typical * (typical / poor) ** 2) if typical > 0 else 0.0
    return Warp.around(usual.centre, min(max(usual.spread, spread), sys.float_info.max), values)


def _around(limit: float, blind: Array, values: Array, is_believed: Mask) -> Warp | None:
    """Linear near the limit, as far as the nearer of the first values, and logarithmic beyond."""
    halves = values[is_believed & ~np.isnan(values)] / 2
    if not len(halves):
        return None
    centre = float(np.clip(limit / 2, halves.min(), halves.max()))
    gaps = np.abs((blind / 2 if len(blind) else halves) - centre)
    if not gaps.any():
        return Warp.around(centre, 1.0, values)
    nearer = float(np.quantile(gaps[gaps > 0], LOW_QUANTILE, method="lower"))
    return Warp.around(centre, min(LINEAR_GAPS * nearer, sys.float_info.max), values)


def _telling_rows(measures: list[Measure], fits: list[Fit]) -> Indices:
    """In a long study: the latest scores of the configurations on and near the front, of the
    latest ones, and of a few others."""
    rows = np.arange(fits[0].size)
    if len(rows) <= WHOLE_UP_TO:
        return rows
    objectives, is_sound = [], True
    for measure, fit in zip(measures, fits, strict=True):
        scores, trust = _judged(fit, rows)
        rewards, support = fit.model.warp.rewards(scores.values), scores.total(trust.honest)
        means = scores.total(trust.honest * rewards) / support
        low, high = limit_rewards(measure, fit.level, fit.model.warp)
        is_sound &= (support > 0.5) & (low <= means) & (means <= high)
        objectives += [means] * measure.is_objective
    rng, means = np.random.default_rng(len(rows)), np.array(objectives)
    chosen = [scores.groups[-LATEST:], rng.choice(len(scores.configs), AT_RANDOM)]
    for is_wanted in is_sound, is_sound & (scores.counts > 1):
        groups = np.flatnonzero(is_wanted)
        chosen.append(groups[_near_front(means[:, groups], rng)])
    is_kept = np.isin(scores.groups, np.concatenate(chosen))
    return rows[is_kept & (later_repeats(scores.groups) < REPEATS)]


def _near_front(means: Array, rng: np.random.Generator) -> Indices:
    """The best in each of many directions, and then those that trail the least."""
    if means.shape[1] <= NEAR_FRONT:
        return np.arange(means.shape[1])
    weights = rng.exponential(size=(len(means), FRONT_DIRECTIONS))
    rough = (means.T @ weights).argmax(axis=0)
    along = Utility(means[:, rough], np.median(means, axis=1), rng, FRONT_DIRECTIONS).reaches(means)
    return np.argsort(-(along - along.max(axis=0)).max(axis=1), kind="stable")[:NEAR_FRONT]
