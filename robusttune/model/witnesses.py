"""What repeats say of a change in time.

Time is tangled with the search's progress, so the surface alone is a poor witness. The best ones
are middling configurations of the opening: a lie that lured the search has hardly touched them, but
a real change has.
"""

from __future__ import annotations

import numpy as np

from robusttune.arrays import Array, Indices, Mask
from robusttune.model.levels import Term
from robusttune.model.model import Model
from robusttune.model.scores import ScoreLog, Scores

EARLY_SCORES = 12  # the first ones, which no lie has lured far
WITNESSES = 3


def ordinary_rows(log: ScoreLog) -> Indices:
    """The rows of the middling scores of the opening."""
    values = np.array(log.values[:EARLY_SCORES])
    order = np.argsort(values, kind="stable")[: np.count_nonzero(~np.isnan(values))]
    return order[max((len(order) - WITNESSES) // 2, 0) :][:WITNESSES]


def repeats_across(scores: Scores, row: int) -> tuple[Indices, Indices]:
    earlier, later = scores.successive_repeats
    across = (scores.rows[earlier] < row) & (scores.rows[later] >= row)
    return earlier[across], later[across]


def from_opening(scores: Scores, places: Indices) -> Mask:
    """Whether the configuration of each of these scores was first run before the search began."""
    return np.isin(scores.groups[places], scores.groups[scores.rows < EARLY_SCORES])


def sized_by_repeats(scores: Scores, step: Term) -> Term:
    earlier, later = repeats_across(scores, step.at)
    gaps = scores.values[later] - scores.values[earlier]
    return step._replace(size=float(np.median(gaps))) if len(gaps) else step


def gains(model: Model, term: Term) -> Array:
    """The log-likelihood that the term gains on each gap between successive repeats.

    `model` has the term removed. Errors are Cauchy, with the noise of the best scores.
    """
    scores = model.scores
    earlier, later = scores.successive_repeats
    shape = term.shape(scores.rows, scores.workers)
    noise = 2 * min(model.kernel.noise, model.repeats.noise)
    unit = model.scale.spread / model.scale.slope(model.rewards).max() * np.sqrt(noise)
    gaps = scores.values[later] / 2 - scores.values[earlier] / 2
    told = gaps + term.size / 2 * (shape[later] - shape[earlier])
    return np.asarray(2 * (np.log(np.hypot(told, unit / 2)) - np.log(np.hypot(gaps, unit / 2))))
