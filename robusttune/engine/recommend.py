"""The pick or the front, and whether each member is confirmed."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from robusttune.common.arrays import Array, Indices, Mask, narrowed
from robusttune.engine.belief import Belief
from robusttune.engine.divergence import outside
from robusttune.engine.surrogate.model import Model
from robusttune.engine.surrogate.workers import FLOOD
from robusttune.engine.utility import undominated
from robusttune.results import CONFIRMING_SCORES

CAUTION = 0.5  # standard deviations below its mean, at which an arm is ranked
PICK_TIE = 0.4  # standard errors within which the arm with more runs is the pick
TIE = 0.5  # standard errors within which two arms are level
CLEAR_LEAD = 4.0  # standard errors


class Ranking:
    """`front` has the members of the answer, the best in the first objective first.

    With one objective, it holds the pick alone. It is empty if no arm keeps the limits. Unless the
    ranking `is_answer`, one worker's word will do, so that its claim gets the retests.
    """

    def __init__(self, belief: Belief, is_answer: bool = True) -> None:
        self.belief = belief
        self._stable = outside(belief.zones, belief.scores.points)
        self._feasible = belief.feasible(self._stable)
        allowed = np.flatnonzero(self._feasible)
        self.front = self._claimed = self._members(allowed)
        is_muted = belief.models[0].worker_weights.muted.any()
        if is_answer and len(allowed) and belief.scores.several_workers and not is_muted:
            self.front = self._not_on_one_word(allowed)

    def leaders(self) -> Indices:
        """List the believed arms, the best first. A front's members come in a random order."""
        belief = self.belief
        if belief.is_front and len(self.front):
            return np.random.default_rng(0).permutation(self.front)
        mean, sd, log_feasible = belief.at_arms
        order = np.lexsort((CAUTION * sd[0] - mean[0], -log_feasible.round()))
        return order[narrowed(belief.believed, self._stable)[order]]

    def runners_up(self) -> Indices:
        """List the next arms after the pick. The study must have one objective."""
        order = self.leaders()
        return order[self._feasible[order] & ~np.isin(order, self.front)]

    def unshared(self) -> Indices:
        """Return the arm that would be the pick, if one worker's word would do."""
        return np.setdiff1d(self._claimed, self.front)

    def nearest(self) -> int:
        """Return the arm that misses the limits by the least."""
        misses = np.zeros(len(self._feasible))
        for place, (low, high) in self.belief.limits.items():
            mean = self.belief.models[place].posterior.mean
            misses += np.maximum(np.maximum(low - mean, mean - high), 0)
        return int(np.where(self.belief.believed, misses, np.inf).argmin())

    @cached_property
    def is_settled(self) -> Mask:
        """Return the arms that have repeated to the digit, and so need no further run."""
        is_settled = self.belief.scores.counts > 1
        for scores in (model.scores for model in self.belief.models):
            if not scores.is_exact:
                is_settled &= scores.total(scores.is_coarse | (scores.ties == 1)) == 0
        is_settled[is_settled] = [
            not self.missing_scores(arm) for arm in np.flatnonzero(is_settled).tolist()
        ]
        return is_settled

    @property
    def confirming_scores(self) -> int:
        return max(map(_confirming_scores, self.belief.models))

    def missing_scores(self, arm: int) -> int:
        """Count the further agreeing scores that would confirm the arm."""
        return max(_missing_scores(model, arm) for model in self.belief.models)

    def _not_on_one_word(self, allowed: Indices) -> Indices:
        """One worker's scores alone displace nothing that several workers have confirmed."""
        model, scores = self.belief.models[0], self.belief.scores
        counts, claim = np.bincount(scores.workers), int(self.front[0])
        backers = [set(scores.workers[model.is_believed & (scores.arms == a)]) for a in self.front]
        is_shared = min(map(len, backers)) > 1
        if is_shared and counts.max() <= FLOOD * counts.sum():
            return self.front
        repeated = allowed[scores.counts[allowed] > 1].tolist()
        if not (confirmed := [arm for arm in repeated if not self.missing_scores(arm)]):
            return self.front
        if self.belief.is_front:
            return self._sorted(np.union1d(self._front(np.array(confirmed)), self.front))
        worker = counts.argmax() if is_shared else min(backers[0], default=-1)
        mean, sd = _without(model, scores.workers == worker)
        best = confirmed[(mean - sd)[confirmed].argmax()]
        return self.front if mean[claim] + sd[claim] >= mean[best] else np.array([best])

    def _members(self, arms: Indices) -> Indices:
        if not len(arms):
            return arms
        return self._front(arms) if self.belief.is_front else self._pick(arms)

    def _sorted(self, arms: Indices) -> Indices:
        return arms[np.argsort(-self.belief.models[0].mean_scores[arms], kind="stable")]

    def _pick(self, arms: Indices) -> Indices:
        model = self.belief.models[0]
        runs = np.minimum(model.scores.total(model.is_believed)[arms], CONFIRMING_SCORES)
        if model.scores_are_truth:
            return arms[np.lexsort((-runs, -model.mean_scores[arms]))[:1]]
        mean, sd = model.posterior.mean[arms], model.posterior.sd[arms]
        pick = int((mean - CAUTION * sd).argmax())
        # A tie goes to more runs, or each retest would hand the pick to an untested neighbour.
        runs *= mean[pick] - mean <= PICK_TIE * np.hypot(sd, sd[pick])
        if runs[pick] < runs.max():
            pick = int(np.where(runs == runs.max(), mean, -np.inf).argmax())
        return arms[[pick]]

    def _front(self, arms: Indices) -> Indices:
        values = np.array([model.mean_scores for model in self.belief.objectives])
        mean, sd, _ = self.belief.at_arms
        arms = arms[undominated(values[:, arms])]
        return self._sorted(arms[_worth_having(mean[:, arms], sd[:, arms])])


def _without(model: Model, left_out: Mask) -> tuple[Array, Array]:
    """Return each arm's mean and deviation by the other scores. Merged means are left out too,
    since they may hold any worker's."""
    others = model.scores.only(~left_out)
    others = replace(others, merged_precisions=0 * others.merged_precisions)
    mean, variance = Model(others, model.kernel).refitted().at(model.scores.points)
    return mean, np.sqrt(variance)


def _confirming_scores(model: Model) -> int:
    return 2 if model.scores.is_exact else CONFIRMING_SCORES


def _missing_scores(model: Model, arm: int) -> int:
    scores, weights = model.scores, model.worker_weights.weights
    own = scores.arms == arm
    agreeing = own & model.is_believed
    is_sound = scores.is_independent(agreeing) and 2 * weights[agreeing].sum() > weights[own].sum()
    is_sound &= agreeing[own][-1:].all()  # Older runs cannot vouch against the latest one.
    return max(_confirming_scores(model) - int(agreeing.sum()), 0 if is_sound else 1)


def _worth_having(mean: Array, sd: Array) -> Mask:
    """Drop each point whose only lead is within its error, while it trails far elsewhere."""
    kept = np.zeros(mean.shape[1], dtype=bool)
    for point in np.argsort(-mean.sum(axis=0), kind="stable"):
        gaps, errors = mean[:, kept] - mean[:, [point]], np.hypot(sd[:, kept], sd[:, [point]])
        is_level, is_ahead = gaps > -TIE * errors, gaps > CLEAR_LEAD * errors
        kept[point] = not ((is_level | is_ahead).all(axis=0) & is_ahead.any(axis=0)).any()
    return kept
