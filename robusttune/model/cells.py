"""Keeps a long history's model small while every score counts.

Some configurations stay, each with its latest scores. Every other score is carried along the
surface to the nearest of them, and merged into that cell's mean.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from robusttune.arrays import Array, Indices
from robusttune.model.kernel import distances
from robusttune.model.model import Model
from robusttune.model.scores import Scores, later_repeats
from robusttune.model.workers import Voices

CELLS = 150  # a model holds as many configurations after merging, and twice as many scores


def condensed(scores: Scores, guide: Model) -> Model:
    """A model of all of `scores`. `guide`, an earlier or a rougher one, judges and carries them."""
    voices, trust = Voices(scores), guide.judge(scores)
    scaled = guide.kernel.scaled(scores.points)
    surface = guide.posterior.mean(guide.kernel.between(scaled, guide.scaled))
    expected = scores.total(trust.expected) / scores.counts
    centres = _centres(scores, scaled, expected)
    kept = np.isin(scores.groups, centres)
    # Counted per worker, so that a flood from one cannot push out the others' scores.
    age = later_repeats(scores.groups * (scores.workers.max() + 1) + scores.workers)
    order = np.lexsort((later_repeats(scores.groups), age, ~kept))
    kept[order[2 * CELLS :]] = False

    cell_of = distances(scaled, scaled[centres]).argmin(axis=1)
    cell_of[centres] = np.arange(len(centres))
    carried = surface[centres][cell_of] - surface
    groups = np.append(scores.groups, np.arange(len(scores.configs)))
    weights = np.append(trust.honest * voices.weights * ~kept, scores.merged_weights)
    rewards = guide.scale.rewards(np.append(scores.values, scores.merged_values)) + carried[groups]
    totals = np.bincount(cell_of[groups], weights).astype(float)
    sums = np.bincount(cell_of[groups], weights * rewards)
    means = guide.scale.scores(sums / np.where(totals > 0, totals, 1))
    cells = replace(scores.only(kept), merged_weights=totals, merged_values=means)
    return Model(cells, guide.kernel, trust.only(kept), 2, guide.scale)


def _centres(scores: Scores, scaled: Array, expected: Array) -> Indices:
    """The leaders and the most retested; then, as in Zooming, a cover whose balls grow with the
    gap to the best."""
    if len(scaled) <= CELLS:
        return np.arange(len(scaled))
    retested = scores.total(np.where(scores.repeated, scores.rows, 0.0))  # later ones weigh more
    chosen = np.zeros(len(scaled), dtype=bool)
    for merit in expected, retested:
        chosen[np.argsort(-merit, kind="stable")[: 2 * math.isqrt(CELLS)]] = True
    gaps = expected.max() - expected
    reach = gaps + (np.median(gaps) or 1)
    uncovered = distances(scaled, scaled[chosen]).min(axis=1) / reach
    for _ in range(CELLS - chosen.sum()):
        farthest = np.where(chosen, -1, uncovered).argmax()
        chosen[farthest] = True
        uncovered = np.minimum(uncovered, distances(scaled, scaled[[farthest]])[:, 0] / reach)
    return np.flatnonzero(chosen)
