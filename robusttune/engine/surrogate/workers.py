"""How much each worker's word counts, whatever the model thinks of its scores."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from robusttune.common.arrays import ROUNDING, Array, Indices
from robusttune.engine.observations import UNNAMED, Scores

BUSY = 0.35  # the share of all scores from which a worker could sway the model itself
CROSS_CHECKS = 3  # configurations that two other workers must have run
CONTRADICTION = 4.0  # a gap this many times the usual one between those others
MUTING_ODDS = 3  # contradictions for each agreement


class WorkerWeights:
    """The weight of each score. No worker wins by volume, and one that is outvoted is muted."""

    def __init__(self, scores: Scores) -> None:
        self.weights = np.ones(len(scores.rows))
        self.muted = np.zeros(len(scores.rows), dtype=bool)
        self.disputes: list[int] = []  # configurations on which a third worker's score would tell
        if scores.several_workers and scores.repeated.any():
            repeats = np.flatnonzero(scores.repeated)
            self.weights[repeats] = np.minimum(
                _capped(scores.groups[repeats], scores.workers[repeats]), 1 / scores.ties[repeats]
            )
            shares = np.bincount(scores.workers) / len(scores.rows)
            if shares.max() > BUSY:
                self._cross_check(scores, repeats, int(shares.argmax()))

    def _cross_check(self, scores: Scores, repeats: Indices, busy: int) -> None:
        """Mute the busy worker if others mostly contradict it while they agree among themselves.

        Scores are compared, not rewards, since a busy liar has shaped both the warp and the model.
        """
        latest: dict[int, dict[int, float]] = defaultdict(dict)
        rows = repeats[scores.valid[repeats]]
        columns = (
            column[rows].tolist() for column in (scores.groups, scores.workers, scores.values)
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
            self.disputes = [group for group in ours if group not in theirs]
            return
        usual = sorted(theirs.values())[len(theirs) // 2]
        contradicted = sum(gap > CONTRADICTION * usual for gap in ours.values())
        if contradicted >= MUTING_ODDS * max(len(ours) - contradicted, 1):
            self.muted = scores.workers == busy
            self.weights[self.muted] *= ROUNDING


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
