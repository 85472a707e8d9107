"""Keeps a long history's model small while every score counts.

Some configurations stay as inducing points, with their latest scores. Every other score is carried
along the surface to the nearest of them, and merged into its mean.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from robusttune.common.arrays import Array, Indices
from robusttune.engine.observations import Scores, later_repeats
from robusttune.engine.surrogate.kernel import distances
from robusttune.engine.surrogate.model import Model
from robusttune.engine.surrogate.workers import WorkerWeights

INDUCING = 150  # a model holds as many configurations after merging, and twice as many scores


def condensed(scores: Scores, guide: Model) -> Model:
    """Model all of `scores`. The `guide`, an earlier or rougher model, judges and carries them."""
    trust, scaled = guide.trust_in(scores), guide.kernel.scaled(scores.points)
    inducing = _inducing_points(scores, scaled, scores.total(trust.expected) / scores.counts)
    is_inducing = np.isin(scores.arms, inducing)
    # Counted per worker, so that a flood from one cannot push out the others' scores.
    age = later_repeats(scores.arms * (scores.workers.max() + 1) + scores.workers)
    kept = is_inducing.copy()
    kept[np.lexsort((later_repeats(scores.arms), age, ~kept))[2 * INDUCING :]] = False

    nearest = distances(scaled, scaled[inducing]).argmin(axis=1)
    nearest[inducing] = np.arange(len(inducing))
    surface = guide.at(scores.points).mean
    carried = surface[inducing][nearest] - surface
    # An arm's honest scores share the precision of its site. Another arm has a nugget of its own.
    shares = trust.honest * WorkerWeights(scores).weights
    shares /= scores.total(shares)[scores.arms]
    variances = 1 / trust.precision + guide.kernel.nugget * ~is_inducing
    arms = np.append(scores.arms, np.arange(len(scores.configs)))
    precisions = np.append(shares / variances * ~kept, scores.merged_precisions)
    rewards = guide.warp.rewards(np.append(scores.values, scores.merged_values)) + carried[arms]
    totals = np.bincount(nearest[arms], precisions).astype(float)
    sums = np.bincount(nearest[arms], precisions * rewards)
    means = guide.warp.scores(sums / np.where(totals > 0, totals, 1))
    merged = replace(scores.only(kept), merged_precisions=totals, merged_values=means)
    return Model(merged, guide.kernel, trust.only(kept), warp=guide.warp)


def _inducing_points(scores: Scores, scaled: Array, expected: Array) -> Indices:
    """Choose the leaders and the most retested arms. The rest are a cover as in Zooming, whose
    balls grow with the gap to the best."""
    if len(scaled) <= INDUCING:
        return np.arange(len(scaled))
    retested = scores.total(np.where(scores.repeated, scores.rows, 0.0))  # later ones weigh more
    chosen = np.zeros(len(scaled), dtype=bool)
    for merit in expected, retested:
        chosen[np.argsort(-merit, kind="stable")[: 2 * math.isqrt(INDUCING)]] = True
    gaps = expected.max() - expected
    reach = gaps + (np.median(gaps) or 1)
    uncovered = distances(scaled, scaled[chosen]).min(axis=1) / reach
    for _ in range(INDUCING - chosen.sum()):
        farthest = np.where(chosen, -1, uncovered).argmax()
        chosen[farthest] = True
        uncovered = np.minimum(uncovered, distances(scaled, scaled[[farthest]])[:, 0] / reach)
    return np.flatnonzero(chosen)
