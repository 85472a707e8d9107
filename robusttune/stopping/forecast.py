"""What a reward at one rung says of the final one, as this study has shown it.

From one rung to the next, a reward moves by a line in itself and in its last move, plus a Gaussian
process over the space (the autoregression of Kennedy and O'Hagan, 2000). Each link learns from the
runs that crossed it. Which runs those are depends only on what it is given, so stopping does not
bias it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from robusttune.arrays import Array, Indices
from robusttune.model.kernel import distances, matern
from robusttune.model.model import poor_variance
from robusttune.model.process import cholesky

# Before any run has crossed a link:
SLOPE_SD = 0.3  # of both slopes
MOMENTUM = 0.5  # the share of its last move that a run makes again
MOVE = 0.1  # the variance of the rest
SMOOTH = 0.7  # the share of that which neighbours have in common
MOST_CROSSINGS = 80  # the latest ones


class Belief(NamedTuple):
    """About some runs, at one rung."""

    reward: Array
    move: Array  # since the rung before
    variance: Array

    def hope(self, deviations: float) -> Array:
        return self.reward + deviations * np.sqrt(self.variance)


class Link:
    def __init__(self, scaled: Array, before: Array, moved: Array, after: Array) -> None:
        vague = poor_variance(after)
        weights = MOVE / (MOVE + vague)
        state, moves = np.column_stack([before, moved]), after - before - MOMENTUM * moved
        self._scaled, self._centre = scaled, weights @ state / weights.sum()
        self._shift = float(weights @ moves / weights.sum())
        self._state, moves = SLOPE_SD * (state - self._centre), moves - self._shift
        weighted = self._state.T * weights
        slopes = np.linalg.solve(weighted @ self._state + MOVE * np.eye(2), weighted @ moves)
        squares = weights @ np.square(moves - self._state @ slopes)
        self._variance = float((MOVE + squares) / max(weights.sum(), 1))
        factor = cholesky(self._between(scaled, self._state), (1 - SMOOTH) * self._variance + vague)
        self._whiten = lapack.dtrtri(factor, lower=1)[0].T
        self._weights = self._whiten @ (moves @ self._whiten)
        self.slope = 1 + SLOPE_SD * float(self._weights @ self._state[:, 0])

    def __call__(self, scaled: Array, belief: Belief) -> Belief:
        state = SLOPE_SD * (np.array(belief[:2]).T - self._centre)
        cross = self._between(scaled, state)
        whitened = cross @ self._whiten
        # The shift is as uncertain as a move.
        own = 2 * self._variance + (state * state).sum(axis=1) - (whitened * whitened).sum(axis=1)
        move = self._shift + MOMENTUM * belief.move + cross @ self._weights
        return Belief(belief.reward + move, move, self.slope**2 * belief.variance + np.abs(own))

    def _between(self, scaled: Array, state: Array) -> Array:
        shared = self._variance * (1 + SMOOTH * matern(distances(scaled, self._scaled)))
        return np.asarray(shared + state @ self._state.T)


class Forecast:
    """`rewards` is runs by rungs, with NaN where a run has none. `alive`: it had not failed yet."""

    def __init__(self, scaled: Array, rewards: Array, alive: Array) -> None:
        self._scaled, self._rewards = scaled, rewards
        self._moves = np.nan_to_num(np.diff(rewards, axis=1, prepend=rewards[:, :1]))
        self._links: dict[int, Link] = {}
        for rung, after in enumerate(rewards.T[1:]):
            rows = np.flatnonzero(alive[:, rung] & ~np.isnan(after))[-MOST_CROSSINGS:]
            if len(rows):
                self._links[rung] = Link(
                    scaled[rows], rewards[rows, rung], self._moves[rows, rung], after[rows]
                )

    def final(
        self, rung: int, scaled: Array, belief: Belief, doubts_until: float = np.inf
    ) -> Belief:
        """The links from `doubts_until` on add no variance of their own."""
        for start, link in self._links.items():
            if start >= rung:
                carried = link.slope**2 * belief.variance
                belief = link(scaled, belief)
                if start >= doubts_until:
                    belief = belief._replace(variance=carried)
        return belief

    def of_runs(self, rows: Indices, rung: int) -> Belief:
        """As it was to be expected of them at that rung."""
        there = Belief(self._rewards[rows, rung], self._moves[rows, rung], np.zeros(len(rows)))
        return self.final(rung, self._scaled[rows], there)
