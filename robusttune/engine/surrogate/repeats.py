"""What repeats say of a change in time: its prior cost, as the log of the odds against it.

Time is tangled with the progress of the search, so the likelihood alone would find changes that are
not there. Two runs of one arm are free of that. Every kind of change is put to the same test:

    shown     most repeats across it differ, and far more often than the study's other repeats do
    refuted   most repeats across it speak against it
    open      otherwise; the likelihood must then gain much more

The best repeats are of the controls, middling configurations of the opening. A lie that lured the
search has hardly touched them, but a real change has.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import bdtrc

from robusttune.common.arrays import Array, Indices, Mask
from robusttune.engine.observations import ScoreLog, Scores
from robusttune.engine.surrogate.levels import EVIDENCE, LEVEL_SCORES, Levels, Term, noise_of
from robusttune.engine.surrogate.model import Model

SHOWN, OPEN, REFUTED = EVIDENCE, 20.0, math.inf
BEYOND_NOISE = 4.0  # standard deviations of a gap, from which two runs differ
BY_CHANCE = 0.01  # the most that it may be that so many repeats differ
DIFFERING, OF = 0.3, 2  # the prior: so many repeats differ, of so many
COMPARABLE = 0.2  # of the median gap across a change: a smaller one is nothing like it
CONTROLS = 3
UNGUIDED = 5  # the first scores, which no lie can have steered


def control_rows(log: ScoreLog) -> Indices:
    """Return the rows of the middling scores of the opening."""
    order = np.argsort(log.values[:UNGUIDED], kind="stable")
    return order[max((len(order) - CONTROLS) // 2, 0) :][:CONTROLS]


def widest_gap(model: Model) -> float:
    """Return half of the most that noise puts between two runs of a good arm, in score units."""
    slope = model.warp.slope(model.rewards).max()
    return float(model.warp.spread / slope * math.sqrt(2 * noise_of(model)) / 2 * BEYOND_NOISE)


class Repeats:
    """The pairs of successive runs of an arm. Their gaps are halved, so that none overflows."""

    def __init__(self, scores: Scores, widest: float) -> None:
        self._scores, self._widest = scores, widest
        earlier, later = scores.successive_repeats
        self._earlier, self._later = scores.rows[earlier], scores.rows[later]
        self._gaps = scores.values[later] / 2 - scores.values[earlier] / 2
        self._differs = np.abs(self._gaps) > widest
        self._is_control = np.isin(scores.arms[earlier], scores.arms[scores.rows < UNGUIDED])

    def shown_break(self, suspected: list[int]) -> int | None:
        """Return the first of these rows across which repeats show a change.

        If there is none, it tries the last row across which the most repeats differ, less those
        that agree.
        """
        rows = self._scores.rows[LEVEL_SCORES : 1 - LEVEL_SCORES][::-1]
        if not len(rows) or self._differs.sum() < 2:
            return None
        votes = self._across(rows[:, None]) @ (2.0 * self._differs - 1)
        tried = (*suspected, int(rows[votes.argmax()]))
        return next((row for row in tried if self._is_shown(self._across(row))), None)

    def sized(self, move: Term) -> Term:
        """The size that the user is told is the median change of the arms that ran across it."""
        gaps = self._gaps[self._across(move.at)]
        return move._replace(size=2 * float(np.median(gaps))) if len(gaps) else move

    def cost_of_term(self, term: Term, levels: Levels) -> float:
        """Only gaps that a step or a drift would take beyond the noise can show it. Each gap speaks
        against it in proportion to what it would add."""
        own, whole = self._change(Levels((term,))), self._change(levels)
        fits = np.abs(self._gaps - whole) < np.abs(self._gaps - whole + own)
        votes = np.where(fits, 1, -1) * np.minimum(np.abs(own), np.abs(whole))
        if min(votes.sum(), votes[self._is_control].sum()) < -self._widest / BEYOND_NOISE:
            return REFUTED
        is_moved = np.abs(whole) > self._widest
        if self._is_shown(is_moved & (np.abs(own) > self._widest), fits, ~is_moved):
            return SHOWN
        return REFUTED if self._scores.is_exact else OPEN

    def cost_of_move(self, row: int, was_shown: bool = False) -> float:
        """A move discards all earlier scores, so it must be shown, and by several workers. From
        then on only the controls can refute it, since the search leaves the other arms behind."""
        scores, spans = self._scores, self._across(row)
        if was_shown:
            controls = (np.abs(self._gaps) > self._least_gap(spans))[spans & self._is_control]
            return REFUTED if len(controls) > 1 and not controls.any() else SHOWN
        is_shown = self._is_shown(spans)
        return SHOWN if is_shown and scores.is_independent(scores.rows >= row) else REFUTED

    def cost_of_outage(self, outage: range) -> float:
        """Repeats that lead in or out of it show it. Those from before to after must agree."""
        spans, are_back = self._in_or_out(outage), self.are_back(outage)
        if are_back is False or 2 * self._differs[spans].sum() < spans.sum():
            return REFUTED
        return SHOWN if are_back and self._is_shown(spans) else 2 * OPEN  # It has two ends.

    def are_back(self, outage: range) -> bool | None:
        """Return whether most arms score after these rows as before; None if none ran twice."""
        rows, edges = self._scores.rows, self._in_or_out(outage)
        is_outside = (rows < outage.start) | (rows >= outage.stop)
        outside = Repeats(self._scores.only(is_outside), self._least_gap(edges))
        differs = outside._differs[outside._across(outage.start)]
        return bool(differs.mean() < 0.5) if len(differs) else None

    def _least_gap(self, spans: Mask) -> float:
        """Return the gap from which two runs differ as much as these repeats do."""
        typical = float(np.median(np.abs(self._gaps[spans]))) if spans.any() else 0
        return max(self._widest, COMPARABLE * typical)

    def _across(self, row: int | Indices) -> Mask:
        return np.asarray((self._earlier < row) & (row <= self._later))

    def _in_or_out(self, outage: range) -> Mask:
        return np.asarray(self._across(outage.start) != self._across(outage.stop))

    def _change(self, levels: Levels) -> Array:
        """Return what these levels add to each gap, whoever the workers are."""
        nobody = np.full(len(self._gaps), -1)
        return (levels.at(self._later, nobody) - levels.at(self._earlier, nobody)) / 2

    def _is_shown(self, spans: Mask, fits: Mask | bool = True, others: Mask | None = None) -> bool:
        """A change is shown by the repeats that it `spans`, of which it `fits` some. Without a
        control, chance must be far less likely, since the search retests lucky and unlucky runs."""
        differs = np.abs(self._gaps) > self._least_gap(spans)
        hits, others = differs & fits, ~spans if others is None else others
        count, hit = int(spans.sum()), int(hits[spans].sum())
        controls = hits[spans & self._is_control]
        if 2 * hit <= count or (len(controls) and not controls.any()):
            return False
        chance = (differs[others].sum() + DIFFERING) / (others.sum() + OF)
        return bool(bdtrc(hit - 1, count, chance) < BY_CHANCE ** (1 if len(controls) else 2))
