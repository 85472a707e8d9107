"""The retests that a doubt calls for, and the workers that may run them.

A doubt that changes what the tuner does buys a retest. Of n such doubts about √n are checked, so
that neither a rough objective nor a flood of lies can use up the budget.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from robusttune.common.arrays import Array, Indices, Mask
from robusttune.engine.belief import Belief
from robusttune.engine.curves.curves import Curves
from robusttune.engine.observations import Scores
from robusttune.engine.surrogate.changes import control_rows
from robusttune.engine.surrogate.divergence import FALL
from robusttune.engine.surrogate.fits import Fit
from robusttune.engine.surrogate.model import Model
from robusttune.engine.surrogate.neighbours import BOLD
from robusttune.engine.utility import Utility, would_join
from robusttune.storage.events import Role
from robusttune.storage.history import History

WORKER_WINDOW = 50  # trials within which a worker counts as present
CHECKS = 4.0  # the square of the number of checks, per doubt
MOST_CHECKS = 6  # runs of one claim
RECHECK_SHARE = 0.15  # of the history: an exact pick with no score in that last part is run again
CHECK_WINDOW = 50  # the latest runs, of which those stopped for a check are run again
STALE = 0.9  # of the runs: a leader with none after that share, nor in a pause, is checked again
CHECK_PAUSE = 6  # runs
LEAST_DOUBT = 0.25  # falls are checked as if lies were at least this likely, or none would show

Retest = tuple[int, Role | None]  # a configuration, and how far it is to run


class Turn:
    """One worker's turn: what it may run again."""

    def __init__(self, history: History, belief: Belief, worker: str | None) -> None:
        self._history, self._worker = history, worker
        self._number = belief.first_fits[0].log.worker_names.get(worker, -1)
        self._counts_for = belief.counts_for
        self.running = Counter(map(belief.counts_for, history.running_configs()))
        # Workers are judged by the measure in which the least trusted one does worst.
        self._judge = min(belief.first_models, key=lambda model: model.worker_trust.min())

    def may(self, config: int) -> bool:
        """One run of it at a time, on a trusted worker that has had no more than its share."""
        if self.running[config] or self.is_distrusted:
            return False
        return bool(self.is_within_share(np.array([config]))[0])

    def first_allowed(self, retests: Iterable[Retest]) -> Retest | None:
        return next((retest for retest in retests if self.may(retest[0])), None)

    def tie_break(self) -> int | None:
        """A configuration on which two other workers are far apart."""
        model = self._judge
        for arm in model.worker_weights.disputes if self._worker else ():
            own, config = model.scores.groups == arm, int(model.scores.configs[arm])
            is_new_to_it = self._number not in model.scores.workers[own]
            if is_new_to_it and np.ptp(model.rewards[own]) > FALL and not self.running[config]:
                return config
        return None

    @cached_property
    def is_distrusted(self) -> bool:
        trust, others = self._judge.worker_trust, self._judge.scores.workers[-WORKER_WINDOW:]
        return bool(self._number in others and trust[self._number] < 0.5 < trust[others].max())

    def is_within_share(self, configs: Indices) -> Mask:
        """Where this worker has had no more than its share of a configuration's trials."""
        history, scores = self._history, self._judge.scores
        present = {record.worker for record in history.records[-WORKER_WINDOW:]} | {self._worker}
        present.discard(None)
        if self._worker is None or len(present) < 2:
            return np.ones(len(configs), dtype=bool)
        running = [history.records[number] for number in history.deadlines]
        ended = scores.configs[scores.groups]
        mine = [*ended[scores.workers == self._number]]
        mine += [self._counts_for(r.config) for r in running if r.worker == self._worker]
        everyone = [*ended, *self.running.elements()]
        return np.asarray(counts_in(configs, mine) * len(present) <= counts_in(configs, everyone))


