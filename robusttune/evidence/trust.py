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

NODES = 56
LIE_RATE, LIE_RATE_WEIGHT = 0.06, 4.0  # the prior, and how many scores it is worth
LEAST_LIE_RATE = 0.02  # however clean the record
MOST_USUAL_LIE_RATE = 0.45
EVEN_LIES = 4.0  # the prior that lies land anywhere is worth this many lies
LIE_BANDWIDTH = 0.2
# The chance that a configuration is nothing like its neighbours: cliffs are commoner than needles.
CLIFF, NEEDLE = 0.05, 0.003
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
        self._nodes = np.arange(NODES) * (self._width / (NODES - 1)) + low
        self._blur = (0.6 * self._width / NODES) ** 2
        self._noise = max(noise, _resolution(rewards) ** 2 / 4) + self._blur
        squares = self._squares(rewards)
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

    def judge(
        self,
        trust: Array,
        mean: Array,
        variance: Array,
        surprises: tuple[float, float] | None = None,
    ) -> Verdict:
        """One update, given what the other configurations predict for each."""
        if_false = self._lie_odds(1 - trust)[:, None]
        either = self._if_honest + if_false
        log_belief = self._by_group @ np.log(either)
        prior = _normal(self._squares(mean), (variance + self._blur)[:, None])
        belief = np.exp(log_belief - log_belief.max(axis=1, keepdims=True))
        belief *= (
            prior
            + np.where(self._nodes < mean[:, None], *(surprises or (CLIFF, NEEDLE))) / self._width
        )
        belief /= belief.sum(axis=1, keepdims=True)
        trust = np.einsum("ij,ij->i", belief[self._scores.groups], self._if_honest / either)
        return Verdict(np.clip(trust, 1e-6, 1), self._nodes, belief)

    def merge(self, trust: Array, mean: Array | None, variance: Array) -> Observations:
        """One observation per configuration, as vague as its scores are doubtful."""
        scores, weights = self._scores, trust * self.voice
        total = scores.total(weights)
        means = scores.total(weights * self.rewards) / total
        apart = np.zeros(len(means)) if mean is None else self._apart(means - mean, variance)
        # Matches the mean of the mixture: v / (v + s² + doubt) = w · v / (v + s²).
        prior = np.maximum(variance, LEAST_VARIANCE) + apart
        doubts = (1 / np.minimum(total, 1) - 1) * (prior + self._noise)
        # Just how poor a poor score is says little about where the best ones are.
        doubts += POOR_SCORE_VARIANCE * np.square(np.minimum(means, 0))
        scatter = float(weights @ np.square(self.rewards - means[scores.groups]))
        freedom = float(np.sum(total - scores.total(weights * trust) / total))
        return Observations(means, np.maximum(total, 1), doubts, apart, scatter, freedom)

    def _squares(self, centres: Array) -> Array:
        gaps = centres[:, None] - self._nodes
        return np.square(gaps, out=gaps)

    def _apart(self, residuals: Array, variance: Array) -> Array:
        """A needle may be true, but must not lift its neighbours and so discredit their scores."""
        surprise = NEEDLE / self._width
        explained = _normal(residuals**2, np.maximum(variance, LEAST_VARIANCE) + self._noise)
        return np.asarray(np.maximum(residuals, 0) ** 2 * surprise / (surprise + explained))

    def _lie_odds(self, doubt: Array) -> Array:
        """Prior odds of a lie times the density of lies at the score; no score accuses itself."""
        workers, doubt = self._scores.workers, doubt * self.voice
        said, lies = np.bincount(workers, self.voice), np.bincount(workers, doubt)
        rate = _lie_rate(lies[workers] - doubt, said[workers] - self.voice)
        # Most workers are honest. Without this, one consistent liar can make the rest look false.
        rates = np.sort(_lie_rate(lies, said)[said > 0])
        usual = rates[(len(rates) - 1) // 2]
        rate = np.maximum(rate, max(usual if len(rates) > 2 else 0, LEAST_LIE_RATE))
        rate *= min(1, MOST_USUAL_LIE_RATE / usual)
        own = doubt * np.einsum("ij,ij->i", self._near, self._near)
        nearby = np.maximum(self._near @ (doubt @ self._near) - own, 0)
        density = (EVEN_LIES / self._width + nearby) / (EVEN_LIES + doubt.sum() - doubt)
        return np.asarray(rate / (1 - rate) * self._prior_odds * density)


def worker_trust(workers: Indices, trust: Array) -> Array:
    """The share of each worker's scores that is honest, by worker number."""
    return 1 - _lie_rate(np.bincount(workers, 1 - trust), np.bincount(workers))


def _lie_rate(lies: Array | Indices, said: Array | Indices) -> Array:
    return np.asarray((LIE_RATE * LIE_RATE_WEIGHT + lies) / (LIE_RATE_WEIGHT + said))


def _normal(squares: Array, variance: float | Array) -> Array:
    density = np.maximum(squares * (-0.5 / variance), -60)  # far below that, exp is slow
    np.exp(density, out=density)
    density *= (2 * np.pi * variance) ** -0.5
    return density


def _resolution(rewards: Array) -> float:
    """The usual step between rewards. Pass/fail scores are coarse, not false."""
    ordered = np.sort(rewards)
    steps = ordered[1:] - ordered[:-1]
    steps = steps[steps > 0]
    return float(np.sort(steps)[(len(steps) - 1) // 2]) if len(steps) else 0.0


def _voice(scores: Scores) -> Array:
    """Each score's weight: on a configuration, no worker outweighs the next busiest one."""
    stride = scores.workers.max() + 1
    if not scores.several_workers or scores.counts.max() == 1:
        return np.ones(len(scores.rows))
    pairs, pair_of, counts = np.unique(
        scores.groups * stride + scores.workers, return_inverse=True, return_counts=True
    )
    groups = pairs // stride
    order = np.lexsort((counts, groups))
    busiest = np.append(np.diff(groups[order]) > 0, True)
    allowed = np.where(np.bincount(groups) > 1, SHARED_VOICE, LONE_VOICE)
    np.maximum.at(allowed, groups[order[~busiest]], counts[order[~busiest]])
    return np.where(scores.workers == UNNAMED, 1, np.minimum(allowed[groups] / counts, 1)[pair_of])
