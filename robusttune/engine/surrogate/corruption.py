"""How likely each score is to be honest.

A configuration has a true reward θ: what its neighbours predict or, now and then, a surprise. Each
of its scores is θ plus noise or, now and then, a stray run or a lie. One score cannot tell these
apart, so their rates are learnt from repeats. θ is integrated on a grid, so repeats that agree
vouch for each other, and repeats that disagree leave two modes rather than a false compromise.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from robusttune.common.arrays import ROUNDING, Array, Indices, Mask
from robusttune.engine.observations import Scores
from robusttune.engine.surrogate.noise import Repeats, student
from robusttune.engine.surrogate.workers import WorkerWeights

NODES = 64
UNEARNED_RATE = 0.004  # of lies on either side, before any is seen
STRAY_RATE = 0.03  # likewise, of honest runs in another mode
SURPRISE_RATE = 0.05
UNHEARD_OF = 0.01  # the share of surprises that land where no believed score has
PRIOR_WEIGHT = 8.0  # how many scores a prior rate or density is worth
BANDWIDTH = 0.2  # of those densities, in rewards
NEEDLE = 0.4  # the odds of a surprise above the neighbours, against one below
AGEING = 3.0  # log-odds of a lie, oldest score against newest, if an adversary's budget has run out


@dataclass(frozen=True)
class Trust:
    """Per score."""

    too_low: Array  # the probability that it is false, and below the truth
    too_high: Array
    stray: Array  # that it is honest, and in another mode than its configuration's usual one
    surprising: Array  # the probability that its configuration is unlike its neighbours
    expected: Array  # the mean of its configuration's θ
    variance: Array  # of what the neighbours predict for it

    @classmethod
    def unknown(cls, count: int) -> Trust:
        return cls(*np.zeros((len(cls.__dataclass_fields__), count)))

    @property
    def honest(self) -> Array:
        return np.maximum(1 - self.too_low - self.too_high, ROUNDING)

    def only(self, chosen: Mask | Indices) -> Trust:
        return Trust(*(column[chosen] for column in vars(self).values()))

    def put(self, places: Indices, other: Trust) -> None:
        for column, known in zip(vars(self).values(), vars(other).values(), strict=True):
            column[places] = known

    def extended(self, count: int) -> Trust:
        """With so many further scores, not judged yet."""
        return Trust(*(np.append(column, np.zeros(count)) for column in vars(self).values()))


class TrustUpdate:
    """Holds what stays the same while trust and the surface are updated in turns."""

    def __init__(
        self,
        scores: Scores,
        rewards: Array,
        repeats: Repeats,
        noise: float,
        worker_weights: WorkerWeights,
        record: Array | None,
    ) -> None:
        self._least_excess = 0.0 if record is None else record[scores.workers] / 2  # for each side
        self._scores, self._rewards, self._worker_weights = scores, rewards, worker_weights
        low, high = min(rewards.min(), -1.0) - 0.5, max(rewards.max(), 1.0) + 0.5
        self._width = high - low
        step = self._step = self._width / (NODES - 1)
        self._nodes = np.arange(NODES) * step + low
        self._blur = (step / 2) ** 2
        self._above = self._nodes < rewards[:, None]
        squares = self._squares(rewards)
        self._repeats = repeats
        shown = min(noise, self._repeats.noise)
        self._misfit = noise - shown  # what the surface took for noise, and repeats do not show
        # A configuration is as much noisier than the study as its repeats show.
        own = shown * np.array([repeats.excess_noise.get(c, 1.0) for c in scores.configs.tolist()])
        own = np.maximum(np.minimum(own, max(shown, 1)), (_resolution(rewards) / 2) ** 2)
        self._if_honest = student(squares, own[scores.groups, None] + self._blur)
        # Two of these in a row make a normal density of the bandwidth.
        self._near = _normal(squares[:, ::2], BANDWIDTH**2 / 2) * math.sqrt(2 * step)
        self._on_itself = np.einsum("ij,ij->i", self._near, self._near)
        # Lies are a minority, so a score that most others reach or pass is none, as on a floor.
        ordered = np.sort(rewards)
        beyond = np.array(
            [ordered.searchsorted(rewards, "right"), len(ordered) - ordered.searchsorted(rewards)]
        )
        self._is_rare = (2 * beyond <= len(ordered)) | ~scores.valid
        self._share = worker_weights.weights / scores.counts[scores.groups]
        self._ageing = np.exp(
            AGEING * repeats.early * (0.5 - (scores.rows + 1) / (scores.rows.max() + 1))
        )
        order = np.argsort(scores.groups, kind="stable")
        starts = np.searchsorted(scores.groups[order], np.arange(len(scores.configs) + 1))
        self._by_group = csr_array(
            (worker_weights.weights[order], order, starts), shape=(len(scores.configs), len(order))
        )

    def __call__(self, trust: Trust, mean: Array, variance: Array) -> Trust:
        """One update, given what the other configurations predict for each."""
        groups = self._scores.groups
        odds, stray_odds = self._odds(trust, mean[groups])
        believed = self._density(self._share * trust.honest, UNHEARD_OF * len(mean))
        low, high = (
            (side * self._density(false * self._worker_weights.weights, PRIOR_WEIGHT / 2))[:, None]
            for side, false in zip(odds, (trust.too_low, trust.too_high), strict=True)
        )
        if_false = np.where(self._above, high, low)
        if_stray = np.where(self._above, *(stray_odds * believed)[::-1, :, None])
        either = self._if_honest + if_false + if_stray
        log_belief = self._by_group @ np.log(either)
        peak = log_belief.max(axis=1, keepdims=True)
        likelihood = np.exp(log_belief - peak)
        surprise = self._surprise_odds(trust, believed)[:, None] * np.where(
            self._nodes > mean[:, None], NEEDLE, 1
        )
        spread = variance + self._misfit + self._blur
        prior = _normal(self._squares(mean), spread[:, None]) + surprise
        belief = likelihood * prior
        total = belief.sum(axis=1)
        belief /= total[:, None]
        # Of each configuration's scores, given all the others (a pseudo-likelihood).
        self.log_likelihood = float(
            np.log(total * self._step).sum()
            + peak.sum()
            - self._worker_weights.weights @ np.log1p((odds + stray_odds).sum(axis=0))
        )
        shares = belief[groups] / either
        false = shares * if_false
        too_high = np.einsum("ij,ij->i", false, self._above)
        return Trust(
            too_low=np.maximum(false.sum(axis=1) - too_high, 0),
            too_high=too_high,
            stray=np.einsum("ij,ij->i", shares, if_stray),
            surprising=(np.einsum("ij,ij->i", surprise, likelihood) / total)[groups],
            expected=(belief @ self._nodes)[groups],
            variance=variance[groups],
        )

    def _odds(self, trust: Trust, mean: Array) -> tuple[Array, Array]:
        """Low and high: each score's prior odds of being a lie, and of being a stray run."""
        scores, weight = self._scores, self._worker_weights.weights
        false = np.array([trust.too_low, trust.too_high])
        above = self._rewards > mean
        unusual = np.maximum(trust.honest * trust.surprising, trust.stray)
        misfit = false + unusual * np.array([~above, above])
        excess = np.array([_excess(scores.workers, weight, misfit[high], high) for high in (0, 1)])
        excess = np.maximum(excess, self._least_excess)
        checked = weight * scores.repeated * (1 - excess)
        # No score accuses itself. The first lie that is seen counts as half of one, and a side's
        # lies count by their share of all, since some of the other side's are taken for them.
        is_high = self._rewards > trust.expected
        odd = checked * (false + trust.stray * np.array([~is_high, is_high]))
        rare, usual = (
            (odd * kind).sum(axis=1, keepdims=True) for kind in (self._is_rare, ~self._is_rare)
        )
        seen = np.maximum(np.where(self._is_rare, rare, usual) - odd, 0)
        earned = seen**2 / (1 + seen.sum(axis=0))
        earned /= PRIOR_WEIGHT + checked.sum(axis=1, keepdims=True)
        has_lies = self._repeats.has_lies
        lying = has_lies * self._is_rare * earned
        rate = np.minimum(UNEARNED_RATE + lying, 0.5)
        odds = rate / (1 - rate) + excess / np.maximum(1 - excess.sum(axis=0), ROUNDING)
        stray = np.minimum((1 - has_lies) * STRAY_RATE + earned - lying, 0.5)
        odds = np.where(self._worker_weights.muted, 1 / ROUNDING, odds * self._ageing)
        return odds, stray / (1 - stray)

    def _surprise_odds(self, trust: Trust, density: Array) -> Array:
        """Per configuration. A real cliff or peak mostly lands where other believed scores have."""
        scores = self._scores
        checked = self._share * scores.repeated
        rate = (PRIOR_WEIGHT * SURPRISE_RATE + checked @ trust.surprising) / (
            PRIOR_WEIGHT + checked.sum()
        )
        return np.asarray(rate * scores.total(density) / scores.counts)

    def _density(self, weights: Array, anywhere: float) -> Array:
        """At each score, of the other scores so weighted, and of `anywhere` more spread evenly."""
        nearby = np.maximum(self._near @ (weights @ self._near) - weights * self._on_itself, 0)
        return np.asarray((anywhere / self._width + nearby) / (anywhere + weights.sum() - weights))

    def _squares(self, centres: Array) -> Array:
        gaps = centres[:, None] - self._nodes
        return np.square(gaps, out=gaps)


