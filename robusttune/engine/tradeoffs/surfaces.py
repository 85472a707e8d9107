"""Each measure over the whole space, on the same configurations.

The usual model judges each measure's scores. It is sharp only where they are good, while a front or
a limit lies anywhere, so a second surface is laid through the scores that it believes.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from robusttune.common.arrays import Array, Indices, Mask
from robusttune.engine.answer.changes import current_level
from robusttune.engine.observations import ScoreLog, Scores, later_repeats
from robusttune.engine.surrogate.changes import counted_rows
from robusttune.engine.surrogate.corruption import Trust, record_of
from robusttune.engine.surrogate.fits import Fit, Fits
from robusttune.engine.surrogate.kernel import Kernel
from robusttune.engine.surrogate.model import Model, poor_variance
from robusttune.engine.surrogate.warp import Warp
from robusttune.engine.tradeoffs.hypervolume import Reaches
from robusttune.measures import Measure

POOR = 0.17  # the quantile that is one standard deviation below the median
LOWER = 2.0  # in rewards: how much further down than in the usual model scores stay sharp
BLIND_SCORES = 12  # the first ones, which still stand for the whole space
LINEAR_GAPS = 4.0  # how far the scale around a limit is linear, in gaps of the nearer values
WHOLE_UP_TO = 200  # scores; of more, a surface has these:
LATEST = 25  # configurations
AT_RANDOM = 25
NEAR_FRONT = 75
REPEATS = 6  # of each configuration
FRONT_DIRECTIONS = 150


class Surface(Model):
    def vagueness(self, rewards: Array) -> Array:
        return poor_variance(rewards + LOWER)


class Gauge(NamedTuple):
    """One measure, as it is believed now. Values are signed, so that higher is better."""

    measure: Measure
    fit: Fit  # its model knows what the other measures have shown of each worker
    surface: Surface
    level: float  # what the typical worker would add to a levelled value now
    typical: float  # the reward of a configuration that is chosen blindly

    @property
    def limits(self) -> Array:
        return _limits(self.measure, self.level)


class Gauges:
    def __init__(self, measures: list[Measure], fits: list[Fits]) -> None:
        self._measures, self._fits = measures, fits
        self._is_front = sum(measure.is_objective for measure in measures) > 1
        self._at_fit: tuple[Fit, Indices, list[Kernel]] | None = None

    def read(self, revised: bool = False) -> list[Gauge]:
        """With `revised`, levels that changed since the last fit are looked for."""
        size = len(self._fits[0].log)
        fits = [
            each.current() if revised else replace(each.fit(), size=size, model=each.model())
            for each in self._fits
        ]
        last, kept, kernels = self._settled()
        rows, gauges = np.append(kept, np.arange(last.size, size)), []
        for measure, each, fit, kernel in zip(
            self._measures,
            self._fits,
            _sharing_records(fits, self._fits[0].log),
            kernels,
            strict=True,
        ):
            surface = _surface(measure, each.log, fit, rows, kernel, self._is_front)
            opening = surface.warp.rewards(_opening(each.log, fit))
            typical = float(opening[len(opening) // 2]) if len(opening) else 0.0
            gauges.append(
                Gauge(measure, fit, surface, current_level(each.log, fit.levels), typical)
            )
        return gauges

    def _settled(self) -> tuple[Fit, Indices, list[Kernel]]:
        """The rows and the kernels change with the usual fits, and depend on those alone."""
        fits = [each.fit() for each in self._fits]
        if not self._at_fit or self._at_fit[0] is not fits[0]:
            parts = list(zip(self._measures, (each.log for each in self._fits), fits, strict=True))
            rows = _telling_rows(parts)
            kernels = [
                _surface(*part, rows, part[2].model.kernel, self._is_front).fitted_kernel()
                for part in parts
            ]
            self._at_fit = fits[0], rows, kernels
        return self._at_fit


def _sharing_records(fits: list[Fit], log: ScoreLog) -> list[Fit]:
    """A worker that is false in one measure is the readier doubted in the others."""
    count = len(log.worker_names)
    records = np.array([record_of(f.model.scores, f.model.honest, count) for f in fits])
    shared = []
    for place, fit in enumerate(fits):
        model, others = fit.model, np.delete(records, place, axis=0).max(axis=0, initial=0)
        if (others > records[place]).any():
            model = Model(model.scores, model.kernel, model.trust, 2, model.warp, others)
        shared.append(replace(fit, model=model))
    return shared


def _surface(
    measure: Measure, log: ScoreLog, fit: Fit, rows: Indices, kernel: Kernel, is_front: bool
) -> Surface:
    scores, trust = _judged(log, fit, rows)
    scale = fit.model.warp
    if not measure.is_objective:
        limits = _limits(measure, current_level(log, fit.levels, fit.size))
        scale = _around(limits[0], _opening(log, fit), scores.values, trust.honest > 0.5) or scale
    elif is_front:
        scale = _widened(scale, _opening(log, fit), scores.values)
    return Surface(scores, kernel, trust, passes=0, warp=scale)


def _opening(log: ScoreLog, fit: Fit) -> Array:
    """The first scores, which no search has chosen, from the worst on."""
    first = log.select(np.arange(min(fit.size, BLIND_SCORES)))
    return np.sort(fit.levels.removed_from(first).values[first.valid])


def _widened(usual: Warp, opening: Array, values: Array) -> Warp:
    """The usual scale narrows to where the scores crowd, which would draw yet more trials there.
    This one is linear down to the typical score, unless the poor ones lie far below that."""
    if not len(opening):
        return usual
    poor, typical = usual.centre - opening[[int(POOR * len(opening)), len(opening) // 2]] / 2
    spread = float(2 * typical * (typical / poor) ** 2) if typical > 0 else 0.0
    return Warp.around(usual.centre, max(usual.spread, spread), values)


def _judged(log: ScoreLog, fit: Fit, rows: Indices) -> tuple[Scores, Trust]:
    """Scores from an outage, or from before a move, count as false."""
    scores, model = fit.levels.removed_from(log.select(rows)), fit.model
    if np.array_equal(rows, model.scores.rows):
        return scores, model.trust
    trust = model.judge(scores)
    counted = np.isin(rows, counted_rows(fit.levels.first_row, len(log), fit.outages))
    too_low = np.where(counted, trust.too_low, 1)
    return scores, replace(trust, too_low=too_low, too_high=trust.too_high * counted)


def _limits(measure: Measure, level: float) -> Array:
    return np.sort(measure.sign * np.array([measure.low, measure.high]) - level)


def _around(limit: float, opening: Array, values: Array, is_believed: Mask) -> Warp | None:
    """Linear near the limit, as far as the nearer of the first values, and logarithmic beyond."""
    halves = values[is_believed & ~np.isnan(values)] / 2
    if not len(halves):
        return None
    centre = float(np.clip(limit / 2, halves.min(), halves.max()))
    gaps = np.abs((opening / 2 if len(opening) else halves) - centre)
    spread = (
        LINEAR_GAPS * float(np.quantile(gaps[gaps > 0], POOR, method="lower"))
        if gaps.any()
        else 1.0
    )
    return Warp.around(centre, spread, values)


def _telling_rows(parts: list[tuple[Measure, ScoreLog, Fit]]) -> Indices:
    """In a long study: the latest scores of the configurations on and near the front, of the
    latest ones, and of a few others."""
    rows = np.arange(parts[0][2].size)
    if len(rows) <= WHOLE_UP_TO:
        return rows
    objectives, is_sound = [], True
    for measure, log, fit in parts:
        scores, trust = _judged(log, fit, rows)
        rewards, support = fit.model.warp.rewards(scores.values), scores.total(trust.honest)
        means = scores.total(trust.honest * rewards) / support
        limits = _limits(measure, current_level(log, fit.levels, fit.size))
        low, high = fit.model.warp.rewards(limits)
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
    units = (means - means.min(axis=1, keepdims=True)).T
    rough = (
        (units[:, :, None] * rng.exponential(size=(len(means), FRONT_DIRECTIONS)))
        .sum(axis=1)
        .argmax(axis=0)
    )
    reaches = Reaches(means[:, rough], np.median(means, axis=1), rng, FRONT_DIRECTIONS)
    along = reaches.of(means)
    return np.argsort(-(along - along.max(axis=0)).max(axis=1), kind="stable")[:NEAR_FRONT]
