"""The pick or the front, and whether each member is confirmed."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from robusttune.common.arrays import Array, Indices, Mask
from robusttune.engine.belief import Belief, Marginal, narrowed
from robusttune.engine.surrogate.divergence import outside
from robusttune.engine.surrogate.model import Model
from robusttune.engine.utility import undominated, would_join
from robusttune.results import CONFIRMING_SCORES

TIE = 0.5  # standard errors within which two members of a front are level
CLEAR_LEAD = 4.0  # standard errors
FLOOD = 2 / 3  # the share of all scores from which one worker sways every estimate


class Ranking:
    """`front` has the members, from the best in the first objective on: with one objective, the
    pick. It is empty if no arm keeps the limits. Unless it `is_answer`, one worker's word will do,
    so that its claim gets the retests."""

    def __init__(self, belief: Belief, stable_only: bool = True, is_answer: bool = True) -> None:
        self.belief = belief
        stable = outside(belief.zones if stable_only else [], belief.scores.points)
        self.eligible, self.feasible = (
            narrowed(belief.has_score, stable),
            belief.feasible_among(stable),
        )
        # Keeping a limit once is not enough for a place.
        vouched = [belief.is_vouched(marginal) for marginal in belief.limited]
        allowed = np.flatnonzero(narrowed(self.feasible, *vouched * belief.is_retested))
        self.front = self._claimed = self._members(allowed)
        if is_answer and len(allowed) and belief.scores.several_workers:
            self.front = self._not_on_one_word(allowed)

    def leaders(self) -> Indices:
        """The believed arms, from the best on. A front's members come in a random order."""
        belief = self.belief
        if belief.is_front and len(self.front):
            return np.random.default_rng(0).permutation(self.front)
        first = belief.objectives[0]
        order = np.lexsort((first.sd - first.mean, -belief.log_feasible.round()))
        return order[(self.eligible & belief.believed)[order]]

    def runners_up(self) -> Indices:
        """With one objective: the next after the pick, of those with a believed score."""
        order = self.leaders()
        is_sound = self.feasible & (self.belief.objectives[0].support > 0.5)
        return order[is_sound[order] & ~np.isin(order, self.front)]

    def withheld(self) -> Indices:
        """The arms that wait for a retest, and by their own claim would join the front."""
        belief = self.belief
        claims = np.array([marginal.claimed for marginal in belief.objectives])
        is_believed = np.all([m.support > 0.5 for m in belief.marginals], axis=0)
        is_open = is_believed & (belief.log_feasible > math.log(0.5)) & ~belief.believed
        return np.flatnonzero(
            belief.waiting & is_open & would_join(claims, belief.at_arms.mean[:, self.front])
        )

    def unshared(self) -> Indices:
        """The arm that would be the pick, if one worker's word would do."""
        return np.setdiff1d(self._claimed, self.front)

    def passed_over(self) -> Indices:
        """The lone peaks that by their own scores would join the front."""
        objectives = self.belief.objectives
        claims = np.array([marginal.model.seen.means for marginal in objectives])
        is_doubted = np.any([marginal.peaks.doubted for marginal in objectives], axis=0)
        return np.flatnonzero(
            is_doubted & self.feasible & would_join(claims, claims[:, self.front])
        )

    def nearest(self) -> int:
        """The arm that misses the limits by the least."""
        misses = np.zeros(len(self.eligible))
        for marginal in self.belief.limited:
            low, high = marginal.limits
            misses += np.maximum(np.maximum(low - marginal.mean, marginal.mean - high), 0)
        return int(np.where(self.belief.believed, misses, np.inf).argmin())

    def missing_scores(self, arm: int) -> int:
        """How many more agreeing scores would confirm it; 0 if it is confirmed."""
        return max(_missing_scores(marginal, arm) for marginal in self.belief.marginals)

    def _not_on_one_word(self, allowed: Indices) -> Indices:
        """One worker's scores alone displace nothing that several workers have confirmed."""
        scores, agreeing = self.belief.scores, self.belief.marginals[0].agreeing
        counts, claim = np.bincount(scores.workers), int(self.front[0])
        backers = [set(scores.workers[agreeing & (scores.groups == arm)]) for arm in self.front]
        is_shared = min(map(len, backers)) > 1
        if is_shared and counts.max() <= FLOOD * counts.sum():
            return self.front
        repeated = allowed[scores.counts[allowed] > 1].tolist()
        if not (confirmed := [arm for arm in repeated if not self.missing_scores(arm)]):
            return self.front
        if self.belief.is_front:
            return self._sorted(np.union1d(self._front(np.array(confirmed)), self.front))
        worker = counts.argmax() if is_shared else min(backers[0], default=-1)
        mean, sd = _without(self.belief.objectives[0].model, scores.workers == worker)
        best = confirmed[(mean - sd)[confirmed].argmax()]
        return self.front if mean[claim] + is_shared * sd[claim] >= mean[best] else np.array([best])

    def _members(self, arms: Indices) -> Indices:
        if not len(arms):
            return arms
        return self._front(arms) if self.belief.is_front else self._pick(arms)

    def _sorted(self, arms: Indices) -> Indices:
        return arms[np.argsort(-self.belief.objectives[0].values[arms], kind="stable")]

    def _pick(self, arms: Indices) -> Indices:
        """Rewards are bounded, so whether a doubted peak is worth the risk is judged in scores."""
        (objective,), pick = self.belief.objectives, self._best(arms)
        model, peaks = objective.model, arms[objective.peaks.doubted[arms]]
        if not len(peaks):
            return pick
        readings = model.warp.scores(np.array([model.seen.means, model.posterior.from_others[0]]))
        real = objective.peaks.real_share
        expected = [real, 1 - real] @ readings[:, peaks]
        return peaks[[expected.argmax()]] if expected.max() > objective.values[pick[0]] else pick

    def _best(self, arms: Indices) -> Indices:
        (objective,) = self.belief.objectives
        mean, sd, support = objective.mean[arms], objective.sd[arms], objective.support[arms]
        is_believed = narrowed(np.ones(len(arms), dtype=bool), support > 0.5)
        pick = int(np.where(is_believed, mean - sd, -np.inf).argmax())
        if objective.is_known[arms[pick]]:  # rewards are rounded; scores are not
            return arms[[np.where(objective.is_known, objective.exact, -np.inf)[arms].argmax()]]
        # A tie goes to more runs, or each retest would hand the pick to an untested neighbour.
        is_tied = mean[pick] - mean <= np.hypot(sd, sd[pick])
        if curves := self.belief.curves:  # they show the noise before any repeat does
            values = objective.values[arms]
            is_tied |= values[pick] / 2 - values / 2 <= curves.runs.ends[0].jitter / 2
        runs = np.where(is_tied, np.minimum(support.round(), CONFIRMING_SCORES), 0)
        if runs[pick] < runs.max():
            pick = int(np.where(runs == runs.max(), mean, -np.inf).argmax())
        return arms[[pick]]

    def _front(self, arms: Indices) -> Indices:
        values = np.array([marginal.values for marginal in self.belief.objectives])
        mean, sd, _ = self.belief.at_arms
        arms = arms[undominated(values[:, arms])]
        return self._sorted(arms[_worth_having(mean[:, arms], sd[:, arms])])


