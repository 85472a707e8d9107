"""What is believed of the final scores: at each arm, at any point, and under a tolerance.

An arm is a configuration that has run to its end. Everything is worked out when first asked for.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robusttune.common.arrays import ROUNDING, Array, Mask, Point
from robusttune.engine.curves.curves import Curves
from robusttune.engine.curves.runs import Runs
from robusttune.engine.seeds import Seeds
from robusttune.engine.surfaces import blind_scores, limit_rewards, limits_of
from robusttune.engine.surrogate.divergence import Zone, unstable_zones
from robusttune.engine.surrogate.fits import Fit
from robusttune.engine.surrogate.model import Model
from robusttune.engine.surrogate.neighbours import BOLD, Peaks, adjacent, fine_axes
from robusttune.engine.surrogate.noise import settled_values
from robusttune.engine.surrogate.process import Posterior
from robusttune.engine.surrogate.regions import Region
from robusttune.engine.surrogate.tolerance import tolerating
from robusttune.engine.utility import Prediction, Utility, log_within
from robusttune.measures import Measure

SURE = 0.97  # the probability from which an arm is believed to keep the limits
WILDLY_BOLD = 4.0  # deviations; such a score waits even in a study without retests
RETESTED_SHARE = 0.055  # of the trials, from which a study counts as having retests
ROUGH_NUGGET = 0.09  # a variance of u that smooth objectives stay below


class LastReports(NamedTuple):
    """What the runs' curves say of their final scores. Arrays are by score."""

    jitters: Array | float = 0.0  # what a score has beyond the log's, which is smoothed
    falls: Array | float = 0.0  # how far a report that is not believed was below it
    noise: float = 0.0  # the deviation of a last report from its own run's trend
    are_selected: bool = False  # other runs were stopped


WITHOUT_REPORTS = LastReports()


