"""What is believed about the final scores of all measures together, arm by arm.

With steps, an arm is a configuration that has run to its end.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from robusttune.common.arrays import Array, Mask, narrowed
from robusttune.engine.curves.curves import Curves
from robusttune.engine.divergence import Zone, unstable_zones
from robusttune.engine.failures import Failures
from robusttune.engine.surfaces import limit_rewards
from robusttune.engine.surrogate.fits import Fit
from robusttune.engine.surrogate.model import Model
from robusttune.engine.surrogate.warp import first_scores
from robusttune.engine.utility import Prediction, Utility, log_within
from robusttune.measures import Measure

SURE = 0.97  # the probability from which an arm is believed to keep the limits


class Belief:
    """Its lists have an entry for each measure, with the objectives first.

    `curves` is there once runs can be stopped, which takes steps and a complete curve. The
    `invalid` configurations break the study's rule, and were run only on the user's word.
    """

    def __init__(
        self,
        measures: list[Measure],
        fits: list[Fit],
        failures: Failures,
        curves: Curves | None = None,
        invalid: Sequence[int] = (),
    ) -> None:
        self.measures, self.fits, self.curves, self.invalid = measures, fits, curves, invalid
        self.failures = failures
        self.models = [fit.model for fit in fits]
        self.objectives = self.models[: sum(measure.is_objective for measure in measures)]
        self.is_front = len(self.objectives) > 1
        self.scores = self.models[0].scores
        # The fits that have a score of every run, and so the most to say of workers and of time.
        self.first_fits = curves.fits if curves else fits

    def tolerating(self, tolerance: float) -> Belief:
        """Return the belief under a prior that expects so many lies."""
        if not tolerance:
            return self
        fits = [replace(fit, model=fit.model.tolerating(tolerance)) for fit in self.fits]
        return Belief(self.measures, fits, self.failures, self.curves, self.invalid)

    def model_for(self, arm: int, place: int = 0) -> Model:
        """Return the model from which this arm's estimate is taken.

        Where runs are stopped, an arm's first run reached its end because it looked good. So that
        run is left out once two retests are believed.
        """
        model = self.models[place]
        scores, own = model.scores, np.flatnonzero(model.scores.arms == arm)
        if not self.curves or scores.is_exact or model.is_believed[own[1:]].sum() < 2:
            return model
        kept = np.arange(len(scores.rows)) != own[0]
        return Model(scores.only(kept), model.kernel, model.trust.only(kept), warp=model.warp)

    @cached_property
    def limits(self) -> dict[int, Array]:
        """Return the limits as rewards, by the place of each limited measure."""
        return {
            place: limit_rewards(measure, fit.level, fit.model.warp)
            for place, (measure, fit) in enumerate(zip(self.measures, self.fits, strict=True))
            if measure.is_limited
        }

    @cached_property
    def at_arms(self) -> Prediction:
        posteriors = [model.posterior for model in self.objectives]
        mean, sd = np.array([(each.mean, each.sd) for each in posteriors]).swapaxes(0, 1)
        return Prediction(mean, sd, sum(self.log_keeps.values(), np.zeros(mean.shape[1])))

    @cached_property
    def log_keeps(self) -> dict[int, Array]:
        """Return the log of each arm's chance to keep the limits, by limited measure."""
        found = {}
        for place, limits in self.limits.items():
            posterior = self.models[place].posterior
            chances = np.exp(log_within(limits, posterior.means, np.sqrt(posterior.variances)))
            found[place] = np.log(posterior.expect(chances).clip(math.ulp(0), 1))
        return found

    @cached_property
    def believed(self) -> Mask:
        """Return the arms that have a believed score in every measure, or all if none has."""
        each = (self.scores.total(model.is_believed) > 0 for model in self.models)
        return narrowed(np.ones(len(self.scores.configs), dtype=bool), self.is_valid, *each)

    @property
    def is_valid(self) -> Mask | bool:
        return ~np.isin(self.scores.configs, self.invalid) if self.invalid else True

    @property
    def is_sure(self) -> Mask:
        """Return the arms that are sure to keep the limits."""
        return np.asarray(self.at_arms.log_feasible >= math.log(SURE))

    def feasible(self, among: Mask | bool = True) -> Mask:
        """Return the believed arms that surely keep the limits, or else those likely to."""
        is_likely = narrowed(self.believed, among) & (self.at_arms.log_feasible > math.log(0.5))
        return narrowed(is_likely, self.is_sure)

    @cached_property
    def zones(self) -> list[Zone]:
        """Return the zones in which runs keep diverging."""
        return unstable_zones(self.models[0], self.failures)

    @cached_property
    def has_shown_a_lie(self) -> bool:
        """Return whether a repeat has shown a final score, or a run's start, to be false."""
        scores = self.scores
        is_false = np.any([model.honest < 0.5 for model in self.models], axis=0)
        has_false_end = bool((is_false & scores.repeated).any())
        return has_false_end or bool(self.curves and self.curves.has_false_start)

    def utility(self, front: Array, rng: np.random.Generator) -> Utility:
        """Return the utility over this front, which is given in the rewards of the arms."""
        typical = []
        for model in self.objectives if self.is_front else ():
            first = first_scores(model.scores)
            typical.append(model.warp.rewards(first)[len(first) // 2] if len(first) else 0)
        return Utility(front, np.array(typical), rng)

    def forecast_utility(self, arms: Mask, deviations: float, rng: np.random.Generator) -> Utility:
        """Return the utility over these arms, each so many deviations above its mean, in the
        rewards that the forecasts use."""
        assert self.curves
        front, (means, sds, _) = [], self.at_arms
        for fit, forecast, mean, sd in zip(
            self.fits, self.curves.forecasts, means, sds, strict=False
        ):
            # Until two scores differ, a deviation has no size in score units.
            rewards = mean + deviations * sd * bool(np.ptp(fit.model.rewards))
            front.append(forecast.warp.rewards(fit.model.warp.scores(rewards) + fit.level))
        return Utility(np.array(front)[:, arms], np.zeros(len(front)), rng)
