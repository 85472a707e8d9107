"""What a reward at one rung says of the final one, as this study has shown it.

From one rung to the next, a reward moves by a line in itself and in its last move, plus a Gaussian
process over the space (the autoregression of Kennedy and O'Hagan, 2000). Each link learns from the
runs that crossed it. Which runs those are depends only on what it is given, so stopping does not
bias it.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from scipy.linalg import lapack

from robusttune.common.arrays import Array, Indices, rank_correlation
from robusttune.engine.curves.reports import TO_DEVIATION
from robusttune.engine.surrogate.kernel import Kernel, distances, matern
from robusttune.engine.surrogate.model import poor_variance
from robusttune.engine.surrogate.process import cholesky
from robusttune.engine.surrogate.warp import Warp

# Before any run has crossed a link:
SLOPE_SD = 0.7  # of both slopes
MOMENTUM = 0.5  # the share of its last move that a run makes again
MOVE = 0.1  # the variance of the rest
SMOOTH = 0.7  # the share of that which neighbours have in common
OF_RISE = 0.5  # how far a move may be off beyond that, as a share of the typical rise
PRIOR_RUNS = 3  # as how many complete runs that share counts
MOST_CROSSINGS = 80  # the latest ones
LEADING_RANK = 3  # of the run that stands for the leaders, once there are enough
BEHIND = 2.5  # see `is_behind`
LOWEST = -4.0  # reward, as of a run that fails

Some = TypeVar("Some", Array, float)  # many runs, or one, for which plain floats are quicker


@dataclass(slots=True)
class State(Generic[Some]):
    """What is known of some runs at one rung."""

    reward: Some
    move: Some  # since the rung before
    variance: Some


class Link:
    """The posterior's mean is a line in a run's state, and its variance a quadratic. Some of their
    coefficients depend on where the run is in the space, and `place` gives those."""

    def __init__(
        self, likeness: Array, before: Array, moved: Array, after: Array, rise: float
    ) -> None:
        vague = poor_variance(after)
        weights = MOVE / (MOVE + vague)
        state, moves = np.column_stack([before, moved]), after - before - MOMENTUM * moved
        centre, shift = weights @ state / weights.sum(), weights @ moves / weights.sum()
        state, moves = SLOPE_SD * (state - centre), moves - shift
        weighted = state.T * weights
        slopes = np.linalg.solve(weighted @ state + MOVE * np.eye(2), weighted @ moves)
        squares = weights @ np.square(moves - state @ slopes)
        variance = float((MOVE + (OF_RISE * rise) ** 2 + squares) / max(weights.sum(), 1))
        factor = cholesky(variance * likeness + state @ state.T, (1 - SMOOTH) * variance + vague)
        whiten = lapack.dtrtri(factor, lower=1)[0].T
        known = whiten.T @ np.column_stack([moves, state])
        self._whiten, self._known = variance * whiten, known
        self._centre: list[float] = centre.tolist()
        self._products: list[list[float]] = (known.T @ known).tolist()
        self._shift, self._variance = float(shift), variance
        self.slope = 1 + SLOPE_SD * self._products[0][1]

    def place(self, likeness: Array) -> Array:
        """Return four coefficients for each point, from its likeness to the runs that crossed."""
        whitened = likeness @ self._whiten
        return np.array([*(whitened @ self._known).T, (whitened * whitened).sum(axis=-1)])

    def __call__(self, place: Iterable[Some], state: State[Some]) -> State[Some]:
        local, with_x, with_y, explained = place
        (_, per_x, per_y), (_, xx, xy), (_, _, yy) = self._products
        x = SLOPE_SD * (state.reward - self._centre[0])
        y = SLOPE_SD * (state.move - self._centre[1])
        move = self._shift + MOMENTUM * state.move + local + per_x * x + per_y * y
        # The shift is as uncertain as a move.
        own = 2 * self._variance - explained
        own = own + x * ((1 - xx) * x - 2 * (with_x + xy * y)) + y * ((1 - yy) * y - 2 * with_y)
        return State(state.reward + move, move, self.slope**2 * state.variance + abs(own))


class Forecast:
    """Predicts the final scores of one measure.

    `readings` has the shape (runs, rungs). It is NaN where a run has none, and -inf once it has
    failed. The typical rise that is still to come is added to a reading. So one warp serves every
    rung, and a run that keeps its place keeps its reward.
    """

    def __init__(self, kernel: Kernel, points: Array, readings: Array) -> None:
        self._kernel, self._alive = kernel, np.isfinite(readings)
        self._readings, self._marks = readings, dict[int, tuple[float, float]]()
        self._to_come, finals = _carried(readings)
        # Until two runs differ, only the curve itself has a size.
        self.warp = Warp.fit(finals if np.ptp(finals) else readings[self._alive])
        rewards = np.maximum(self.warp.rewards(readings + self._to_come), LOWEST)
        self._rewards = rewards = np.where(np.isnan(readings), np.nan, rewards)
        self._moves = np.nan_to_num(np.diff(rewards, axis=1, prepend=rewards[:, :1]))
        crossed = {
            rung: np.flatnonzero(self._alive[:, rung] & ~np.isnan(after))[-MOST_CROSSINGS:]
            for rung, after in enumerate(rewards.T[1:])
        }
        used = np.unique(np.concatenate(list(crossed.values())))
        self._crossers = kernel.scaled(points[used])
        self._among = self._likeness(points)
        middle = _middle(finals)
        rises = self.warp.rewards(middle - np.diff(self._to_come)) - self.warp.rewards(
            np.array(middle)
        )
        self._links: dict[int, Link] = {}
        self._columns: dict[int, Indices] = {}
        for rung, rows in crossed.items():
            if len(rows):
                columns = self._columns[rung] = np.searchsorted(used, rows)
                state = rewards[rows, rung], self._moves[rows, rung], rewards[rows, rung + 1]
                self._links[rung] = Link(self._among[rows][:, columns], *state, rises[rung])

    def finals(self) -> tuple[Array, Array]:
        """Return each run's final score, or NaN if it failed, and the standard errors. Only a
        stopped run has an error, since its final score is a forecast."""
        finals, depths = self._readings[:, -1].copy(), self._alive.sum(axis=1) - 1
        errors = np.full(len(finals), np.nan)
        for rung in range(self._alive.shape[1] - 1):
            if len(rows := np.flatnonzero(np.isnan(finals) & (depths == rung))):
                mean, sd = self.of_runs(rows, rung)
                finals[rows] = self.warp.scores(mean)
                # The warp stretches one side far more than the other.
                sides = self.warp.scores(np.array([mean - sd, mean + sd])) / 2
                errors[rows] = 2 * np.abs(sides - finals[rows] / 2).min(axis=0)
        return np.where(np.isfinite(finals), finals, np.nan), errors

    def is_behind(self, rung: int, reading: float) -> bool:
        """Return whether this trails the best run by far more than runs make up from here."""
        if rung not in self._marks:
            self._marks[rung] = _mark(*self._readings[self._alive[:, rung]][:, [rung, -1]].T)
        leading, margin = self._marks[rung]
        return reading < leading - BEHIND * margin

    def of_runs(self, rows: Indices, rung: int) -> tuple[Array, Array]:
        """Predict the ends of these runs, as they were to be expected at that rung."""
        state = State(self._rewards[rows, rung], self._moves[rows, rung], np.zeros(len(rows)))
        for start, place in self._own_places.items():
            if start >= rung:
                state = self._links[start](place[:, rows], state)
        return state.reward, np.sqrt(state.variance)

    def of_run(
        self, point: Array, rung: int, readings: Array, previous: float
    ) -> tuple[Array, Array]:
        """Predict a run's end from each of these readings. `previous` is from a rung before."""
        lifted = previous + self._to_come[rung - 1] - self._to_come[rung]
        *rewards, before = self._rewards_at(rung, np.append(readings, lifted)).tolist()
        states = [State(reward, reward - before if rung else 0.0, 0.0) for reward in rewards]
        for start, place in self._places(self._likeness(point[None])[0], rung).items():
            link, coefficients = self._links[start], place.tolist()
            states = [link(coefficients, state) for state in states]
        return np.array([s.reward for s in states]), np.sqrt([s.variance for s in states])

    def _rewards_at(self, rung: int, readings: Array) -> Array:
        return np.maximum(self.warp.rewards(readings + self._to_come[rung]), LOWEST)

    @cached_property
    def _own_places(self) -> dict[int, Array]:
        return self._places(self._among)

    def _places(self, likeness: Array, first_rung: int = 0) -> dict[int, Array]:
        return {
            rung: link.place(likeness.take(self._columns[rung], axis=-1))
            for rung, link in self._links.items()
            if rung >= first_rung
        }

    def _likeness(self, points: Array) -> Array:
        return 1 + SMOOTH * matern(distances(self._kernel.scaled(points), self._crossers))