class Checks:
    """Claims are arms, and retests are of configurations."""

    def __init__(
        self, belief: Belief, turn: Turn, rng: np.random.Generator, curves: Curves | None
    ) -> None:
        """With `curves`, short runs are cheap."""
        self._belief, self._turn, self._rng, self._curves = belief, turn, rng, curves
        self._configs = belief.scores.configs
        self.short: Role | None = "check" if curves else None  # where a start will do

    def tolerating(self, tolerance: float, members: list[int]) -> Retest | None:
        """For a layer that tolerates lies: a leader that may be false, or a score that may have
        been pushed down."""
        wishes: list[Retest] = []
        if curves := self._curves:
            # The chance that all of a leader's runs hold a lie falls by half or more with each.
            open_ = [c for c in members if curves.has_lies or c not in curves.backed]
            wishes += self._short_of(curves, open_, math.log2(1 + tolerance))
        if (arm := self._doubted_claim(scores_so_far=2)) is not None:
            wishes.append((int(self._configs[arm]), None))
        belief = self._belief
        for model in belief.first_models if curves else (m.model for m in belief.marginals):
            if (arm := _believed_fall(model)) is not None:
                wishes.append((int(model.scores.configs[arm]), self.short))
        return self._turn.first_allowed(wishes)

    def claim(self) -> int | None:
        """A lone score that would change the answer, were it believed."""
        belief = self._belief
        is_bold = belief.bold(BOLD)
        if is_bold.any():
            is_due = is_bold[belief.scores.groups] & self._would_lead & (self._honest > 0.5)
            for arm in belief.scores.groups[is_due].tolist():
                if self._turn.may(self._configs[arm]):
                    return int(arm)
        return self._doubted_claim(scores_so_far=1)

    def of_runs(self, curves: Curves, members: list[int]) -> Iterator[Retest]:
        """Of a run that was stopped for one; and of a leader or a doubted run that has had none,
        since a false leader would bar all honest runs, and the first lie shown alerts the rest."""
        for run in curves.ended[-CHECK_WINDOW:]:
            if run.to_check and curves.runs.by_config[run.config][-1] is run:
                yield run.config, "check"
        doubted = curves.configs[curves.is_false & curves.is_complete][-CHECK_WINDOW:].tolist()
        yield from self._short_of(curves, [*members, *doubted], 2)
        # A run and its check may both have fallen in an outage. Then a later one is outvoted.
        recent = STALE * len(curves.fits[0].log) - CHECK_PAUSE * len(members)
        for config in members:
            runs = curves.runs.by_config[config]
            is_doubted = curves.is_doubted[curves.configs == config]
            is_outvoted = is_doubted[-1:].any() and 2 * is_doubted.sum() <= len(runs) + 1
            if runs and runs[-1].has_start and (runs[-1].row < recent or is_outvoted):
                yield config, "check"

    def controls(self, fit: Fit) -> Iterator[int]:
        """Ordinary configurations to run again: all of them after a move; after a hint of a step,
        one after another until one repeats its score."""
        log, levels, scores = fit.log, fit.levels, fit.model.scores
        for since in filter(None, (levels.first_row, levels.hinted)):
            doubted = scores.configs[scores.groups[fit.model.honest < 0.5]]
            for config in (int(log.configs[row]) for row in control_rows(log)):
                if config not in log.configs[since:] and not self._turn.running[config]:
                    yield config
                elif since != levels.first_row and config not in doubted:
                    break

    def exact_claims(self, solid: Mask, unsettled: Mask) -> Array:
        """Where scores are exact: the gain of each unsettled claim to beat the settled ones."""
        belief, scores = self._belief, self._belief.scores
        told = np.array([m.scores.values for m in belief.objectives])
        known = np.array([m.settled[solid] for m in belief.objectives])
        claims = self._keeps & would_join(told, known)
        leads = self._leads(belief.utility(belief.at_arms.mean[:, solid], self._rng))
        gain = scores.total(claims * self._honest * leads)
        is_open = unsettled & (scores.counts < MOST_CHECKS)
        priority = np.where(is_open & (2 * scores.total(claims) >= scores.counts), gain, -np.inf)
        first = belief.objectives[0].settled
        best = int(np.where(solid, first, -np.inf).argmax())
        latest = np.flatnonzero(scores.groups == best)[-1]
        if scores.values[latest] != first[best]:
            priority[best] = np.inf
        elif scores.rows[latest] < (1 - RECHECK_SHARE) * scores.rows[-1]:  # not checked for a while
            priority[best] = 0
        return priority

    def _doubted_claim(self, scores_so_far: int) -> int | None:
        """An arm that would lead by a score that is taken for a lie, or far above its others."""
        belief, scores = self._belief, self._belief.scores
        claims = np.any([m.model.trust.too_high > 0.5 for m in belief.marginals], axis=0)
        for model in (marginal.model for marginal in belief.objectives):
            if model.has_seen_noise:
                claims |= model.rewards - model.seen.means[scores.groups] > FALL / 2
        counts, rate = scores.counts[scores.groups], CHECKS / scores_so_far**2
        if not (claims & (counts == scores_so_far)).any():
            return None
        claims &= self._would_lead
        unchecked, checked = claims & (counts == scores_so_far), claims & (counts > scores_so_far)
        return _due(scores, unchecked, checked, self._honest, rate)

    def _short_of(self, curves: Curves, configs: list[int], count: float) -> Iterator[Retest]:
        """Checks for those with fewer runs."""
        for config in configs:
            runs = curves.runs.by_config[config]
            if len(runs) < count and all(run.has_start for run in runs):
                yield config, "check"

    @cached_property
    def _would_lead(self) -> Mask:
        """Per score: whether it is from a sound worker, keeps the limits and beats the front."""
        belief = self._belief
        means = np.array([m.model.posterior.at_observed[0] for m in belief.objectives])
        leads = self._leads(belief.utility(means[:, belief.feasible], self._rng))
        trust = np.min([m.model.worker_trust for m in belief.marginals], axis=0)
        return np.asarray(self._keeps & (leads > 0) & (trust[belief.scores.workers] > 0.5))

    def _leads(self, utility: Utility) -> Array:
        """Per score."""
        return utility.leads(np.array([m.model.rewards for m in self._belief.objectives]))

    @property
    def _keeps(self) -> Mask:
        """Per score."""
        kept = (marginal.keeps(marginal.scores.values) for marginal in self._belief.limited)
        return np.asarray(np.all([self._belief.scores.valid, *kept], axis=0))

    @property
    def _honest(self) -> Array:
        return np.asarray(np.min([m.model.honest for m in self._belief.marginals], axis=0))


def counts_in(configs: Indices, among: list[int]) -> Array:
    return np.asarray((configs[:, None] == np.array(among)).sum(axis=1), dtype=float)


def _believed_fall(model: Model) -> int | None:
    """An arm whose one poor score keeps the search from a promising place."""
    scores = model.scores
    others = model.posterior.from_others[0][scores.groups]
    fell = (others - model.rewards > FALL) & (others > 0)
    lone = fell & ~scores.repeated & (model.honest > 0.5)
    rate = CHECKS * max(model.repeats.has_lies, LEAST_DOUBT)
    return _due(scores, lone, fell & scores.repeated, 2 * others - model.rewards, rate)


def _due(scores: Scores, unchecked: Mask, checked: Mask, urgency: Array, rate: float) -> int | None:
    if np.count_nonzero(scores.total(checked)) ** 2 >= rate * unchecked.sum():
        return None
    return int(scores.groups[unchecked][urgency[unchecked].argmax()])
