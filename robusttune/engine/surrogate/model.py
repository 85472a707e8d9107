"""One measure's model: a Gaussian process over the arms, under the likelihood of `likelihood.py`.

It is fitted by expectation propagation. The process gives each arm a normal prior from the others.
The likelihood turns that prior and the arm's scores into a posterior, and into a site: the normal
observation that the process gets in place of those scores.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from robusttune.common.arrays import ROUNDING, Array, Indices, Mask, rank_correlation
from robusttune.engine.observations import Scores
from robusttune.engine.surrogate.kernel import Kernel, fit_kernel
from robusttune.engine.surrogate.likelihood import Likelihood, Mixture, unseen_nugget
from robusttune.engine.surrogate.process import Normal, Process
from robusttune.engine.surrogate.warp import Warp, warp_of
from robusttune.engine.surrogate.workers import WorkerWeights

COLD_PASSES = 4  # where no earlier model gives a start
COLD_VARIANCE = 0.15  # of a site at such a start
UNSEEN = 1e3  # the variance of a site that says nothing
POOR = 0.2  # see `poor_variance`
LUCK = 0.15  # in rewards: the noise from which exact scores are said to owe much to their seed
WIDE = 2.0  # in rewards: how much further down scores matter along a front or at a limit


@dataclass(frozen=True)
class Trust:
    """What a model made of each score. The next model starts from it."""

    too_low: Array  # the chance that the score is false and too low
    too_high: Array
    expected: Array  # the mean of its arm's true reward
    precision: Array  # of its arm's site

    @classmethod
    def unknown(cls, count: int) -> Trust:
        return cls(*np.zeros((len(fields(cls)), count)))

    @property
    def honest(self) -> Array:
        return np.maximum(1 - self.too_low - self.too_high, ROUNDING)

    def only(self, chosen: Mask | Indices) -> Trust:
        return Trust(*(column[chosen] for column in vars(self).values()))

    def put(self, places: Indices, other: Trust) -> None:
        for column, known in zip(vars(self).values(), vars(other).values(), strict=True):
            column[places] = known


class Model:
    """`start` is an earlier model's trust, and may lack the latest scores. A `tolerance` is how
    many lies the prior expects."""

    def __init__(
        self,
        scores: Scores,
        kernel: Kernel,
        start: Trust | None = None,
        *,
        passes: int = 2,
        warp: Warp | None = None,
        tolerance: float = 0,
    ) -> None:
        self.scores, self.kernel, self.worker_weights = scores, kernel, WorkerWeights(scores)
        self.warp = warp or warp_of(scores, ~self.worker_weights.muted)
        # Merged means cannot be warped anew, so a model that has them hands its warp on.
        self.fixed_warp = self.warp if scores.merged_precisions.any() else None
        self.scaled = kernel.scaled(scores.points)
        self.covariance = kernel.among(self.scaled)
        likelihood = Likelihood(scores, self.warp, self.worker_weights, tolerance)
        self.rewards = likelihood.rewards
        self.sites = self._with_merged(self._first_sites(start))
        for _ in range(passes if start else COLD_PASSES):
            self.from_others = self._with_merged(Process(self.covariance, self.sites).from_others)
            self.posterior = likelihood.posterior(self.from_others)
            mean, variance = self.posterior.sites
            self.sites = self._with_merged(Normal(mean, variance + self.poor_variance(mean)))
        self.trust = self._trust_of(scores, self.posterior)
        self.honest = self.trust.honest

    @cached_property
    def process(self) -> Process:
        return Process(self.covariance, self.sites)

    @cached_property
    def noise(self) -> float:
        """Return the variance of an honest reward, for the typical arm."""
        posterior = self.posterior
        noise = float(np.exp(posterior.new_noise @ np.log(posterior.noises + ROUNDING)))
        if not posterior.claimed.any():
            return noise
        is_good = posterior.mean >= np.median(posterior.mean)
        return noise + float(np.median(posterior.claimed[is_good]))

    @property
    def nugget(self) -> float:
        """Return the variance of the part of a new arm's true reward that is its own."""
        return self.kernel.nugget + unseen_nugget(self.scores) * self.noise

    @property
    def predictability(self) -> float:
        """Return how well the others predict each arm's reward. It is a correlation of ranks, or a
        few crashes would make any objective look rough."""
        return rank_correlation(self.from_others.mean, self.sites.mean)

    @cached_property
    def is_believed(self) -> Mask:
        """If the scores were declared the truth, only a repeat can speak against one."""
        scores = self.scores
        is_declared = scores.traits.is_deterministic and scores.is_exact
        return np.asarray((self.honest > 0.5) | (is_declared & ~scores.repeated))

    @property
    def has_fixed_seed(self) -> bool:
        """Return whether scores are exact, and probably owe much to the luck of one seed. Only
        neighbours can show that, and a single list of choices has none."""
        embedding = self.kernel.embedding
        has_neighbours = embedding.dimension > 1 or bool(embedding.ordered.any())
        return self.scores.is_exact and has_neighbours and self.noise > LUCK**2

    @property
    def scores_are_truth(self) -> bool:
        return self.scores.is_exact and not self.has_fixed_seed

    @cached_property
    def mean_scores(self) -> Array:
        """Return the score of each arm's mean reward, or its own score if that is the truth."""
        means = self.warp.scores(self.posterior.mean)
        if self.scores_are_truth:
            means[self.scores.arms[self.is_believed]] = self.scores.values[self.is_believed]
        return means

    @cached_property
    def worker_trust(self) -> Array:
        return worker_trust(self.scores.workers, self.honest, self.scores.retracted)

    def poor_variance(self, rewards: Array) -> Array:
        traits = self.scores.traits
        return poor_variance(rewards + WIDE * (traits.is_on_front or not traits.is_objective))

    def refitted(self) -> Model:
        """Return this model with the kernel that fits its sites best."""
        kernel = fit_kernel(self.kernel, self.scores.points, self.sites)
        return Model(self.scores, kernel, self.trust, warp=self.fixed_warp)

    def tolerating(self, tolerance: float) -> Model:
        return Model(self.scores, self.kernel, self.trust, warp=self.warp, tolerance=tolerance)

    def at(self, points: Array) -> Normal:
        """Predict the true reward of configurations that have not run."""
        scaled = self.kernel.scaled(points)
        cross = self.kernel.between(scaled, self.scaled)
        return self.process.at(cross, self.kernel.variances(scaled) + self.kernel.nugget)

    def judge(self, scores: Scores, tolerance: float = 0) -> Mixture:
        """Return the posterior of any of the study's scores, even those that this model lacks."""
        others = self.at(scores.points)
        _, theirs, ours = np.intersect1d(scores.configs, self.scores.configs, True, True)
        others.mean[theirs], others.variance[theirs] = np.array(self.from_others)[:, ours]
        weights = WorkerWeights(scores)
        likelihood = Likelihood(scores, self.warp, weights, tolerance)
        likelihood.posterior(others)  # This learns the rates, which then hold for the second.
        return likelihood.posterior(others)

    def trust_in(self, scores: Scores) -> Trust:
        """Return the trust that `judge` finds; or the model's own, if these are its own scores."""
        if np.array_equal(scores.rows, self.scores.rows):
            return self.trust
        return self._trust_of(scores, self.judge(scores))

    def _trust_of(self, scores: Scores, posterior: Mixture) -> Trust:
        (low, high), (mean, variance) = posterior.false.T, posterior.sites
        precision = 1 / (variance + self.poor_variance(mean))
        return Trust(low, high, posterior.mean[scores.arms], precision[scores.arms])

    def _first_sites(self, start: Trust | None) -> Normal:
        """A new score is judged before it may vouch for another, or the two could swap for ever."""
        scores, weights = self.scores, self.worker_weights.weights.copy()
        variances = np.full(len(scores.configs), UNSEEN if start else COLD_VARIANCE)
        if start:
            known = len(start.precision)
            weights[:known] *= start.honest
            weights[known:] *= ROUNDING
            variances[scores.arms[:known]] = 1 / np.maximum(start.precision, 1 / UNSEEN)
        return Normal(scores.total(weights * self.rewards) / scores.total(weights), variances)

    def _with_merged(self, normal: Normal) -> Normal:
        """Scores that were merged into an arm are one more observation of it."""
        if not self.fixed_warp:
            return normal
        variances = 1 / np.maximum(self.scores.merged_precisions, ROUNDING)
        return normal.times(Normal(self.warp.rewards(self.scores.merged_values), variances))


def poor_variance(rewards: Array) -> Array:
    """Just how poor a poor reward is says little about where the best ones are."""
    return POOR * np.square(np.minimum(rewards, 0))


def worker_trust(workers: Indices, honest: Array, retracted: Array) -> Array:
    """Return the share of each worker's scores that is honest, by worker number."""
    counts, believed = (np.bincount(workers, each, len(retracted)) for each in (None, honest))
    return np.asarray((believed + 1) / (counts + retracted + 1))
