"""The value of one more run: the knowledge gradient (Frazier, Powell and Dayanik, 2008).

    value = E[utility of the answer after the run] - utility of the answer now

A run moves the posterior mean of its own configuration. If the true reward has the variance v and
the noise σ², the next mean is normal around today's, with the deviation v / √(v + σ²). The answer
gains if that mean passes the front. New points and retests are priced alike, so the higher runs.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from robusttune.common.arrays import ROUNDING, Array, Indices, Mask, best_first
from robusttune.engine.belief import SURE, Belief
from robusttune.engine.divergence import Zone, outside
from robusttune.engine.knowledge import Guide, Knowledge
from robusttune.engine.surrogate.model import Model
from robusttune.engine.surrogate.process import Normal
from robusttune.engine.utility import Prediction, Utility, log_within

MOST_OPTIMISM = 2.2  # see `_optimism`
LEAST_WORTH = 0.03  # in rewards, over √trials: a retest that is worth less loses to any new point
FEW_PER_AXIS = 2  # arms, up to which the optimism is at its most
IN_NOISE, NOISY_FROM = 4.0, 100  # optimism² gains IN_NOISE · σ² · log(scores / NOISY_FROM)
CONTENDERS = 24  # the arms whose retests are priced
DEVIATIONS = 4.0  # above their means, at which those are the best
POOR_GAP = 1.2  # in rewards: an arm that trails the front by more is not retested


class ValueOfRun:
    """Prices the runs for one proposal. Each `running` point counts as a run that scored its
    prediction. Arms in an `avoided` zone are neither on the front nor retested."""

    def __init__(
        self,
        belief: Belief,
        running: Array,
        avoided: list[Zone],
        rng: np.random.Generator,
        knowledge: Knowledge | None = None,
    ) -> None:
        self.belief, self._running, self._rng = belief, running, rng
        self.avoided, self._is_allowed = avoided, outside(avoided, belief.scores.points)
        self._members = np.flatnonzero(belief.feasible(self._is_allowed))
        self._guides = [
            Guide(model, knowledge.columns[place] if knowledge else (), running)
            for place, model in enumerate(belief.models)
        ]

    @cached_property
    def utility(self) -> Utility:
        front = self.belief.at_arms.mean[:, self._members]
        if len(self._running):
            pending = self._next_means(self._running)
            front = np.hstack([front, pending.mean[:, pending.log_feasible > math.log(0.5)]])
        return self.belief.utility(front, self._rng)

    def log_of_new(self, points: Array) -> Array:
        """Return the log of each new point's value, which underflows far from the front."""
        gains = self.utility.log_expected_gain(self._next_means(points))
        return gains + self.belief.failures.log_chance(points)

    def of_retests(self) -> Array:
        """Return the value of each arm's retest, summed over the measures."""
        belief, at_arms = self.belief, self.belief.at_arms
        arms = np.sort(best_first(self.utility.index(at_arms, DEVIATIONS))[:CONTENDERS])
        now = self._gains(at_arms.mean[:, arms], 0 * at_arms.mean[:, arms], arms)
        feasible, values = np.exp(at_arms.log_feasible[arms]), np.zeros(len(belief.believed))
        for place, model in enumerate(belief.models):
            owners, chances, after = _outcomes(model, arms)
            if place < len(belief.objectives):
                mean = at_arms.mean[:, arms[owners]]
                sd = np.zeros_like(mean)
                mean[place], sd[place] = after.mean, np.sqrt(after.variance)
                later = np.bincount(owners, chances * self._gains(mean, sd, arms[owners]))
                values[arms] += feasible * (later - now)
            if place in belief.limits:
                # The answer takes only an arm that is sure to keep the limits. The run removes
                # as much of the doubt as it does of the variance.
                keeps, posterior = np.exp(belief.log_keeps[place][arms]), model.posterior
                doubt = 1 - np.maximum(keeps - SURE, 0) / (1 - SURE) / keeps
                moves = after.variance + np.square(after.mean - posterior.mean[arms[owners]])
                learnt = np.bincount(owners, chances * moves) / (posterior.sd[arms] ** 2 + ROUNDING)
                values[arms] += feasible * now * doubt * learnt
        return np.asarray(np.maximum(values, 0) * self._is_allowed * ~self._is_poor())

    def _is_poor(self) -> Mask:
        """Return the arms whose posterior and best score both trail far behind the front."""
        mean, sd, log_feasible = self.belief.at_arms
        best = mean + sd
        for own, model in zip(best, self.belief.objectives, strict=True):
            np.maximum.at(own, model.scores.arms, model.rewards)
        return self.utility.index(Prediction(best, sd, log_feasible), 0) < -POOR_GAP

    def _gains(self, mean: Array, sd: Array, arms: Indices) -> Array:
        """Return the expected gain of each of these arms over the front without it."""
        places = np.full(len(self.belief.believed), -1)
        places[self._members] = np.arange(len(self._members))
        outcomes = Prediction(mean, sd, np.zeros(len(arms)))
        return np.exp(self.utility.log_expected_gain(outcomes, without=places[arms]))

    def _next_means(self, points: Array) -> Prediction:
        """Predict the posterior means that these new points would have after a first run."""
        belief, moments, log_feasible = self.belief, [], np.zeros(len(points))
        for place, model in enumerate(belief.models):
            mean, variance = self._guides[place].at(points)
            if place in belief.limits:
                # Closer to a limit than its noise, no few retests could show that it keeps it.
                sd, margin = np.sqrt(variance + model.kernel.nugget), math.sqrt(model.noise)
                log_feasible += log_within(belief.limits[place], mean, sd, margin)
            variance = self._optimism(model) ** 2 * variance + model.nugget
            moments.append((mean, variance / np.sqrt(variance + model.noise)))
        mean, sd = np.array(moments[: len(belief.objectives)]).swapaxes(0, 1)
        return Prediction(mean, sd, log_feasible)

    def _optimism(self, model: Model) -> float:
        """Return the factor on a new point's deviation.

        A kernel that is fitted to few scores is too sure of its lengths. In a long and noisy study
        one run moves no mean far, but many to the side of the leader would show the slope. So there
        the factor grows as in GP-UCB (Srinivas et al., 2010). With several measures, the search is
        spread out already.
        """
        if len(self.belief.models) > 1:
            return 1
        arms, dimension = model.scores.points.shape
        early = min(MOST_OPTIMISM * math.sqrt(FEW_PER_AXIS * dimension / arms), MOST_OPTIMISM)
        length = math.log(max((model.scores.rows.max() + 1) / NOISY_FROM, 1))
        return max(early, math.sqrt(1 + IN_NOISE * model.noise * length))


