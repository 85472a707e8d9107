"""Proposes level terms by generalised least squares, with the surface as correlated noise."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import solve_triangular

from robusttune.arrays import Array
from robusttune.model.evidence import EVIDENCE, factor_by_score
from robusttune.model.levels import LEVEL_SCORES, Levels, Term
from robusttune.model.model import Model
from robusttune.model.scale import ROUNDING
from robusttune.model.scores import UNNAMED, Scores


class Scan:
    """`model` has `levels` removed from its scores; the scan puts them back."""

    def __init__(self, model: Model, levels: Levels, honest: Array) -> None:
        self._scores, self._unit = model.scores, model.scale.spread
        self._factor = factor_by_score(model, honest)
        self._slope = model.scale.slope(model.posterior.at_observed[0])[model.scores.groups]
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
        available, count = np.ones(len(terms), dtype=bool), self._scores.valid.sum()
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
    """The terms that enough scores could show, and their shapes as columns."""
    rows = scores.rows[scores.valid]
    counts = np.bincount(scores.workers[scores.valid])
    workers = np.flatnonzero((counts >= LEVEL_SCORES) & (counts < len(rows)))
    workers = workers[workers != UNNAMED]
    steps, drifts = rows[LEVEL_SCORES : 1 - LEVEL_SCORES], rows[: -2 * LEVEL_SCORES : LEVEL_SCORES]
    terms = [Term("worker", worker) for worker in workers.tolist()]
    terms += [Term("step", row) for row in steps.tolist()]
    terms += [Term("drift", row) for row in drifts.tolist()]
    row = scores.rows[:, None]
    shapes = scores.workers[:, None] == workers, row >= steps, np.maximum(row - drifts + 1.0, 0)
    return terms, np.hstack(shapes)