def lead_of(readings: Array) -> float:
    """Return how far the leading runs are ahead of the median one, in score units."""
    finals = _carried(readings)[1]
    if not len(finals):
        return 0.0
    return float(
        finals[-min(LEADING_RANK, 1 + len(finals) // 8)] - _middle(finals) or np.ptp(finals)
    )


def _mark(readings: Array, finals: Array) -> tuple[float, float]:
    """Return the reading of the run that ended best, and how far the rises from there differ. Until
    that has been seen, it is a share of the whole rise, so a flat start tells nothing."""
    leading = readings[np.where(np.isnan(finals), -np.inf, finals).argmax()]
    rises = (finals - readings)[np.isfinite(finals)]
    usual, seen = _middle(rises), max(len(rises) - 1, 0)
    deviation = TO_DEVIATION * _middle(np.abs(rises - usual))
    margin = (PRIOR_RUNS * OF_RISE * abs(usual) + seen * deviation) / (PRIOR_RUNS + seen)
    # Rises that differ but keep the runs' order make nothing up.
    is_complete = np.isfinite(finals)
    kept = rank_correlation(readings[is_complete], finals[is_complete]) if seen else 0
    return float(leading), margin * (1 - max(kept, 0) * seen / (seen + 1))


def _carried(readings: Array) -> tuple[Array, Array]:
    """Return the typical rise still to come at each rung, and the sorted last readings with it."""
    with np.errstate(invalid="ignore"):  # between two failures
        rises = [_middle(gains) for gains in np.diff(readings, axis=1).T]
    to_come = np.cumsum([0, *rises[::-1]])[::-1]
    last = len(to_come) - 1 - np.isfinite(readings)[:, ::-1].argmax(axis=1)
    finals = readings[np.arange(len(last)), last] + to_come[last]
    return to_come, np.sort(finals[np.isfinite(finals)])


def _middle(values: Array) -> float:
    known = np.sort(values[np.isfinite(values)])
    return float(known[len(known) // 2]) if len(known) else 0.0
