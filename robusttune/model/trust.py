"""How likely each score is to be honest.

A configuration has a true reward θ, about which the other configurations say something. Each of
its scores is θ plus noise or, at a rate learnt per worker, a lie. Where lies tend to land is learnt
too. θ is integrated on a grid, so repeats that agree vouch for each other, and repeats that
disagree leave two modes rather than a false compromise.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from robusttune.arrays import Array
from robusttune.model.process import Observations
from robusttune.model.scores import Scores
from robusttune.model.workers import Panel

NODES = 56
EVEN_LIES = 4.0  # the prior that lies land anywhere is worth this many lies
LIE_BANDWIDTH = 0.2
# The chance that a configuration is nothing like its neighbours: cliffs are commoner than needles.
CLIFF, NEEDLE = 0.05, 0.003
POOR_SCORE_VARIANCE = 0.15
HIGH_LIES = 0.6  # odds of a lie for an above-average score, against a below-average one
AGEING = 1.5  # log-odds of a lie, oldest score against newest, as RMEL's epochs start afresh
WIDE_SHARE, WIDE_VARIANCE = 0.04, 6.0  # honest noise has tails too
LEAST_VARIANCE = 0.1  # taken for v below, so that a doubted score is vague even among dense ones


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

    def __init__(self, scores: Scores, rewards: Array, noise: float, panel: Panel) -> None:
        self._scores, self.rewards = scores, rewards
        self._panel = panel
        self.voice = voice = panel.voice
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
        surprises: tuple[float, float] = (CLIFF, NEEDLE),
    ) -> Verdict:
        """One update, given what the other configurations predict for each."""
        if_false = self._lie_odds(1 - trust)[:, None]
        either = self._if_honest + if_false
        log_belief = self._by_group @ np.log(either)
        prior = _normal(self._squares(mean), (variance + self._blur)[:, None])
        belief = np.exp(log_belief - log_belief.max(axis=1, keepdims=True))
        belief *= prior + np.where(self._nodes < mean[:, None], *surprises) / self._width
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
        return Observations(means, np.maximum(total, 1), doubts, apart)

    def with_scatter(self, seen: Observations, trust: Array) -> Observations:
        """Adds what repeats say of the noise. One that is equal to the digit may be a reused seed
        or a cache, so it is no sign that the noise is small."""
        scores, weights = self._scores, np.zeros(len(trust))
        distinct = np.unique(scores.groups + 1j * self.rewards, return_index=True)[1]
        weights[distinct] = (trust * self.voice)[distinct]
        total = scores.total(weights)
        centres = scores.total(weights * self.rewards) / total
        scatter = float(weights @ np.square(self.rewards - centres[scores.groups]))
        freedom = float(np.sum(total - scores.total(weights * trust) / total))
        return replace(seen, scatter=scatter, freedom=freedom)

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
        rate, doubt = self._panel.lie_rates(doubt), doubt * self.voice
        own = doubt * np.einsum("ij,ij->i", self._near, self._near)
        nearby = np.maximum(self._near @ (doubt @ self._near) - own, 0)
        density = (EVEN_LIES / self._width + nearby) / (EVEN_LIES + doubt.sum() - doubt)
        return np.asarray(rate / (1 - rate) * self._prior_odds * density)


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
