"""The pooled estimate: a Gaussian process and the trust in each score, each given the other."""

from __future__ import annotations

import sys
from dataclasses import replace
from functools import cached_property

import numpy as np

from robusttune.common.arrays import ROUNDING, Array
from robusttune.engine.observations import Scores, later_repeats
from robusttune.engine.surrogate.corruption import Trust, TrustUpdate, worker_trust
from robusttune.engine.surrogate.kernel import Kernel, fit_kernel, prior_kernel
from robusttune.engine.surrogate.neighbours import Peaks, lone_peaks
from robusttune.engine.surrogate.noise import Repeats, read_repeats
from robusttune.engine.surrogate.process import Posterior, Targets
from robusttune.engine.surrogate.warp import Warp
from robusttune.engine.surrogate.workers import WorkerWeights

PASSES = 4  # of trust and the surface in turns, where no earlier model gives a start
VAGUE = 0.1  # the least variance of a score that is as likely false as not
POOR = 0.2  # see `poor_variance`
REPEATS_IN_WARP = 8  # of one configuration, the latest
NOISE_GAPS = 3  # between repeats, before they say how wide the noise is
LINEAR_NOISE = 8.0  # how many such gaps the warp's linear part spans
JUDGING_PASSES = 8  # at most, of trust alone
CONVERGED = 0.002  # the largest change of a score's honesty in a pass
NOISE_REPEATS = 2.0  # how many of a configuration's own the study's noise counts as
SEEN_NOISE = 6  # repeats, from which the noise is more than its prior


