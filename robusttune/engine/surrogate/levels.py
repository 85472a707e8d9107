"""offset[worker] + level(time): what a machine or a period adds to all of its scores.

A scan proposes such terms by generalised least squares, with the surface as correlated noise.
`changes.py` decides which of them hold.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from robusttune.common.arrays import ROUNDING, Array, Indices, Mask
from robusttune.engine.observations import UNNAMED, Scores
from robusttune.engine.surrogate.model import Model, poor_variance
from robusttune.engine.surrogate.process import cholesky

LEVEL_SCORES = 6  # scores that must show a level
EVIDENCE = 8.0  # the log-likelihood that a change of the levels must gain
OUTLIER_RATE = 0.05
FREEDOM = 6  # of Student's t, for a score around its prediction
VAGUE = 0.1  # the variance of a reward that is as likely false as not
LEAST_NOISE = 1e-4  # a variance, since a level that is removed leaves no score exact


class Term(NamedTuple):
    kind: Literal["worker", "step", "drift"]
    at: int  # the worker's number, or the row from which it holds
    size: float = 0.0  # in score units; for a drift, per row

    def shape(self, rows: Indices, workers: Indices) -> Array:
        if self.kind == "worker":
            return np.asarray(workers == self.at, dtype=float)
        elapsed = np.maximum(rows - self.at + 1.0, 0)
        return np.asarray(elapsed if self.kind == "drift" else np.sign(elapsed))


@dataclass(frozen=True)
class Levels:
    """What a model takes to have changed, over workers and over time."""

    terms: tuple[Term, ...] = ()
    moves: tuple[Term, ...] = ()  # steps at which the objective became another one
    outages: tuple[range, ...] = ()  # rows that say nothing of their configurations
    hinted: int = field(default=0, compare=False)  # the row of a step that a retest should check

    @property
    def offsets(self) -> tuple[Term, ...]:
        return tuple(term for term in self.terms if term.kind == "worker")

    @property
    def first_row(self) -> int:
        """Of today's objective."""
        return self.moves[-1].at if self.moves else 0

    @property
    def steps(self) -> list[int]:
        """List the rows of the steps, with or without a move."""
        return [term.at for term in (*self.moves, *self.terms) if term.kind == "step"]

    def in_outage(self, rows: Indices) -> Mask:
        inside = np.zeros(len(rows), dtype=bool)
        for outage in self.outages:
            inside |= (outage.start <= rows) & (rows < outage.stop)
        return inside

    def counts(self, rows: Indices) -> Mask:
        """Return which of these rows speak of today's objective."""
        return np.asarray((rows >= self.first_row) & ~self.in_outage(rows))

    def at(self, rows: Indices, workers: Indices) -> Array:
        level = np.zeros(len(rows))
        for term in self.terms:
            level += term.size * term.shape(rows, workers)
        return level

    def removed_from(self, scores: Scores) -> Scores:
        if not self.terms:
            return scores
        return replace(scores, values=scores.values - self.at(scores.rows, scores.workers))


def log_marginal_likelihood(model: Model, resolution: float) -> float:
    """Return it in score units, so that models with different warps can be compared.

    Each score is predicted from those before it, and may be an outlier. Scores that were told in
    steps of `resolution` have no density above one over that, or a tiny level could gain any amount
    by parting ties.
    """
    factor = _factor_by_score(model, model.honest)
    errors = solve_triangular(factor, model.rewards, lower=True) * factor.diagonal()
    variance = np.maximum(factor.diagonal() ** 2 - _doubt(model, model.honest), noise_of(model))
    density = _student(errors**2, variance) + OUTLIER_RATE / (np.ptp(model.rewards) + 1)
    in_scores = np.log(density * model.warp.slope(model.rewards)) - math.log(model.warp.spread)
    return float(np.minimum(in_scores, -math.log(resolution)).sum())


def _factor_by_score(model: Model, honest: Array) -> Array:
    """Return the Cholesky factor of the scores' covariance, in order of arrival."""
    arms = model.scores.arms
    covariance = model.covariance + np.diag(poor_variance(model.sites.mean))
    return cholesky(covariance[np.ix_(arms, arms)], noise_of(model) + _doubt(model, honest))