def _without(model: Model, left_out: Mask) -> tuple[Array, Array]:
    """Each arm's mean and deviation by the other scores. Merged means may hold any worker's."""
    others = model.scores.only(~left_out)
    others = replace(others, merged_weights=0 * others.merged_weights)
    mean, variance = Model(others, model.kernel).refitted().predict(model.scores, leave_out=False)
    return mean, np.sqrt(variance)


def _missing_scores(marginal: Marginal, arm: int) -> int:
    if not math.isnan(marginal.settled[arm]):
        return 0
    scores, weights = marginal.scores, marginal.model.worker_weights.weights
    own = scores.groups == arm
    agreeing = own & marginal.agreeing
    is_sound = scores.is_independent(agreeing) and 2 * weights[agreeing].sum() > weights[own].sum()
    return max(CONFIRMING_SCORES - int(agreeing.sum()), 0 if is_sound else 1)


def _worth_having(mean: Array, sd: Array) -> Mask:
    """Not one whose only lead is within its error, while it trails far in another objective."""
    kept = np.zeros(mean.shape[1], dtype=bool)
    for point in np.argsort(-mean.sum(axis=0), kind="stable"):
        gaps, errors = mean[:, kept] - mean[:, [point]], np.hypot(sd[:, kept], sd[:, [point]])
        is_level, is_ahead = gaps > -TIE * errors, gaps > CLEAR_LEAD * errors
        kept[point] = not ((is_level | is_ahead).all(axis=0) & is_ahead.any(axis=0)).any()
    return kept
