"""What a machine or a period adds to all of its scores."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from robusttune.arrays import Array, Indices
from robusttune.model.scores import Scores

LEVEL_SCORES = 6  # scores that must show a level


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
    terms: tuple[Term, ...] = ()
    # Where the objective itself changed, and its level by how much. Earlier scores are history.
    moves: tuple[Term, ...] = ()
    hinted: int = field(default=0, compare=False)  # the row of a step that a retest should check

    @property
    def offsets(self) -> tuple[Term, ...]:
        return tuple(term for term in self.terms if term.kind == "worker")

    @property
    def first_row(self) -> int:
        return self.moves[-1].at if self.moves else 0

    @property
    def steps(self) -> list[int]:
        """The rows of the steps, with or without a move."""
        return [term.at for term in (*self.moves, *self.terms) if term.kind == "step"]

    @property
    def last_step(self) -> int:
        return max(self.steps, default=0)

    def at(self, rows: Indices, workers: Indices) -> Array:
        level = np.zeros(len(rows))
        for term in self.terms:
            level += term.size * term.shape(rows, workers)
        return level

    def removed_from(self, scores: Scores) -> Scores:
        if not self.terms:
            return scores
        return replace(scores, values=scores.values - self.at(scores.rows, scores.workers))
