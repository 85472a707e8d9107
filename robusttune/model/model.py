"""The pooled estimate: a Gaussian process and the trust in each score, each given the other."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from robusttune.arrays import Array
from robusttune.model.kernel import Kernel
from robusttune.model.process import Observations, Posterior
from robusttune.model.scale import RewardScale
from robusttune.model.scores import Scores, later_repeats
from robusttune.model.trust import Jury, Verdict
from robusttune.model.workers import Panel, worker_trust

FIRST_TRUST = 0.8  # where the updates start for a score not judged before
FIRST_VARIANCE = 0.2
SCALE_REPEATS = 8  # no configuration has more say than this in the scale of rewards
# The search gives an extraordinary score the benefit of the doubt; an audit gives it less.
AUDIT_CLIFF_AND_NEEDLE = 1e-3, 3e-4
MOST_DISBELIEVED = 0.4
DISBELIEVED_TRUST = 0.02


class Model:
    def __init__(self, scores: Scores, kernel: Kernel, trust: Array, passes: int) -> None:
        self.scores, self.kernel = scores, kernel
        self.panel = panel = Panel(scores)
        counted = ~panel.muted
        if scores.counts.max() > SCALE_REPEATS:
            counted &= later_repeats(scores.groups) < SCALE_REPEATS
        self.scale = RewardScale.fit(scores.values[counted])
        self.rewards = self.scale.rewards(scores.values)
        self.scaled = kernel.scaled(scores.points)
        self.covariance = kernel.among(self.scaled)
        self.jury = Jury(scores, self.rewards, kernel.noise, panel)
        self.seen = self.jury.merge(trust, None, np.full(len(scores.configs), FIRST_VARIANCE))
        for _ in range(passes):
            self.from_others = self._given(self.seen).from_others
            trust = self.jury.judge(trust, *self.from_others).trust
            self.seen = self.jury.merge(trust, *self.from_others)
        self.trust = trust

    @cached_property
    def posterior(self) -> Posterior:
        return self._given(self.seen)

    @cached_property
    def worker_trust(self) -> Array:
        return worker_trust(self.scores.workers, self.trust)

    def tolerating(self, budget: float) -> Observations:
        """The evidence if an adversary pushed down the `budget` scores that fall most short."""
        count = int(min(budget, MOST_DISBELIEVED * len(self.trust)))
        if not count:
            return self.seen
        mean, variance = self.from_others
        shortest = np.argsort(self.rewards - mean[self.scores.groups], kind="stable")[:count]
        trust = self.trust.copy()
        trust[shortest] = np.minimum(trust[shortest], DISBELIEVED_TRUST)
        return self.jury.merge(trust, mean, variance)

    def judge(self, scores: Scores, passes: int) -> tuple[Verdict, Jury]:
        """Judge any of the study's scores, in the model or not."""
        cross = self.kernel.between(self.kernel.scaled(scores.points), self.scaled)
        mean = self.posterior.mean(cross)
        variance = self.posterior.variance(cross, self.kernel.signal + self.kernel.quirk)
        _, theirs, ours = np.intersect1d(scores.configs, self.scores.configs, True, True)
        mean[theirs], variance[theirs] = (moment[ours] for moment in self.posterior.from_others)
        rewards = self.scale.rewards(scores.values)
        jury = Jury(scores, rewards, self.kernel.noise, Panel(scores))
        verdict = jury.judge(
            np.full(len(rewards), FIRST_TRUST), mean, variance, AUDIT_CLIFF_AND_NEEDLE
        )
        for _ in range(passes - 1):
            verdict = jury.judge(verdict.trust, mean, variance, AUDIT_CLIFF_AND_NEEDLE)
        return verdict, jury

    def _given(self, seen: Observations) -> Posterior:
        return Posterior(self.covariance, seen, self.kernel.noise)