class Marginal:
    """One measure at each arm. Its scores are signed, so that higher is better, and levelled."""

    def __init__(
        self,
        measure: Measure,
        fit: Fit,
        model: Model,
        is_sole_objective: bool,
        seeds: Seeds | None,
        last: LastReports = WITHOUT_REPORTS,
    ) -> None:
        self.measure, self.fit, self.model, self.scores = measure, fit, model, model.scores
        self.is_sole_objective, self._seeds, self.last = is_sole_objective, seeds, last

    @property
    def _posterior(self) -> Posterior:
        return self.model.posterior if self._seeds else self.model.at_face_value

    @property
    def may_be_luck(self) -> bool:
        """Whether an exact score may be that of one seed."""
        is_open = self._seeds and not self._seeds.is_smooth
        return bool(is_open and self.measure.is_objective and self.is_deterministic)

    @cached_property
    def peaks(self) -> Peaks:
        """Under a fixed seed, an arm's repeats are its nearest neighbours."""
        none = np.zeros(len(self.scores.configs), dtype=bool)
        return self.model.peaks if self._seeds and not self._seeds.is_fixed else Peaks(none, none)

    @cached_property
    def stands_alone(self) -> Mask:
        """A lone peak, and more than a single score that a retest may yet undo."""
        return np.asarray(self.peaks.lone & (self.scores.counts > 1))

    @cached_property
    def settled(self) -> Array:
        """The score, where repeats give it to the digit; otherwise NaN."""
        return settled_values(self.scores, self.model.worker_weights.weights)

    @cached_property
    def is_deterministic(self) -> bool:
        return not np.isnan(self.settled).all()

    @cached_property
    def exact(self) -> Array:
        """Where retests repeat a measure, so would a believed first score. In a sole objective that
        would crown every plausible lie."""
        exact = self.settled.copy()
        if self.is_deterministic and not self.is_sole_objective:
            lone = ~self.scores.repeated & (self.model.honest > 0.5)
            exact[self.scores.groups[lone]] = self.scores.values[lone]
        return exact

    @cached_property
    def is_known(self) -> Mask:
        return ~np.isnan(self.exact) & ~self.peaks.doubted

    @cached_property
    def mean(self) -> Array:
        by_model = self._posterior.at_observed[0]
        return np.where(self.is_known, self.model.warp.rewards(self.exact), by_model)

    @cached_property
    def sd(self) -> Array:
        return np.where(self.is_known, 0, np.sqrt(self._posterior.at_observed[1]))

    @cached_property
    def values(self) -> Array:
        """The mean, as a score."""
        return np.where(self.is_known, self.exact, self.model.warp.scores(self.mean))

    @cached_property
    def support(self) -> Array:
        """The weight of the believed scores."""
        model = self.model
        return self.scores.total(model.honest * model.worker_weights.weights * self.scores.valid)

    @cached_property
    def agreeing(self) -> Mask:
        """Per score."""
        return np.asarray(self.scores.valid & (self.model.honest > 0.5))

    @cached_property
    def claimed(self) -> Array:
        """The mean reward, were every score believed."""
        return self.scores.total(self.model.rewards) / self.scores.counts

    @cached_property
    def boldness(self) -> Array:
        """Of a lone score, in standard deviations above its neighbours."""
        others, variance = self.model.posterior.from_others
        above = (self.claimed - others) / np.sqrt(variance + self.model.kernel.noise)
        return np.asarray(above * (self.scores.counts == 1))

    @cached_property
    def limits(self) -> Array:
        """In rewards."""
        return limit_rewards(self.measure, self.fit.level, self.model.warp)

    def by_last_reports(self, runs: Runs, place: int) -> Marginal:
        """The same arms. Runs that jitter are ranked by their last few reports, but the estimate is
        of the last."""
        model, trials = self.model, self.fit.log.trials
        by_trial = {run.trial: (run.jitters[place], run.falls[place]) for run in runs.ended}
        jitters, falls = np.array([by_trial[trials[row]] for row in self.scores.rows]).T
        if jitters.any():
            scores = replace(self.scores, values=self.scores.values + jitters)
            model = Model(scores, model.kernel, model.trust, 0, model.fixed_warp).refitted()
        noise = 0 if runs.keeps_best else runs.ends[place].noise
        last = LastReports(jitters, falls, noise, any(run.is_stopped for run in runs.ended))
        return Marginal(self.measure, self.fit, model, self.is_sole_objective, self._seeds, last)

    def keeps(self, values: Array) -> Mask:
        low, high = limits_of(self.measure, self.fit.level)
        return np.asarray((low <= values) & (values <= high))

    def log_feasible(self) -> Array:
        by_model = log_within(self.limits, self.mean, self.sd)
        if_exact = np.where(self.keeps(self.values), 0, np.minimum(by_model, math.log(ROUNDING)))
        # The neighbours cannot vouch for one that has never been seen to keep the limit.
        has_kept = self.scores.total(self.keeps(self.scores.values) & self.agreeing)
        by_model = np.where(has_kept, by_model, np.minimum(by_model, math.log(1 - SURE)))
        return np.where(self.is_known, if_exact, by_model)

    @cached_property
    def neighbours_keep(self) -> Mask:
        """Whether they alone make it sure that the arm keeps the limit."""
        others, variance = self.model.posterior.from_others
        chance = log_within(self.limits, others, BOLD / 2 * np.sqrt(variance))
        return np.asarray(chance >= math.log(SURE))


