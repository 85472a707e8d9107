"""Which of an arm's scores may be the honest ones.

A false score matters only if it lies above or below the honest ones. So the honest scores of an arm
are taken to be a range of its sorted scores, which may be empty. An arm with n scores has
1 + n (n + 1) / 2 such hypotheses, and sums over them are differences of cumulative sums.
"""

from __future__ import annotations

import numpy as np

from robusttune.common.arrays import Array, Indices, Mask

MOST_BLOCKS = 10  # an arm with more distinct scores is cut only at its widest gaps
# The first and the last edge of each range: the empty one, then those within 1, 2, … blocks.
RANGES = np.array([(0, 0)] + [(i, j) for j in range(1, MOST_BLOCKS + 1) for i in range(j)])


class Hypotheses:
    """Lists the hypotheses of all arms, arm by arm. Each arm's first one has no honest score."""

    def __init__(self, arms: Indices, rewards: Array) -> None:
        self._order = np.lexsort((rewards, arms))
        arms, rewards = arms[self._order], rewards[self._order]
        is_first = np.diff(arms, prepend=-1) > 0
        self._arm_starts = np.flatnonzero(is_first)
        gaps = np.where(is_first, np.inf, np.diff(rewards, prepend=0))
        ranks = np.empty_like(arms)
        ranks[np.lexsort((-gaps, arms))] = np.arange(len(arms)) - self._arm_starts[arms]
        is_edge = (gaps > 0) & (ranks < MOST_BLOCKS)
        edges, blocks = np.append(np.flatnonzero(is_edge), len(arms)), np.bincount(arms[is_edge])

        counts = 1 + blocks * (blocks + 1) // 2
        self.arms: Indices = np.repeat(np.arange(len(counts)), counts)  # per hypothesis
        self.firsts: Indices = np.cumsum(counts) - counts  # per arm
        ranges = RANGES[np.arange(len(self.arms)) - self.firsts[self.arms]]
        self._starts, self._stops = edges[ranges.T + (np.cumsum(blocks) - blocks)[self.arms]]

    def total(self, per_score: Array | Mask) -> Array:
        """For each hypothesis, sum over the scores that it holds honest."""
        sums = np.zeros(len(per_score) + 1)
        np.cumsum(per_score[self._order], out=sums[1:])
        return np.asarray(sums[self._stops] - sums[self._starts])

    def by_score(self, per_hypothesis: Array) -> Array:
        """For each score, sum over the hypotheses that hold it honest."""
        size = len(self._order) + 1
        changes = np.bincount(self._starts, per_hypothesis, size)
        changes -= np.bincount(self._stops, per_hypothesis, size)
        sums = np.empty(size - 1)
        sums[self._order] = np.cumsum(changes[:-1])
        return sums

    def by_arm(self, per_hypothesis: Array) -> Array:
        """For each arm, sum over its hypotheses, which are on the first axis."""
        return np.add.reduceat(per_hypothesis, self.firsts)

    def scores_by_arm(self, per_score: Array) -> Array:
        """For each arm, sum over its scores, which are on the first axis."""
        return np.add.reduceat(per_score[self._order], self._arm_starts)
