"""Sets aside the configurations that score well but often diverge, to a low score or a failure.

Trust alone would write such runs off as false, and recommend a configuration for its good runs.
What sets divergence apart from crashes is that it has a place; what sets it apart from an attack on
a budget is that it does not stop.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from robusttune.common.arrays import Array, Mask
from robusttune.engine.failures import Failures
from robusttune.engine.surrogate.fits import sample_of
from robusttune.engine.surrogate.model import Model

FALL = 1.0  # in rewards: a run this far below what was expected has crashed or diverged
FEWEST_SHOWN = 2  # falls that retests show
UNSTABLE_SHARE = 0.2  # the share of falls from which a zone is unstable
ZONE_EVIDENCE = math.log(50) / 2  # the log of the likelihood ratio that sets a zone aside
CLEARING_CHANCE = 0.04  # a streak of good runs that is less likely than this clears a zone
DEPTH_QUANTILE = 0.8  # of the falls that retests show: a score below it counts as one too
EDGE_QUANTILE = 0.8  # of where the zone's edge may lie


@dataclass(frozen=True)
class Zone:
    centre: Array
    side: int  # a column of `_sides`
    edge: float

    def contains(self, points: Array) -> Mask:
        return np.asarray(_sides(points, self.centre)[:, self.side] <= self.edge)


class Falls(NamedTuple):
    """The runs that could be seen to fall, in order of arrival."""

    points: Array
    fell: Mask
    is_shown: Mask  # It fell, while another run of its configuration did not.
    predicted: Array  # by its neighbours, since a run that fell drags its own estimate down


def unstable_zones(model: Model, failures: Failures, is_suspicion: bool = False) -> list[Zone]:
    """`is_suspicion` takes less evidence: enough to look elsewhere, not to change the answer."""
    needed, points = ZONE_EVIDENCE * (-0.5 if is_suspicion else 1), model.scores.points
    zones: list[Zone] = []
    for _ in range(2):  # A second zone may hide behind the first.
        left = outside(zones, points)
        leader = int(np.where(left, model.posterior.mean, -np.inf).argmax())
        zone = _zone_of(model, leader, _low_scores(model, left), needed)
        zone = zone or _zone_of(model, leader, _failed_runs(model, failures, zones), needed)
        if zone is None or not outside([*zones, zone], points).any():
            break
        zones.append(zone)
    return zones


def outside(zones: list[Zone], points: Array) -> Mask:
    stable = np.ones(len(points), dtype=bool)
    for zone in zones:
        stable &= ~zone.contains(points)
    return stable


def _zone_of(model: Model, leader: int, falls: Falls | None, needed: float) -> Zone | None:
    if falls is None:
        return None
    centre = model.scores.points[leader]
    sides = _sides(falls.points, centre)
    side, edge, evidence = _split(sides, falls.fell, _sides(centre[None], centre)[0])
    inside = sides[:, side] <= edge
    record = falls.fell[inside & (falls.predicted > model.from_others.mean[leader] - FALL)]
    if evidence < needed or falls.is_shown[inside].sum() < FEWEST_SHOWN:
        return None
    return Zone(centre, side, edge) if _still_falling(record) else None


def _low_scores(model: Model, left: Mask) -> Falls | None:
    """Find the falls among the arms that are `left`. Without a retest, a low score may just be a
    cliff, so two falls must be shown."""
    scores, trust, others = model.scores, model.trust, model.from_others.mean
    counted = left[scores.arms] & (model.worker_trust[scores.workers] > 0.5)
    stood = counted & (model.honest > 0.5)
    fell = (trust.too_low > 0.5) & (model.rewards < trust.expected - FALL)
    shown = counted & fell & (scores.total(stood) > 0)[scores.arms]
    if shown.sum() < FEWEST_SHOWN:
        return None
    depth = np.quantile(model.rewards[shown], DEPTH_QUANTILE, method="higher")
    fell = shown | (model.rewards <= depth)
    # A run can be seen to fall only where a better score was expected.
    better = (scores.total(stood & ~fell) > 1) | (others > depth)
    telling = counted & (shown | better[scores.arms])
    arms = scores.arms[telling]
    return Falls(scores.points[arms], fell[telling], shown[telling], others[arms])


def _failed_runs(model: Model, failures: Failures, zones: list[Zone]) -> Falls | None:
    """A machine that has died fails wherever the search happens to be, so a streak is left out."""
    if failures.is_failed.sum() < FEWEST_SHOWN:
        return None
    runs = failures.log.select(sample_of(np.arange(len(failures.log) - failures.streak)))
    runs = runs.only(outside(zones, runs.points)[runs.arms])
    fell = runs.values < 0
    shown = fell & (runs.total(~fell) > 0)[runs.arms]
    if shown.sum() < FEWEST_SHOWN:
        return None
    return Falls(runs.points[runs.arms], fell, shown, model.at(runs.points).mean[runs.arms])


def _still_falling(record: Mask) -> bool:
    """Return whether runs fall often, and the latest good ones are no more than luck would give."""
    if not record.any():
        return False
    streak = int(record[::-1].argmax())
    rate = record.sum() / (len(record) - streak + 1)
    return bool(rate >= UNSTABLE_SHARE and (1 - rate) ** streak >= CLEARING_CHANCE)


def _sides(points: Array, centre: Array) -> Array:
    """List the cuts of the box: below or above a value, or near the leader on one axis or all."""
    gaps = np.abs(points - centre)
    return np.hstack([points, -points, gaps, gaps.max(axis=1, keepdims=True)])


def _split(sides: Array, fell: Mask, leader: Array) -> tuple[int, float, float]:
    """Return the side and the edge of the likeliest zone that holds the leader, and its evidence.

    The evidence is the log of the likelihood ratio, averaged over all sides and edges. Luck makes
    narrow zones, so it gains little.
    """
    order = np.argsort(sides, axis=0, kind="stable")
    ordered = np.take_along_axis(sides, order, axis=0)
    count, total = len(fell), float(fell.sum())
    inside = np.arange(1.0, count)[:, None]
    falls = fell[order].cumsum(axis=0)[:-1]
    evidence = _fit(falls, inside) + _fit(total - falls, count - inside) - _fit(total, count)
    useless = (
        (ordered[:-1] == ordered[1:]) | (ordered[:-1] < leader) | (falls / inside <= total / count)
    )
    evidence[useless] = -math.inf
    peak = float(evidence.max(initial=0))
    chances = np.cumsum(np.exp(evidence - peak) * np.diff(ordered, axis=0), axis=0)
    side = int(chances[-1].argmax())
    # The edge is uncertain, so it is drawn wide: the true one seldom lies beyond it.
    row = int(chances[:, side].searchsorted(EDGE_QUANTILE * chances[-1, side]))
    edge = float(ordered[row : row + 2, side].mean())
    return side, edge, peak + math.log(chances[-1].mean()) if chances[-1].any() else -math.inf


def _fit(falls: Array | float, runs: Array | float) -> Array:
    """Return the binomial log-likelihood at its best rate."""
    return np.asarray(xlogy(falls, falls / runs) + xlogy(runs - falls, 1 - falls / runs))
