"""How likely each score is to be honest.

A configuration has a true reward θ, about which the other configurations say something. Each of
its scores is θ plus noise or, at a rate learnt per worker, a lie. Where lies tend to land is learnt
too. θ is integrated on a grid, so repeats that agree vouch for each other, and repeats that
disagree leave two modes rather than a false compromise.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from robusttune.evidence.gaussian_process import Observations
from robusttune.evidence.scores import UNNAMED, Indices, Scores
from robusttune.parameters import Array

NODES = 64
LIE_RATE, LIE_RATE_WEIGHT = 0.06, 4.0  # the prior, and how many scores it is worth
EVEN_LIES = 4.0  # the prior that lies land anywhere is worth this many lies
LIE_BANDWIDTH = 0.2
# The chance that a configuration is nothing like its neighbours: cliffs are commoner than needles.
CLIFF, NEEDLE = 0.05, 0.008
POOR_SCORE_VARIANCE = 0.15
HIGH_LIES = 0.6  # odds of a lie for an above-average score, against a below-average one
AGEING = 1.5  # log-odds of a lie, oldest score against newest, as RMEL's epochs start afresh
WIDE_SHARE, WIDE_VARIANCE = 0.04, 6.0  # honest noise has tails too
LEAST_VARIANCE = 0.1  # taken for v below, so that a doubted score is vague even among dense ones
# How many scores a worker's word on one configuration is worth at least: alone, and in company.
LONE_VOICE, SHARED_VOICE = 1.5, 2.0


@dataclass(frozen=True)
class Verdict:
    trust: Array  # per score: the probability that it is honest
    nodes: Array
    belief: Array  # per configuration: the distribution of θ over the nodes

    @property
    def expected(self) -> Array:
        return self.belief @ self.nodes


class Jury:
    """Holds what stays the same while trust and the pooled estimate are updated in turns."""

    def __init__(self, scores: Scores, rewards: Array, noise: float) -> None:
        self._scores, self.rewards = scores, rewards
        self.voice = voice = _voice(scores)
        low, high = min(rewards.min(), -1.0) - 0.3, max(rewards.max(), 1.0) + 0.3
        self._width = high - low
        self._nodes = np.linspace(low, high, NODES)
        self._blur = (0.6 * self._width / NODES) ** 2
        self._noise = max(noise, _resolution(rewards) ** 2 / 4) + self._blur
        squares = np.square(rewards[:, None] - self._nodes)
        self._if_honest = (1 - WIDE_SHARE) * _normal(squares, self._noise) + WIDE_SHARE * _normal(
            squares, WIDE_VARIANCE * self._noise
        )
        self._near = _normal(squares[:, ::2], LIE_BANDWIDTH**2 / 2) * math.sqrt(
            2 * self._width / NODES
        )
        self._prior_odds = np.exp(AGEING * (0.5 - (scores.rows + 1) / (scores.rows.max() + 1)))
        self._prior_odds[rewards > 0] *= HIGH_LIES
        order = np.argsort(scores.groups, kind="stable")
        starts = np.searchsorted(scores.groups[order], np.arange(len(scores.configs) + 1))
        self._by_group = csr_array(
            (voice[order], order, starts), shape=(len(scores.configs), len(order))
        )

    def judge(self, trust: Array, mean: Array, variance: Array) -> Verdict:
        """One update, given what the other configurations predict for each."""
        if_false = self._lie_odds(1 - trust)[:, None]
        either = self._if_honest + if_false
        log_belief = self._by_group @ np.log(either)
        prior = _normal(np.square(mean[:, None] - self._nodes), (variance + self._blur)[:, None])
        belief = np.exp(log_belief - log_belief.max(axis=1, keepdims=True))
        belief *= prior + np.where(self._nodes < mean[:, None], CLIFF, NEEDLE) / self._width
        belief /= belief.sum(axis=1, keepdims=True)
        trust = np.einsum("ij,ij->i", belief[self._scores.groups], self._if_honest / either)
        return Verdict(np.clip(trust, 1e-6, 1), self._nodes, belief)

    def merge(self, trust: Array, variance: Array) -> Observations:
        """One observation per configuration, as vague as its scores are doubtful."""
        scores, weights = self._scores, trust * self.voice
        total = scores.total(weights)
        means = scores.total(weights * self.rewards) / total
        # Matches the mean of the mixture: v / (v + s² + doubt) = w · v / (v + s²).
        doubts = (1 / np.minimum(total, 1) - 1) * (
            np.maximum(variance, LEAST_VARIANCE) + self._noise
        )
        # Just how poor a poor score is says little about where the best ones are.
        doubts += POOR_SCORE_VARIANCE * np.square(np.minimum(means, 0))
        scatter = float(weights @ np.square(self.rewards - means[scores.groups]))
        freedom = float(np.sum(total - scores.total(weights * trust) / total))
        return Observations(means, np.maximum(total, 1), doubts, scatter, freedom)

    def _lie_odds(self, doubt: Array) -> Array:
        """Prior odds of a lie times the density of lies at the score; no score accuses itself."""
        workers, doubt = self._scores.workers, doubt * self.voice
        others = np.bincount(workers, self.voice)[workers] - self.voice
        lies = np.bincount(workers, doubt)[workers] - doubt
        rate = (LIE_RATE * LIE_RATE_WEIGHT + lies) / (LIE_RATE_WEIGHT + others)
        own = doubt * np.einsum("ij,ij->i", self._near, self._near)
        nearby = np.maximum(self._near @ (doubt @ self._near) - own, 0)
        density = (EVEN_LIES / self._width + nearby) / (EVEN_LIES + doubt.sum() - doubt)
        return np.asarray(rate / (1 - rate) * self._prior_odds * density)


def worker_trust(workers: Indices, trust: Array) -> Array:
    """The share of each worker's scores that is honest, by worker number."""
    lies = LIE_RATE * LIE_RATE_WEIGHT + np.bincount(workers, 1 - trust)
    return np.asarray(1 - lies / (LIE_RATE_WEIGHT + np.bincount(workers)))


def _normal(squares: Array, variance: float | Array) -> Array:
    return np.asarray(
        np.exp(np.maximum(squares * (-0.5 / variance), -60)) / np.sqrt(2 * np.pi * variance)
    )


def _resolution(rewards: Array) -> float:
    """The usual step between rewards. Pass/fail scores are coarse, not false."""
    steps = np.diff(np.unique(rewards))
    return float(np.sort(steps)[(len(steps) - 1) // 2]) if len(steps) else 0.0


def _voice(scores: Scores) -> Array:
    """Each score's weight: on a configuration, no worker outweighs the next busiest one."""
    if not scores.several_workers or scores.counts.max() == 1:
        return np.ones(len(scores.rows))
    stride = scores.workers.max() + 1
    pairs, pair_of, counts = np.unique(
        scores.groups * stride + scores.workers, return_inverse=True, return_counts=True
    )
    groups = pairs // stride
    order = np.lexsort((counts, groups))
    busiest = np.append(np.diff(groups[order]) > 0, True)
    allowed = np.where(np.bincount(groups) > 1, SHARED_VOICE, LONE_VOICE)
    np.maximum.at(allowed, groups[order[~busiest]], counts[order[~busiest]])
    return np.where(scores.workers == UNNAMED, 1, np.minimum(allowed[groups] / counts, 1)[pair_of])