class Model:
    """`record`: by worker, the share of lies that other measures have shown beyond the usual.
    `repeats`: as an earlier model read them, if there has been none since."""

    def __init__(
        self,
        scores: Scores,
        kernel: Kernel,
        trust: Trust | None = None,
        passes: int = PASSES,
        warp: Warp | None = None,
        record: Array | None = None,
        repeats: Repeats | None = None,
    ) -> None:
        self._record, self._repeats = record, repeats
        self.scores, self.kernel, self.worker_weights = scores, kernel, WorkerWeights(scores)
        self.trust = trust or Trust.unknown(len(scores.rows))
        # A new score is judged before it may vouch for another, or the two would swap for ever.
        added = len(scores.rows) - len(self.trust.honest)
        honest = np.append(self.trust.honest, np.full(added, ROUNDING))
        self.trust = self.trust.extended(added)
        self.warp = warp or warp_of(scores, self.worker_weights)
        # Merged means cannot be warped anew, so a model that has them hands its warp on.
        self.fixed_warp = self.warp if scores.merged_weights.any() else None
        self.rewards = self.warp.rewards(scores.values)
        self.scaled = kernel.scaled(scores.points)
        self.covariance = kernel.among(self.scaled)
        if passes:
            update = TrustUpdate(
                scores, self.rewards, self.repeats, kernel.noise, self.worker_weights, record
            )
            for _ in range(passes):
                mean, variance = self.given(honest).from_others
                self.trust = update(self.trust, mean, variance + poor_variance(mean))
                honest = self.trust.honest
            self.log_likelihood = update.log_likelihood
        self.honest = self.trust.honest

    @cached_property
    def repeats(self) -> Repeats:
        return self._repeats or read_repeats(self.scores, self.warp, self.rewards)

    @cached_property
    def at_face_value(self) -> Posterior:
        """With every lone peak taken for real."""
        return self.given(self.honest)

    @cached_property
    def peaks(self) -> Peaks:
        believed = self.scores.total(self.scores.valid & (self.honest > 0.5)) > 0
        return lone_peaks(self.scores, self.kernel, self.at_face_value, believed)

    @cached_property
    def seen(self) -> Targets:
        return self.doubting_peaks(self.at_face_value.seen)

    @cached_property
    def posterior(self) -> Posterior:
        if self.seen is self.at_face_value.seen:
            return self.at_face_value
        return Posterior(self.covariance, self.seen, self.kernel.noise)

    def doubting_peaks(self, seen: Targets) -> Targets:
        """However often a lone peak repeats, it counts as a doubtful score does."""
        if not self.peaks.doubted.any():
            return seen
        variance = self.at_face_value.from_others[1] + seen.variances(self.kernel.noise)
        odds = 1 / self.peaks.real_share - 1
        return replace(seen, doubts=seen.doubts + self.peaks.doubted * odds * variance)

    @cached_property
    def worker_trust(self) -> Array:
        return worker_trust(self.scores.workers, self.honest)

    def given(self, honest: Array) -> Posterior:
        return Posterior(self.covariance, self.targets(honest), self.kernel.noise)

    def targets(self, honest: Array) -> Targets:
        """One per configuration, as vague as its scores are doubtful."""
        scores, weights = self.scores, honest * self.worker_weights.weights
        total = scores.total(weights) + scores.merged_weights
        sums = scores.total(weights * self.rewards)
        if self.fixed_warp:
            sums += scores.merged_weights * self.warp.rewards(scores.merged_values)
        means = sums / total
        # Matches the mean of the mixture: v / (v + s² + doubt) = w · v / (v + s²).
        variance = np.maximum(scores.total(self.trust.variance) / scores.counts, VAGUE)
        doubts = (1 / np.minimum(total, 1) - 1) * (variance + self.kernel.noise)
        # A configuration whose repeats scatter more than the study's is noisier.
        scatter, freedom = scores.scatter(self.rewards, weights), np.maximum(total - 1, 0)
        excess = np.maximum(scatter - freedom * self.kernel.noise, 0) / (freedom + NOISE_REPEATS)
        doubts += excess / np.maximum(total, 1)
        doubts += self.vagueness(means) / (1 + scores.merged_weights)
        return Targets(means, np.maximum(total, 1), doubts)

    def vagueness(self, rewards: Array) -> Array:
        return poor_variance(rewards)

    @cached_property
    def scatter(self) -> tuple[float, float]:
        """The sum of squares of believed repeats, and its degrees of freedom."""
        scores = self.scores
        weights = self.honest * self.worker_weights.weights * scores.is_fresh
        total, squares = scores.total(weights), float(scores.scatter(self.rewards, weights).sum())
        return squares, float(np.sum(total - scores.total(weights * self.honest) / total))

    @property
    def has_seen_noise(self) -> bool:
        return self.scatter[1] >= SEEN_NOISE

    def fitted_kernel(self, prior: Kernel | None = None) -> Kernel:
        scatter, freedom = self.scatter
        seen = replace(self.seen, scatter=scatter, freedom=freedom)
        prior = prior or prior_kernel(self.kernel.embedding)
        return fit_kernel(self.kernel, prior, self.scores.points, seen)

    def refitted(self) -> Model:
        return Model(self.scores, self.fitted_kernel(), self.trust, 2, self.fixed_warp)

    def predict(self, scores: Scores, leave_out: bool = True) -> tuple[Array, Array]:
        """Mean and variance for any of the study's configurations, each from the others."""
        if (
            leave_out
            and not self.fixed_warp
            and np.array_equal(scores.configs, self.scores.configs)
        ):
            return self.posterior.from_others
        scaled = self.kernel.scaled(scores.points)
        cross = self.kernel.between(scaled, self.scaled)
        mean = self.posterior.mean(cross)
        variance = self.posterior.variance(
            cross, self.kernel.variances(scaled) + self.kernel.nugget
        )
        _, theirs, ours = np.intersect1d(scores.configs, self.scores.configs, True, True)
        # A merged mean is mostly from others, so it stays in.
        alone = leave_out & (self.scores.merged_weights[ours] == 0)
        moments = np.array([self.posterior.from_others, self.posterior.at_observed])[..., ours]
        mean[theirs], variance[theirs] = np.where(alone, *moments)
        return mean, variance

    def judge(self, scores: Scores) -> Trust:
        """Judge any of the study's scores, in the model or not."""
        rewards = self.warp.rewards(scores.values)
        repeats = read_repeats(scores, self.warp, rewards)
        update = TrustUpdate(
            scores, rewards, repeats, self.kernel.noise, WorkerWeights(scores), self._record
        )
        trust, (mean, variance) = Trust.unknown(len(scores.rows)), self.predict(scores)
        _, theirs, ours = np.intersect1d(scores.rows, self.scores.rows, True, True)
        trust.put(theirs, self.trust.only(ours))
        for _ in range(JUDGING_PASSES):
            before, trust = trust, update(trust, mean, variance + poor_variance(mean))
            if np.abs(trust.honest - before.honest).max() < CONVERGED:
                break
        return trust


def poor_variance(rewards: Array) -> Array:
    """Just how poor a poor score is says little about where the best ones are."""
    return POOR * np.square(np.minimum(rewards, 0))


def warp_of(scores: Scores, worker_weights: WorkerWeights) -> Warp:
    """Neither a muted worker nor one configuration's flood of repeats sets it."""
    counted = ~worker_weights.muted
    if scores.counts.max() > REPEATS_IN_WARP:
        counted &= later_repeats(scores.groups) < REPEATS_IN_WARP
    earlier, later = scores.successive_repeats
    gaps = np.sort(np.abs(scores.values[later] / 2 - scores.values[earlier] / 2))
    # Linear across the noise, so that the best mean reward is the best mean score. The noise is
    # read from the smaller half of the gaps, since the others may hold lies.
    smaller = gaps[: len(gaps) // 2 + 1]
    noise = float(smaller[(len(smaller) - 1) // 2]) if len(gaps) >= NOISE_GAPS else 0.0
    least_spread = min(LINEAR_NOISE * noise, sys.float_info.max)
    return Warp.fit(scores.values[counted], least_spread)
