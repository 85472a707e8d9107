"""How much each worker's word counts."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from robusttune.arrays import Array, Indices
from robusttune.model.scores import UNNAMED, Scores

LIE_RATE, LIE_RATE_WEIGHT = 0.06, 4.0  # the prior, and how many scores it is worth
LEAST_LIE_RATE = 0.02  # however clean the record
MOST_USUAL_LIE_RATE = 0.45
# How many scores a worker's word on one configuration is worth at least: alone, and in company.
LONE_VOICE, SHARED_VOICE = 1.5, 2.0
BUSY = 0.35  # the share of all scores from which a worker could sway the model itself
MUTED_VOICE = 1e-3
DISAGREEMENT = 4.0  # times the usual gap between other workers' scores of one configuration
FEWEST_CHECKS, FEWEST_PEER_CHECKS = 4, 3  # configurations
COMPARED = 400  # the latest repeats


class Panel:
    """The workers behind some scores."""

    def __init__(self, scores: Scores) -> None:
        self._workers = scores.workers
        self.voice = np.ones(len(scores.rows))
        self.muted = np.zeros(len(scores.rows), dtype=bool)
        self.disputes: list[int] = []  # configurations on which a third worker's score would tell
        if scores.several_workers and scores.counts.max() > 1:
            repeats = np.flatnonzero(scores.counts[scores.groups] > 1)
            self.voice[repeats] = _voices(scores.groups[repeats], scores.workers[repeats])
            shares = np.bincount(scores.workers) / len(scores.rows)
            if shares.max() > BUSY:
                self._cross_check(scores, repeats, int(shares.argmax()))
        self._said = np.bincount(scores.workers, self.voice)

    def lie_rates(self, doubt: Array) -> Array:
        """For each score, the rate at which its worker's other scores are false."""
        workers, doubt = self._workers, doubt * self.voice
        lies = np.bincount(workers, doubt)
        rate = _lie_rate(lies[workers] - doubt, self._said[workers] - self.voice)
        # Most workers are honest. Without this, one consistent liar can make the rest look false.
        rates = np.sort(_lie_rate(lies, self._said)[self._said > 0])
        usual = rates[(len(rates) - 1) // 2]
        rate = np.maximum(rate, max(usual if len(rates) > 2 else 0, LEAST_LIE_RATE))
        rate *= min(1, MOST_USUAL_LIE_RATE / usual)
        return np.where(self.muted, 1 - MUTED_VOICE, rate)

    def _cross_check(self, scores: Scores, repeats: Indices, busy: int) -> None:
        """Mute the busy worker if others mostly contradict it while they agree among themselves.

        Raw scores are compared, since a busy liar has shaped both the scale and the model.
        """
        latest: dict[int, dict[int, float]] = defaultdict(dict)
        for row in repeats[scores.valid[repeats]][-COMPARED:].tolist():
            latest[int(scores.groups[row])][int(scores.workers[row])] = (
                float(scores.values[row]) / 2
            )
        ours, theirs = {}, {}
        for group, by_worker in latest.items():
            own, others = by_worker.pop(busy, None), list(by_worker.values())
            if own is not None and others:
                ours[group] = min(abs(own - other) for other in others)
            if len(others) > 1:
                theirs[group] = abs(others[0] - others[1])
        if len(theirs) < FEWEST_PEER_CHECKS:
            self.disputes = [group for group in ours if group not in theirs]
        elif len(ours) >= FEWEST_CHECKS:
            usual = sorted(theirs.values())[len(theirs) // 2]
            if sorted(ours.values())[len(ours) // 4] > DISAGREEMENT * usual:
                self.muted = scores.workers == busy
                self.voice[self.muted] *= MUTED_VOICE


def worker_trust(workers: Indices, trust: Array) -> Array:
    """The share of each worker's scores that is honest, by worker number."""
    return 1 - _lie_rate(np.bincount(workers, 1 - trust), np.bincount(workers))


def _lie_rate(lies: Array | Indices, said: Array | Indices) -> Array:
    return np.asarray((LIE_RATE * LIE_RATE_WEIGHT + lies) / (LIE_RATE_WEIGHT + said))


def _voices(groups: Indices, workers: Indices) -> Array:
    """Each score's weight: on a configuration, no worker outweighs the next busiest one."""
    stride = workers.max() + 1
    pairs, pair_of, counts = np.unique(
        groups * stride + workers, return_inverse=True, return_counts=True
    )
    groups = pairs // stride
    order = np.lexsort((counts, groups))
    others = order[:-1][groups[order[:-1]] == groups[order[1:]]]  # all but each group's busiest
    allowed = np.full(groups.max() + 1, LONE_VOICE)
    allowed[groups[others]] = np.maximum(counts[others], SHARED_VOICE)  # the largest comes last
    return np.where(workers == UNNAMED, 1, np.minimum(allowed[groups] / counts, 1)[pair_of])