def _excess(workers: Indices, weight: Array, misfit: Array, flattering: int) -> Array:
    """Per score: the share of its worker's scores that misfit, beyond the typical worker's share.

    A rough objective surprises all workers alike, so this is evidence of lies without a repeat.
    Where the workers split evenly, those with the higher scores are the ones to doubt.
    """
    said, misfits = np.bincount(workers, weight), np.bincount(workers, weight * misfit)
    shares = np.sort(misfits[said > 0] / said[said > 0])
    usual = shares[(len(shares) - flattering) // 2] * said
    chance = np.sqrt(usual + 0.5)
    return np.asarray(np.maximum(misfits - usual - chance, 0) / (said + 1))[workers]


def record_of(scores: Scores, honest: Array, workers: int) -> Array:
    """By worker number: the share of its scores that are false, beyond the typical worker's."""
    record = np.zeros(workers)
    record[scores.workers] = _excess(scores.workers, np.ones(len(honest)), 1 - honest, True)
    return record


def worker_trust(workers: Indices, honest: Array) -> Array:
    """The share of each worker's scores that is honest, by worker number."""
    return np.asarray((np.bincount(workers, honest) + 1) / (np.bincount(workers) + 1))


def _normal(squares: Array, variance: float | Array) -> Array:
    density = np.maximum(squares * (-0.5 / variance), 2 * math.log(ROUNDING))  # exp is slow below
    np.exp(density, out=density)
    density *= (2 * np.pi * variance) ** -0.5
    return density


def _resolution(rewards: Array) -> float:
    """The usual step between rewards. Pass/fail scores are coarse, not false."""
    ordered = np.sort(rewards)
    steps = ordered[1:] - ordered[:-1]
    steps = steps[steps > 0]
    return float(np.sort(steps)[(len(steps) - 1) // 2]) if len(steps) else 0.0
