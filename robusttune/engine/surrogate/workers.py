"""How much each worker's word counts, whatever the model thinks of its scores."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from robusttune.common.arrays import ROUNDING, Array, Indices
from robusttune.engine.observations import UNNAMED, Scores

BUSY = 0.35  # the share of all scores from which a worker could sway the model itself
FLOOD = 2 / 3  # the share from which it sways every estimate
CROSS_CHECKS = 3  # configurations that two other workers must have run
CONTRADICTION = 4.0  # a gap this many times the usual one between those others


class WorkerWeights:
    """The weight of each score. No worker wins by volume, and one that is outvoted is muted."""

    def __init__(self, scores: Scores) -> None:
        self.weights = np.ones(len(scores.rows))
        self.muted = np.zeros(len(scores.rows), dtype=bool)
        if scores.several_workers and scores.repeated.any():
            repeats = np.flatnonzero(scores.repeated)
            self.weights[repeats] = _capped(scores.arms[repeats], scores.workers[repeats])
            self.weights[repeats] = np.minimum(self.weights[repeats], 1 / _copies(scores, repeats))
            shares = np.bincount(scores.workers) / len(scores.rows)
            if shares.max() > BUSY:
                self._cross_check(scores, repeats, int(shares.argmax()))

    def _cross_check(self, scores: Scores, repeats: Indices, busy: int) -> None:
        """Mute the busy worker if others mostly contradict it while they agree among themselves.

        Scores are compared, not rewards, since a busy liar has shaped both the warp and the model.
        """
        latest: dict[int, dict[int, float]] = defaultdict(dict)
        columns = (
            column[repeats].tolist() for column in (scores.arms, scores.workers, scores.values)
        )
        for group, worker, value in zip(*columns, strict=True):
            latest[group][worker] = value / 2
        ours, theirs = {}, {}
        for group, by_worker in latest.items():
            own, others = by_worker.pop(busy, None), list(by_worker.values())
            if own is not None and others:
                ours[group] = min(abs(own - other) for other in others)
            if len(others) > 1:
                theirs[group] = abs(others[0] - others[1])
        if len(theirs) < CROSS_CHECKS:
            return
        usual = sorted(theirs.values())[len(theirs) // 2]
        contradicted = sum(gap > CONTRADICTION * usual for gap in ours.values())
        if contradicted >= max(len(ours) - contradicted, 1):
            self.muted = scores.workers == busy
            self.weights[self.muted] *= ROUNDING**3


def _copies(scores: Scores, repeats: Indices) -> Indices:
    """Count how often each score's worker gave it. What one machine repeats is one measurement."""
    pairs = scores.arms[repeats] * (scores.workers.max() + 1) + scores.workers[repeats]
    keys = scores.values[repeats] + 1j * pairs
    _, kinds, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return np.where(scores.is_coarse[repeats], 1, counts[kinds])


def _capped(groups: Indices, workers: Indices) -> Array:
    """On a configuration, no worker's word is worth more than the next busiest one's, or two."""
    stride = workers.max() + 1
    pairs, pair_of, counts = np.unique(
        groups * stride + workers, return_inverse=True, return_counts=True
    )
    groups = pairs // stride
    order = np.lexsort((counts, groups))
    others = order[:-1][groups[order[:-1]] == groups[order[1:]]]  # all but each group's busiest
    allowed = np.full(groups.max() + 1, 2)
    allowed[groups[others]] = np.maximum(counts[others], 2)  # the largest comes last
    return np.where(workers == UNNAMED, 1, np.minimum(allowed[groups] / counts, 1)[pair_of])