def _outcomes(model: Model, arms: Indices) -> tuple[Indices, Array, Normal]:
    """Predict how the posterior means of these sorted arms may stand after a retest.

    The retest is taken to show which of the arm's scores were honest. So there is an outcome for
    each hypothesis, with its place in `arms`, its chance, and the distribution of the next mean.
    """
    posterior = model.posterior
    chosen = np.flatnonzero(np.isin(posterior.hypotheses.arms, arms))
    weights, means = posterior.weights[:, chosen], posterior.means[:, chosen]
    variances = posterior.variances[:, chosen]
    if model.scores_are_truth:  # The pick then takes honest scores at face value, as a surprise's.
        means = means[[1, 1]]
    chances = weights.sum(axis=(0, 2))
    weights = weights / np.maximum(chances, math.ulp(0))[:, None]
    mean = (weights * means).sum(axis=(0, 2))
    variance = (weights * (variances + np.square(means - mean[:, None]))).sum(axis=(0, 2))
    noise = weights.sum(axis=0) @ posterior.noises
    noise += posterior.claimed[posterior.hypotheses.arms[chosen]]
    if model.scores.is_exact:  # The same score would come again, unless it was false.
        variance, noise = variance * np.isin(chosen, posterior.hypotheses.firsts), 0 * noise
    owners = arms.searchsorted(posterior.hypotheses.arms[chosen])
    return owners, chances, Normal(mean, variance**2 / (variance + noise + math.ulp(0)))
