"""What an arm's scores say about its true reward θ, and which of them are false.

    θ ~ (1 - ε) N(m, v) + ε h           m and v are what the other arms predict
    r ~ (1 - λ) N(θ, σ²) + λ g          for the reward r of each run

With the chance ε an arm is a surprise. Half of the density h lies where other scores do, and
half at the poor end, since cliffs are more common than needles. With the chance λ a score is false,
and then has the density g, which gathers at both ends of the range.

Each arm has one of a few noise levels σ. Given a level and the set of honest scores everything is
normal, so the posterior is a mixture of normals. The rates ε and λ and the shares of the levels are
learnt from the other arms, and λ may be higher for one worker or for a while (`priors.py`). Where
repeats agree to the digit, as under a fixed seed, an arm's honest runs are copies of one draw. A
standard error e that came with a score adds e² to its σ², and makes the small levels likelier.

Shapes: n scores, A arms, H hypotheses about which scores are honest, and K noise levels. The
mixture is (2, H, K): first the arms that follow their neighbours, then the surprises.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robusttune.common.arrays import ROUNDING, Array, Mask
from robusttune.engine.observations import Scores
from robusttune.engine.surrogate import priors
from robusttune.engine.surrogate.hypotheses import Hypotheses
from robusttune.engine.surrogate.priors import TINY, given_all, given_others, worker_rates
from robusttune.engine.surrogate.process import Normal
from robusttune.engine.surrogate.warp import Warp
from robusttune.engine.surrogate.workers import WorkerWeights

MIDDLE_LIES = 0.1  # the share of lies that land anywhere in the range
MINORITY, NEAR = 0.4, 0.02  # the share of scores that lies may be, and of the range that is near
MOST_TOLERATED = 0.25  # the rate of lies on each side
LEAST_HONEST = 0.02  # the prior chance that a score is honest
CLIFFS = 4.0  # the rate at which half of h decays across the range
BANDWIDTH = 0.15  # of the range, for the other half
APART = 0.4  # √v of an arm so far from the others that a surprise has its full chance
LEAST_APART = 0.3  # the share of that chance that any arm has
OWN_NOISE = 1.6  # see `unseen_nugget`
EXACT_TOLERANCE = 0.01  # in rewards: exact scores may differ so much once a level is removed
EXACT_DENSITY = 10.0  # of a repeat that agrees, in the units of g
LEAST_ERROR = 0.5  # times the median one: a claim of more precision is not believed
BESIDE_FORECASTS = 0.02  # times their median error: how a real score is weighed against them
LONE_SCORE = 0.5  # its weight as evidence of the noise, which it cannot tell from roughness


class Chances(NamedTuple):
    """The prior of each arm and each score."""

    surprise: Array  # (A,)
    noise: Array  # (A, K)
    false: Array  # (n, 2): too low, and too high


@dataclass(frozen=True)
class Mixture:
    """The posterior of every arm's true reward."""

    hypotheses: Hypotheses
    weights: Array  # (2, H, K), with a sum of 1 for each arm
    means: Array  # (2, H, K)
    variances: Array  # (2, H, K)
    noises: Array  # (K,): the variance of an honest reward at each level
    claimed: Array  # (A,): what the standard errors add to that
    new_noise: Array  # (K,): the chance of each level for an arm that has not run
    false: Array  # (n, 2): the chance that each score is too low, and too high
    sites: Normal  # (A,): the observations that move a normal prior's mean as the scores do
    log_evidence: Array  # (A,)

    def expect(self, values: Array) -> Array:
        """Return each arm's posterior mean of a value that each component has."""
        return self.hypotheses.by_arm((self.weights * values).sum(axis=(0, 2)))

    @cached_property
    def mean(self) -> Array:
        return self.expect(self.means)

    @cached_property
    def sd(self) -> Array:
        gaps = self.means - self.mean[self.hypotheses.arms, None]
        return np.sqrt(self.expect(self.variances + gaps * gaps))


