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

from robusttune.common.arrays import Array, Indices
from robusttune.engine.surrogate.kernel import distances, matern
from robusttune.engine.surrogate.model import poor_variance
from robusttune.engine.surrogate.process import cholesky

# Before any run has crossed a link:
SLOPE_SD = 0.7  # of both slopes
MOMENTUM = 0.5  # the share of its last move that a run makes again
MOVE = 0.1  # the variance of the rest
SMOOTH = 0.7  # the share of that which neighbours have in common
MOST_CROSSINGS = 80  # the latest ones

Some = TypeVar("Some", Array, float)  # many runs, or one, for which plain floats are quicker


@dataclass(slots=True)
class Belief(Generic[Some]):
    """About some runs, at one rung."""

    reward: Some
    move: Some  # since the rung before
    variance: Some

    def hope(self, deviations: float) -> Some:
        sd: Some = self.variance**0.5
        return self.reward + deviations * sd


class Link:
    """The posterior's mean is a line in a run's state, and its variance a quadratic. Some of their
    coefficients depend on where the run is in the space, and `place` gives those."""

    def __init__(self, likeness: Array, before: Array, moved: Array, after: Array) -> None:
        vague = poor_variance(after)
        weights = MOVE / (MOVE + vague)
        state, moves = np.column_stack([before, moved]), after - before - MOMENTUM * moved
        centre, shift = weights @ state / weights.sum(), weights @ moves / weights.sum()
        state, moves = SLOPE_SD * (state - centre), moves - shift
        weighted = state.T * weights
        slopes = np.linalg.solve(weighted @ state + MOVE * np.eye(2), weighted @ moves)
        squares = weights @ np.square(moves - state @ slopes)
        variance = float((MOVE + squares) / max(weights.sum(), 1))
        factor = cholesky(variance * likeness + state @ state.T, (1 - SMOOTH) * variance + vague)
        whiten = lapack.dtrtri(factor, lower=1)[0].T
        known = whiten.T @ np.column_stack([moves, state])
        self._whiten, self._known = variance * whiten, known
        self._centre: list[float] = centre.tolist()
        self._products: list[list[float]] = (known.T @ known).tolist()
        self._shift, self._variance = float(shift), variance
        self.slope = 1 + SLOPE_SD * self._products[0][1]

    def place(self, likeness: Array) -> Array:
        """Four coefficients by the points, from their likeness to the runs that crossed."""
        whitened = likeness @ self._whiten
        return np.array([*(whitened @ self._known).T, (whitened * whitened).sum(axis=-1)])

    def __call__(self, place: Iterable[Some], belief: Belief[Some]) -> Belief[Some]:
        local, with_x, with_y, explained = place
        (_, per_x, per_y), (_, xx, xy), (_, _, yy) = self._products
        x = SLOPE_SD * (belief.reward - self._centre[0])
        y = SLOPE_SD * (belief.move - self._centre[1])
        move = self._shift + MOMENTUM * belief.move + local + per_x * x + per_y * y
        # The shift is as uncertain as a move.
        own = 2 * self._variance - explained
        own = own + x * ((1 - xx) * x - 2 * (with_x + xy * y)) + y * ((1 - yy) * y - 2 * with_y)
        return Belief(belief.reward + move, move, self.slope**2 * belief.variance + abs(own))


class Forecast:
    """`rewards` is runs by rungs, with NaN where a run has none. `alive`: it had not failed yet."""

    def __init__(self, scaled: Array, rewards: Array, alive: Array) -> None:
        self._rewards = rewards
        self._moves = np.nan_to_num(np.diff(rewards, axis=1, prepend=rewards[:, :1]))
        crossed = {
            rung: np.flatnonzero(alive[:, rung] & ~np.isnan(after))[-MOST_CROSSINGS:]
            for rung, after in enumerate(rewards.T[1:])
        }
        used = np.unique(np.concatenate(list(crossed.values())))
        self._crossers = scaled[used]
        self._among = self._likeness(scaled)
        self._links: dict[int, Link] = {}
        self._columns: dict[int, Indices] = {}
        for rung, rows in crossed.items():
            if len(rows):
                columns = self._columns[rung] = np.searchsorted(used, rows)
                state = rewards[rows, rung], self._moves[rows, rung], rewards[rows, rung + 1]
                self._links[rung] = Link(self._among[rows][:, columns], *state)

    def of_points(self, scaled: Array, first: Belief[Array], doubts_until: int) -> Belief[Array]:
        """From the first rung. The links from `doubts_until` on add no variance of their own."""
        belief = first
        for rung, place in self._places(self._likeness(scaled)).items():
            link = self._links[rung]
            carried, belief = link.slope**2 * belief.variance, link(place, belief)
            if rung >= doubts_until:
                belief.variance = carried
        return belief

    def of_runs(self, rows: Indices, rung: int) -> Belief[Array]:
        """As it was to be expected of them at that rung."""
        belief = Belief(self._rewards[rows, rung], self._moves[rows, rung], np.zeros(len(rows)))
        for start, place in self._own_places.items():
            if start >= rung:
                belief = self._links[start](place[:, rows], belief)
        return belief

    def of_run(self, scaled: Array, rung: int, cases: list[Belief[float]]) -> list[Belief[float]]:
        """One that is under way, for each of some ways to read it."""
        for start, place in self._places(self._likeness(scaled)[0], rung).items():
            link, coefficients = self._links[start], place.tolist()
            cases = [link(coefficients, case) for case in cases]
        return cases

    @cached_property
    def _own_places(self) -> dict[int, Array]:
        return self._places(self._among)

    def _places(self, likeness: Array, first_rung: int = 0) -> dict[int, Array]:
        return {
            rung: link.place(likeness.take(self._columns[rung], axis=-1))
            for rung, link in self._links.items()
            if rung >= first_rung
        }

    def _likeness(self, scaled: Array) -> Array:
        return 1 + SMOOTH * matern(distances(scaled, self._crossers))