class Belief:
    """`curves` is there once runs can be stopped: the study has steps, and a complete curve.
    `seeds` is there unless the user has said that a score which repeats is the truth."""

    def __init__(
        self,
        measures: list[Measure],
        surfaces: list[tuple[Fit, Model]],
        curves: Curves | None,
        seeds: Seeds | None,
    ) -> None:
        self.seeds = seeds
        self.is_front = sum(measure.is_objective for measure in measures) > 1
        self.marginals = [
            Marginal(measure, *surface, measure.is_objective and not self.is_front, seeds)
            for measure, surface in zip(measures, surfaces, strict=True)
        ]
        self.objectives = [m for m in self.marginals if m.measure.is_objective]
        self.limited = [m for m in self.marginals if m.measure.is_limited]
        self.scores, self.curves = self.marginals[0].scores, curves
        # Those that have a score of every run, and so the most to say of workers and of time.
        self.first_fits = curves.fits if curves else [m.fit for m in self.marginals]
        self.first_models = [f.model for f in curves.fits] if curves else [m for _, m in surfaces]

    @cached_property
    def unsmoothed(self) -> list[Marginal]:
        if not self.curves:
            return self.marginals
        runs = self.curves.runs
        return [each.by_last_reports(runs, place) for place, each in enumerate(self.marginals)]

    @property
    def has_lies(self) -> bool:
        """Whether repeats have shown a false final score."""
        return any(marginal.model.repeats.has_lies > 0.5 for marginal in self.marginals)

    @property
    def has_fixed_seed(self) -> bool:
        """Then near copies are one arm's repeats."""
        return bool(self.seeds and self.seeds.is_fixed)

    @property
    def hints_at_fixed_seed(self) -> bool:
        """No near copy has told, but scores are exact, and much of each is its own."""
        objective = self.marginals[0]
        is_rough = objective.model.kernel.nugget > ROUGH_NUGGET
        return objective.may_be_luck and is_rough

    @cached_property
    def unchecked_peaks(self) -> Mask:
        """The lone peaks that retests bear out, and whose neighbours have yet to be run."""
        by_measure = [m.stands_alone & ~m.peaks.checked for m in self.marginals]
        return np.asarray(np.any(by_measure, axis=0))

    def checks_neighbour(self, config: int, point: Point) -> bool:
        """Whether its final score is needed to judge an arm next to it."""
        if self.seeds and not self.seeds.is_smooth and self.seeds.original(config) != config:
            return self.seeds.original(config) in self.scores.configs
        fine = fine_axes(self.marginals[0].model.kernel.embedding)
        return bool(adjacent(self.scores.points[self.unchecked_peaks], np.array(point), fine).any())

    def counts_for(self, config: int) -> int:
        """The arm's configuration, for a score of this one."""
        return self.seeds.original(config) if self.seeds and self.seeds.is_fixed else config

    @cached_property
    def at_arms(self) -> Prediction:
        mean, sd = np.array([(m.mean, m.sd) for m in self.objectives]).swapaxes(0, 1)
        return Prediction(mean, sd, self.log_feasible)

    @cached_property
    def log_feasible(self) -> Array:
        return sum((m.log_feasible() for m in self.limited), np.zeros(len(self.scores.configs)))

    @cached_property
    def has_score(self) -> Mask:
        return np.asarray(self.scores.total(self.scores.valid) > 0)

    @cached_property
    def zones(self) -> list[Zone]:
        """Where runs keep diverging."""
        return unstable_zones(self.marginals[0].fit.model)

    @cached_property
    def is_retested(self) -> bool:
        """Where next to nothing is run again, as in others' results, little can wait for that."""
        return bool(1 - 1 / self.first_models[0].scores.counts.mean() >= RETESTED_SHARE)

    def is_backed(self, marginal: Marginal) -> Mask:
        """By a second run, which may have been a short one."""
        is_backed = self.scores.total(marginal.agreeing) > 1
        if self.curves:
            is_backed |= np.isin(self.scores.configs, self.curves.backed)
        return np.asarray(is_backed)

    def is_vouched(self, marginal: Marginal) -> Mask:
        """To keep this limit: by a second run, or by its neighbours."""
        return marginal.neighbours_keep | self.is_backed(marginal)

    def bold(self, deviations: float) -> Mask:
        """The lone scores far above their neighbours that could empty a front or break a limit."""
        is_bold = np.zeros(len(self.scores.configs), dtype=bool)
        for marginal in self.objectives if self.is_front else ():
            is_bold |= (marginal.boldness > deviations) & ~self.is_backed(marginal)
        for marginal in self.limited:
            is_bold |= (marginal.boldness > deviations) & ~self.is_vouched(marginal)
        return is_bold

    @cached_property
    def waiting(self) -> Mask:
        """For a retest, before they count."""
        return self.bold(BOLD if self.is_retested else WILDLY_BOLD)

    @cached_property
    def believed(self) -> Mask:
        """A sole objective weighs its doubts itself. Every other measure needs a believed score."""
        others = (m for m in self.marginals if not m.is_sole_objective)
        agreeing = (self.scores.total(marginal.agreeing) > 0 for marginal in others)
        return narrowed(self.has_score, *agreeing, ~self.waiting)

    @property
    def is_sure(self) -> Mask:
        """To keep the limits."""
        return np.asarray(self.log_feasible >= math.log(SURE))

    @cached_property
    def feasible(self) -> Mask:
        return self.feasible_among(True)

    def feasible_among(self, arms: Mask | bool) -> Mask:
        """Believed, and sure to keep the limits; or if none is sure, likely."""
        is_likely = narrowed(self.believed, arms) & (self.log_feasible > math.log(0.5))
        return narrowed(is_likely, self.is_sure)

    def utility(self, front: Array, rng: np.random.Generator) -> Utility:
        """Over this front, which is in the rewards of the arms."""
        return Utility(front, self._typical, rng)

    @cached_property
    def _typical(self) -> Array:
        return np.array([_typical(marginal) for marginal in self.objectives if self.is_front])

    def forecast_utility(self, arms: Mask, deviations: float, rng: np.random.Generator) -> Utility:
        """Over these arms, each so many deviations above its mean, in the rewards of `curves`."""
        assert self.curves
        front = []
        for marginal, forecast in zip(self.objectives, self.curves.forecasts, strict=False):
            # Until two scores differ, a deviation has no size in score units.
            rewards = marginal.mean + deviations * marginal.sd * marginal.model.rewards.any()
            scores = marginal.model.warp.scores(rewards) + marginal.fit.level
            front.append(forecast.warp.rewards(scores))
        return Utility(np.array(front)[:, arms], np.zeros(len(front)), rng)