class Likelihood:
    """Holds all that depends on the scores alone. The prior expects `tolerance` lies."""

    def __init__(
        self,
        scores: Scores,
        warp: Warp,
        worker_weights: WorkerWeights,
        tolerance: float = 0,
    ) -> None:
        self._scores, self._muted = scores, worker_weights.muted
        self.rewards = rewards = warp.rewards(scores.values)
        self.hypotheses = Hypotheses(scores.arms, rewards)
        self._votes = worker_weights.weights
        self._claimed, self._precisions = _claimed_noise(scores, warp)
        self._is_seen, counts, self._averages, scatter, freedom, log_precision = self._statistics()
        claimed = self._claimed[self.hypotheses.arms, None]
        rounding = _rounding(scores, warp)
        if scores.is_exact:
            # The noise is then the luck of a fixed seed, which all of an arm's runs share.
            has_luck = scores.traits.is_objective and not scores.traits.is_deterministic
            self._noises, counts = priors.NOISE_LEVELS**2 * has_luck, np.ones_like(counts)
            ties = np.maximum(self.hypotheses.total(self._votes) - 1, 0)[:, None]
            self._log_scatter = ties * math.log(EXACT_DENSITY) - scatter / EXACT_TOLERANCE**2 / 2
        else:
            self._noises = priors.NOISE_LEVELS**2 + rounding**2 / 4
            noises = self._noises + claimed if claimed.any() else self._noises
            logs = freedom * np.log(math.tau * noises) - log_precision
            self._log_scatter = -(scatter / noises + logs) / 2
        # Merged scores speak for an arm itself as far as they are its own repeats.
        repeats = np.where(scores.merged_precisions > 0, scores.counts, 1)
        unseen = unseen_nugget(scores) / repeats
        self._own_variance = unseen[self.hypotheses.arms, None] * self._noises
        self._errors = (self._noises + claimed) / counts
        runs = scores.counts[self.hypotheses.arms]
        self._log_surprise = np.log(_surprise_density(self._averages, runs, rewards))[:, None]
        self._densities = _false_densities(rewards, rounding)
        least = min(tolerance / len(rewards) / 2, MOST_TOLERATED)
        self._rates = np.maximum(priors.FALSE_RATES, least)
        # The noise that matters is that of the better arms, so they alone teach it.
        is_better = better_arms(scores, rewards)
        is_lone = (scores.counts == 1) | scores.is_exact
        self._teaches_noise = (is_better * np.where(is_lone, LONE_SCORE, 1))[:, None]
        self._reliable = np.ones(scores.workers.max() + 1)
        self._noise_kinds = priors.FURTHER_NOISE_KINDS if claimed.any() else priors.NOISE_KINDS
        (shares, prior), arms = self._noise_kinds, len(scores.configs)
        self.chances = Chances(
            surprise=np.full(arms, priors.SURPRISE_RATES @ priors.SURPRISE_PRIOR),
            noise=np.tile(prior @ shares, (arms, 1)),
            false=np.tile((priors.FALSE_PRIOR * self._rates).sum(axis=1), (len(rewards), 1)),
        )

    def posterior(self, others: Normal) -> Mixture:
        """Update the `chances`, and combine the scores with what the `others` predict."""
        hypotheses, is_seen = self.hypotheses, self._is_seen
        mean, variance = others.mean[hypotheses.arms, None], others.variance[hypotheses.arms, None]
        spread = np.maximum(variance + self._own_variance, ROUNDING)
        gaps, total = self._averages[:, None] - mean, spread + self._errors
        logs = np.empty((2, *total.shape))
        logs[0] = self._log_scatter - is_seen * (gaps * gaps / total + np.log(math.tau * total)) / 2
        logs[1] = self._log_scatter + is_seen * self._log_surprise
        peaks = logs.max(axis=(0, 2))
        fits = np.exp(logs - peaks[:, None])

        # Between near neighbours there is little room for a cliff, unless scores are exact.
        least = 1 if self._scores.is_exact else LEAST_APART
        apart = np.clip(np.sqrt(others.variance) / APART, least, 1)
        new_noise = self._learn(fits, peaks, apart)
        odds, log_scale = self._odds(peaks)
        weights = fits * self.chances.noise[hypotheses.arms] * (odds * self._kinds())[:, :, None]
        evidence = hypotheses.by_arm(weights.sum(axis=(0, 2))) + TINY
        weights /= evidence[hypotheses.arms, None]
        gains = np.array([spread / total, np.ones_like(total)]) * is_seen

        # A site moves the process's mean at its arm as far as the honest scores would. A surprise
        # counts at face value there, since a cliff does say something of its surroundings.
        pulls = (weights.sum(axis=0) * is_seen * variance / total).sum(axis=1)
        pull = hypotheses.by_arm(pulls) + ROUNDING**2
        targets = hypotheses.by_arm(pulls * self._averages) / pull
        return Mixture(
            hypotheses=hypotheses,
            weights=weights,
            means=mean + gains * gaps,
            variances=np.where(is_seen, gains * self._errors, spread),
            noises=self._noises,
            claimed=self._claimed,
            new_noise=new_noise,
            false=self._false(weights.sum(axis=(0, 2))),
            sites=Normal(targets, others.variance * (1 / pull.clip(ROUNDING, 1 - ROUNDING) - 1)),
            log_evidence=np.log(evidence) + log_scale,
        )

    def _statistics(self) -> tuple[Mask, Array, Array, Array, Array, Array]:
        """Summarise each hypothesis's honest scores, weighted by their precisions.

        It returns whether there are any, their number, their average, their sum of squares, its
        degrees of freedom, and the log of the product of the precisions over their sum. All but the
        averages are columns.

        Ties do not show how small the noise is. If all runs tie and their score is not coarse, they
        are copies of one draw.
        """
        total, rewards, ties = self.hypotheses.total, self.rewards, self._scores.ties
        votes, distinct = self._votes * self._precisions, total(self._votes / ties)
        draws = votes / ties
        counts, weight = (np.maximum(total(each), ROUNDING**2) for each in (votes, draws))
        is_seen = counts > ROUNDING**2
        averages = total(votes * rewards) / counts * is_seen
        is_copy = (distinct < 1.5) & (total(self._scores.is_coarse) == 0)
        counts = np.where(is_copy, weight, counts)
        scatter = (total(draws * rewards**2) - total(draws * rewards) ** 2 / weight) * is_seen
        freedom, log_precision = np.maximum(distinct - 1, 0), -np.log(np.maximum(distinct, 1))
        if self._claimed.any():
            mean = np.where(is_seen, weight / np.maximum(distinct, ROUNDING**2), 1)
            log_precision += total(self._votes / ties * np.log(self._precisions)) - np.log(mean)
        columns = scatter.clip(0)[:, None], freedom[:, None], log_precision[:, None]
        return is_seen[:, None], counts[:, None], averages, *columns

    def _kinds(self) -> Array:
        """Return the chances that each hypothesis's arm is ordinary, and a surprise."""
        surprise = self.chances.surprise[self.hypotheses.arms]
        return np.array([1 - surprise, surprise])

    def _odds(self, peaks: Array) -> tuple[Array, Array]:
        """Return each hypothesis's prior times the density of its false scores, times exp(`peaks`).
        Those are scaled down by a factor for each arm, whose log is returned too."""
        rates, hypotheses = self.chances.false, self.hypotheses
        if_false = np.log((rates * self._densities).sum(axis=1))
        if_honest = np.log(np.maximum(1 - rates.sum(axis=1), LEAST_HONEST))
        logs = peaks + hypotheses.total(self._votes * (if_honest - if_false))
        largest = np.maximum.reduceat(logs, hypotheses.firsts)
        log_scale = largest + self._scores.total(self._votes * if_false)
        return np.exp(logs - largest[hypotheses.arms]), log_scale

    def _false(self, weights: Array) -> Array:
        """Return each score's chance of each way to be false, from the hypotheses' chances."""
        honest = self.hypotheses.by_score(weights).clip(0, 1) * ~self._muted
        ways = self.chances.false * self._densities
        return np.asarray(ways * ((1 - honest) / ways.sum(axis=1))[:, None])

    def _learn(self, fits: Array, peaks: Array, apart: Array) -> Array:
        """Update the chances one after another, and return those of a new arm's noise levels."""
        hypotheses, (shares, prior) = self.hypotheses, self._noise_kinds
        odds = self._odds(peaks)[0]
        by_level = hypotheses.by_arm(np.einsum("jhk,jh->hk", fits, odds * self._kinds()))
        logs = np.log(by_level @ shares.T + TINY) * self._teaches_noise
        noise, new_noise = given_others(logs, prior) @ shares, given_all(logs, prior) @ shares

        by_kind = np.einsum("jhk,hk->hj", fits, noise[hypotheses.arms]) * odds[:, None]
        usual, odd = hypotheses.by_arm(by_kind).T[:, :, None]
        logs = np.log(usual + (odd - usual) * apart[:, None] * priors.SURPRISE_RATES + TINY)
        surprise = apart * (given_others(logs, priors.SURPRISE_PRIOR) @ priors.SURPRISE_RATES)
        self.chances = self.chances._replace(surprise=surprise, noise=noise)

        weights = (by_kind * self._kinds().T).sum(axis=1)
        false = self._false(weights / (hypotheses.by_arm(weights) + TINY)[hypotheses.arms])
        self.chances = self.chances._replace(false=self._false_rates(false))
        return new_noise

    def _false_rates(self, false: Array) -> Array:
        """Return each score's new prior, from the posterior of the others."""
        scores, rates = self._scores, self.chances.false
        # A posterior divided by its prior is a likelihood.
        if_false, if_not = (false / rates)[:, :, None], ((1 - false) / (1 - rates))[:, :, None]
        logs = np.log(if_not + (if_false - if_not) * self._rates + TINY)
        # An exact objective may have any pattern, so there only repeats tell.
        tells = scores.repeated | (not scores.is_exact)
        logs *= (tells * self._reliable[scores.workers] / scores.ties)[:, None, None]
        by_arm = given_others(self.hypotheses.scores_by_arm(logs), priors.FALSE_PRIOR)
        learnt = (by_arm * self._rates).sum(axis=2)[scores.arms]
        lie, rate = false.sum(axis=1), rates.sum(axis=1)
        if_neither = (1 - lie) / np.maximum(1 - rate, LEAST_HONEST)
        ratios = np.column_stack([if_false[:, :, 0], if_neither])
        learnt = priors.burst_rates(ratios, learnt)
        if scores.several_workers:
            learnt, self._reliable = worker_rates(ratios, learnt, scores.workers, scores.retracted)
        return np.asarray(learnt)