def noise_of(model: Model) -> float:
    return max(model.noise, LEAST_NOISE)


def _doubt(model: Model, honest: Array) -> Array:
    return (1 / honest - 1) * (VAGUE + model.noise)


def _student(squares: Array, variance: Array) -> Array:
    power = (FREEDOM + 1) / 2
    peak = math.gamma(power) / math.gamma(FREEDOM / 2) / np.sqrt(math.pi * FREEDOM * variance)
    return np.asarray(peak * (1 + squares / (FREEDOM * variance)) ** -power)


class Scan:
    """`model` has `levels` removed from its scores; the scan puts them back."""

    def __init__(self, model: Model, levels: Levels, honest: Array) -> None:
        self._scores, self._unit = model.scores, model.warp.spread
        self._factor = _factor_by_score(model, honest)
        self._slope = model.warp.slope(model.posterior.mean)[model.scores.arms]
        removed = levels.at(model.scores.rows, model.scores.workers) / self._unit
        self._target = self._whitened(model.rewards + self._slope * removed)
        self._common = self._whitened(np.column_stack([self._slope, np.ones(len(honest))]))

    def terms(self) -> list[Term]:
        """Forward selection: add the term that explains most, for as long as one stands out."""
        terms, shapes = _possible_terms(self._scores)
        if not terms:
            return []
        columns = np.column_stack([self._columns(shapes), self._target])
        basis = np.linalg.qr(self._common)[0]
        columns -= basis @ (basis.T @ columns)
        floor = ROUNDING * (np.einsum("ij,ij->j", columns, columns) + ROUNDING)
        when = np.array([-np.inf if term.kind == "worker" else term.at for term in terms])
        available, count = np.ones(len(terms), dtype=bool), len(self._scores.rows)
        chosen: list[Term] = []
        while len(chosen) < count // (2 * LEVEL_SCORES):
            left = np.einsum("ij,ij->j", columns, columns) + floor
            explained = np.square(columns[:, -1] @ columns[:, :-1]) / left[:-1] / left[-1]
            explained *= available
            best = int(explained.argmax())
            if -count * math.log1p(-explained[best]) < 2 * EVIDENCE:
                break
            chosen.append(terms[best])
            if terms[best].kind != "worker":
                available &= np.abs(when - terms[best].at) >= LEVEL_SCORES
            direction = columns[:, best] / math.sqrt(left[best])
            columns -= np.outer(direction, direction @ columns)
        return self.sized(chosen)

    def sized(self, terms: list[Term]) -> list[Term]:
        if not terms:
            return []
        shapes = [term.shape(self._scores.rows, self._scores.workers) for term in terms]
        design = np.hstack([self._columns(np.column_stack(shapes)), self._common])
        sizes = self._unit * np.linalg.lstsq(design, self._target, rcond=None)[0]
        return [t._replace(size=size) for t, size in zip(terms, sizes.tolist(), strict=False)]

    def _columns(self, shapes: Array) -> Array:
        return self._whitened(shapes * self._slope[:, None])

    def _whitened(self, columns: Array) -> Array:
        return np.asarray(solve_triangular(self._factor, columns, lower=True, check_finite=False))


def _possible_terms(scores: Scores) -> tuple[list[Term], Array]:
    """Return the terms that enough scores could show, and their shapes as columns."""
    rows, counts = scores.rows, np.bincount(scores.workers)
    workers = np.flatnonzero((counts >= LEVEL_SCORES) & (counts < len(rows)))
    workers = workers[workers != UNNAMED]
    steps, drifts = rows[LEVEL_SCORES : 1 - LEVEL_SCORES], rows[: -2 * LEVEL_SCORES : LEVEL_SCORES]
    terms = [Term("worker", worker) for worker in workers.tolist()]
    terms += [Term("step", row) for row in steps.tolist()]
    terms += [Term("drift", row) for row in drifts.tolist()]
    row = scores.rows[:, None]
    shapes = scores.workers[:, None] == workers, row >= steps, np.maximum(row - drifts + 1.0, 0)
    return terms, np.hstack(shapes)