class View:
    """The belief for one proposal, as if `tolerance` scores had been pushed down. Each open trial
    stands in at its predicted reward."""

    def __init__(
        self,
        belief: Belief,
        tolerance: float,
        running: Array,
        rng: np.random.Generator,
        region: Region | None = None,
    ) -> None:
        self.belief, self.region, self._running, self._rng = belief, region, running, rng
        models, self._inside = list(belief.first_models), np.ones(len(belief.has_score), dtype=bool)
        if region:
            models[0] = region.model(belief.first_fits[0].inner_kernel)
            self._inside = region.contains(belief.scores.points)
        self.model, self.arms = models[0], models[0].scores.points
        self._processes = [_Process(model, tolerance, running) for model in models]

    @cached_property
    def at_arms(self) -> Prediction:
        objectives = self._processes[: len(self.belief.objectives)]
        mean, sd = np.array([process.at_arms() for process in objectives]).swapaxes(0, 1)
        return Prediction(mean, sd, self.belief.log_feasible[self._inside])

    @cached_property
    def utility(self) -> Utility:
        belief = self.belief
        front = self.at_arms.mean[:, belief.feasible[self._inside]]
        if len(self._running):
            pending = self.predict(self._running)
            front = np.hstack([front, pending.mean[:, pending.log_feasible > math.log(0.5)]])
        return belief.utility(front, self._rng)

    def inside(self, surviving: Mask) -> View:
        """Where one model's leader is the answer: of the region that holds these arms."""
        objective = self.belief.marginals[0]
        if objective.model is not objective.fit.model:
            return self
        return View(self.belief, 0, self._running, self._rng, Region.holding(self.model, surviving))

    def predict(self, points: Array) -> Prediction:
        moments = [process.at(points) for process in self._processes]
        log_feasible = np.zeros(len(points))
        for marginal, (mean, sd) in zip(self.belief.marginals, moments, strict=True):
            if marginal.measure.is_limited:
                kernel = marginal.model.kernel
                # Closer to the limit than its noise, no few retests could show that it keeps it.
                margin = 0 if marginal.is_deterministic else math.sqrt(kernel.noise)
                log_feasible += log_within(
                    marginal.limits, mean, np.sqrt(sd**2 + kernel.nugget), margin
                )
        mean, sd = np.array(moments[: len(self.belief.objectives)]).swapaxes(0, 1)
        return Prediction(mean, sd, log_feasible)


class _Process:
    """One measure in a view."""

    def __init__(self, model: Model, tolerance: float, running: Array) -> None:
        self._kernel = kernel = model.kernel
        self._scaled, self._count, seen = (
            model.scaled,
            len(model.scaled),
            tolerating(model, tolerance),
        )
        self._posterior = (
            Posterior(model.covariance, seen, kernel.noise) if tolerance else model.posterior
        )
        if len(running):
            scaled = kernel.scaled(running)
            guesses = self._posterior.mean(kernel.between(scaled, model.scaled))
            self._scaled = np.vstack([model.scaled, scaled])
            self._posterior = Posterior(
                kernel.among(self._scaled), seen.followed_by(guesses), kernel.noise
            )

    def at_arms(self) -> tuple[Array, Array]:
        mean, variance = (part[: self._count] for part in self._posterior.at_observed)
        return mean, np.sqrt(variance)

    def at(self, points: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of the smooth part."""
        scaled = self._kernel.scaled(points)
        cross = self._kernel.between(scaled, self._scaled)
        variance = self._posterior.variance(cross, self._kernel.variances(scaled))
        return self._posterior.mean(cross), np.sqrt(variance)


def narrowed(chosen: Mask, *wishes: Mask | bool) -> Mask:
    """By each wish in turn, unless that would leave nothing."""
    for wish in wishes:
        chosen = both if (both := chosen & wish).any() else chosen
    return chosen


def _typical(marginal: Marginal) -> float:
    """The reward of a configuration that is chosen blindly."""
    blind = blind_scores(marginal.fit)
    return float(marginal.model.warp.rewards(blind)[len(blind) // 2]) if len(blind) else 0.0