def better_arms(scores: Scores, rewards: Array) -> Mask:
    """Return the arms with a reward above the median, and so above a floor that most share."""
    return np.asarray(scores.total(rewards > np.sort(rewards)[(len(rewards) - 1) // 2]) > 0)


def unseen_nugget(scores: Scores) -> float:
    """Return what is added to v, as a share of σ², since the fit cannot see a smaller nugget."""
    return OWN_NOISE / math.sqrt(scores.rows.max() + 1)


def _claimed_noise(scores: Scores, warp: Warp) -> tuple[Array, Array]:
    """Return the variance of each arm's rewards by their standard errors, and each score's relative
    precision.

    An error of 0 comes from a sample in which all was right, or all wrong, so it counts as missing.
    A missing error is taken to be the median one.
    """
    is_told = scores.errors > 0
    if not is_told.any():
        return np.zeros(len(scores.configs)), np.ones(len(scores.rows))
    usual = np.median(scores.errors[is_told])
    least, missing = (BESIDE_FORECASTS,) * 2 if scores.traits.has_forecasts else (LEAST_ERROR, 1)
    errors = np.where(is_told, np.maximum(scores.errors, least * usual), missing * usual)
    precisions = np.square(usual / errors) + ROUNDING
    by_arm = scores.total(precisions) / scores.counts
    if scores.traits.has_forecasts:  # They are not claims, and a real score has none.
        errors = np.where(is_told, scores.errors, 0)
    with np.errstate(over="ignore", invalid="ignore"):
        above, below = (warp.rewards(scores.values + side * errors) for side in (1, -1))
    variances = np.square(above - below) / 4 * precisions
    return scores.total(variances) / scores.counts / by_arm, precisions / by_arm[scores.arms]


def _height(values: Array, rewards: Array) -> Array:
    """Scale the values from 0 at the worst reward to 1 at the best."""
    return np.asarray((values - rewards.min()) / (np.ptp(rewards) + ROUNDING)).clip(0, 1)


def _width(rewards: Array) -> float:
    return float(np.ptp(rewards)) + 0.5


def _surprise_density(values: Array, runs: Array, rewards: Array) -> Array:
    """Return h at these values of arms with so many runs, which are not their own support."""
    height, ordered = _height(values, rewards), np.sort(_height(rewards, rewards))
    near = ordered.searchsorted(height + BANDWIDTH) - ordered.searchsorted(height - BANDWIDTH)
    common = np.maximum(near - runs, 0) / len(rewards) / (2 * BANDWIDTH)
    return np.asarray((CLIFFS * np.exp(-CLIFFS * height) + common) / 2 / _width(rewards))


def _false_densities(rewards: Array, rounding: float) -> Array:
    """Return g for each score and each way to be false."""
    height = _height(rewards, rewards)
    # Lies are a minority, so a score that many others reach is not at an end, as on a plateau.
    ordered, count = np.sort(height), len(height)
    reached = [ordered.searchsorted(height + NEAR), count - ordered.searchsorted(height - NEAR)]
    is_rare = 1 + MINORITY * count >= np.array(reached).T
    ends = 4 * np.column_stack([1 - height, height]) ** 3 * is_rare
    densities = ((1 - MIDDLE_LIES) * ends + MIDDLE_LIES) / _width(rewards)
    # With few outcomes, an honest score is at an end as often as a lie is.
    return np.asarray(np.minimum(densities, 0.5 / (rounding + ROUNDING)))


def _rounding(scores: Scores, warp: Warp) -> float:
    """Return the smallest step between two scores, in rewards. Such rounding is noise too."""
    step = scores.resolution / 2
    least = step / warp.spread / warp.deviation if math.isfinite(step) else 1.0
    return round(min(least, 2), 4)  # Further digits would depend on the scale of the scores.
