"""When a trial is spent on a retest, of what, and on which worker.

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
from robusttune.engine.belief import BOLD, Belief
from robusttune.engine.curves.curves import Curves
from robusttune.engine.observations import Scores
from robusttune.engine.recommend import Ranking
from robusttune.engine.surrogate.changes import control_rows
from robusttune.engine.surrogate.divergence import FALL, unstable_zones
from robusttune.engine.surrogate.fits import Fit
from robusttune.engine.surrogate.model import Model
from robusttune.engine.surrogate.regions import RADIUS
from robusttune.engine.utility import Utility
from robusttune.results import CONFIRMING_SCORES
from robusttune.settings import Settings
from robusttune.storage.events import Role
from robusttune.storage.history import History

# Of the trials. A budget keeps half as many for its end, and spreads the lesser share before it.
RETEST_SHARE = 0.11
RETEST_SHARE_IN_DOUBT = 0.22  # under lies; and each member of a front needs some, as does a limit
SHORTEST_CONFIRMED = 10  # a smaller budget keeps no trial for its end
LAST_TRIALS = 6  # of a budget, which go to the pick before any contender
WORKER_WINDOW = 50  # trials within which a worker counts as present
CHECKS = 4.0  # the square of the number of checks, per doubt
MOST_CHECKS = 6  # runs of one claim
RECHECK_SHARE = 0.15  # of the history: an exact pick with no score in that last part is run again
CHECK_WINDOW = 50  # the latest runs, of which those stopped for a check are run again
EXACT_END = 0.075  # of a budget: what a front keeps for its end, where all measures are exact

Retest = tuple[int, Role | None]  # a configuration, and how far it is to run


class Retests:
    """For one worker at one moment. Public methods give configurations, and the others arms."""

    def __init__(
        self,
        settings: Settings,
        history: History,
        belief: Belief,
        worker: str | None,
        rng: np.random.Generator,
    ) -> None:
        self._settings, self._history, self._belief = settings, history, belief
        self._worker, self._rng, self._configs = worker, rng, belief.scores.configs
        self._number = belief.first_fits[0].log.worker_names.get(worker, -1)
        self._running = Counter(history.running_configs())
        self._short: Role | None = "check" if belief.curves else None
        # Workers are judged by the measure in which the least trusted one does worst.
        self._judge = min(belief.first_models, key=lambda model: model.worker_trust.min())

    def due(self) -> Retest | None:
        if (disputed := self._tie_break()) is not None:
            return disputed, self._short
        if self._is_distrusted:
            return None
        if (curves := self._belief.curves) and (check := self._first_allowed(self._checks(curves))):
            return check
        if (arm := self._claim()) is not None and self._may(self._configs[arm]):
            return int(self._configs[arm]), None
        if (arm := self._scheduled()) is not None:
            return int(self._configs[arm]), None
        controls = (config for fit in self._belief.first_fits for config in self._controls(fit))
        return self._first_allowed((config, self._short) for config in controls)

    def doubt(self, tolerance: float) -> Retest | None:
        """For a layer that tolerates lies: a leader that may be false, or a score that may have
        been pushed down."""
        wishes: list[Retest] = []
        if curves := self._belief.curves:
            # The chance that all of a leader's runs hold a lie falls by half or more with each.
            open_ = [c for c in self._members if curves.has_lies or c not in curves.backed]
            wishes += self._short_of(curves, open_, math.log2(1 + tolerance))
        if (arm := self._doubted_claim(scores_so_far=2)) is not None:
            wishes.append((int(self._configs[arm]), None))
        for model in self._belief.first_models:
            if (arm := _believed_fall(model)) is not None:
                wishes.append((int(model.scores.configs[arm]), self._short))
        return self._first_allowed(wishes)

    def is_useful(self, config: int) -> bool:
        (arms,) = np.nonzero((self._configs == config) & self._belief.has_score)
        return bool(len(arms) and self._may(config) and not self._is_deterministic)

    def confirming(self, left: int) -> int:
        """For the first of `left` trials that are all retests: the pick until it is confirmed, then
        a doubted claim, then a contender that could still be confirmed."""
        self._budget = 0, 0  # these trials are the last ones
        confirmable = self._runs + left >= CONFIRMING_SCORES
        priority, claim = np.where(confirmable, self._priority, -np.inf), self._claim()
        if claim is not None and confirmable[claim] and not self._pending[claim]:
            priority[claim] = priority.max(initial=0) + 1
        is_member = np.isin(np.arange(len(priority)), self._ranking.front)
        order = np.lexsort((-self._runs, self._belief.believed, is_member, priority, self._lacking))
        return int(self._configs[order[-1]])

    def unavoidable(self) -> int:
        """The most useful retest, for when nothing untried is left."""
        # A configuration that has only failed, or lags, still gets a turn now and then.
        starved = self._runs < np.sqrt(self._runs.sum()) / 2
        order = np.lexsort((-self._runs, np.where(starved, np.inf, self._priority), self._fair))
        return int(self._configs[order[-1]])

    def _is_confirming(self) -> bool:
        """Whether the trials that are left are those kept for confirmation."""
        planned, left = self._budget
        kept = max(self._share / 2 * planned, CONFIRMING_SCORES - 1)
        return planned >= SHORTEST_CONFIRMED and left > 0 and int(left) <= kept

    def _first_allowed(self, retests: Iterable[Retest]) -> Retest | None:
        return next((retest for retest in retests if self._may(retest[0])), None)

    def _may(self, config: int) -> bool:
        """One run of it at a time, on a trusted worker that has had no more than its share."""
        if self._running[config] or self._is_distrusted:
            return False
        return bool(self._is_within_share(np.array([config]))[0])

    def _scheduled(self) -> int | None:
        """Retests are spread out, so that no single moment decides the answer."""
        (planned, left), is_final = self._budget, self._is_confirming()
        is_ending = left <= LAST_TRIALS
        if is_final and not is_ending:
            is_final = not unstable_zones(self._belief.marginals[0].fit.model, hunch=True)
        if not is_final and not self._is_routine_due(left):
            return None
        if self._is_deterministic:
            is_final = is_final and left < max(
                LAST_TRIALS, self._belief.is_front * EXACT_END * planned
            )
            if not is_final and not self._is_due(RETEST_SHARE):
                return None
        priority = self._priority.copy()
        if is_final:  # another could become the pick in the last trials, and then stay unconfirmed
            priority[self._runs + left < self._wanted] = -np.inf
        is_first = self._lacking & (is_ending or not is_final)
        is_open = (is_first | (priority > -np.inf)) & (self._fair | (not is_final))
        arm = int(np.lexsort((priority, is_first, is_open))[-1])
        return arm if is_open[arm] and self._fair[arm] else None  # or it stays due, for another

    def _is_routine_due(self, left: float) -> bool:
        if self._belief.curves:  # short runs check the start, so a full one needs a reason
            has_lies = any(m.model.repeats.has_lies > 0.5 for m in self._belief.marginals)
            if not (has_lies or (left <= 0 and self._lacking.any())):
                return False
        if left > 0:  # the last one waits for the end
            return left * RETEST_SHARE > 1 and self._is_due(RETEST_SHARE)
        return self._is_due(self._share)

    def _is_due(self, share: float) -> bool:
        """Whether enough runs' worth has passed since the last retest that was scheduled."""
        pause: float = math.ceil(1 / share) - 1
        for record in reversed(self._history.records):
            if record.is_retest and not record.pull and not record.role:
                return False
            steps = self._settings.steps
            pause -= record.last_step / steps if steps and record.last_step else 1
            if pause <= 0:
                return True
        return False

    @cached_property
    def _budget(self) -> tuple[float, float]:
        """Planned and left, in full runs, of the one that ends first; (0, 0) if there is none."""
        settings, history, budgets = self._settings, self._history, []
        if planned := settings.n_trials:
            budgets.append((planned, float(planned - history.n_finished - len(history.deadlines))))
        if (steps := settings.steps) and (total := settings.total_steps):
            running = (history.records[number] for number in history.deadlines)
            claimed = sum(steps if r.is_retest and not r.role else r.last_step for r in running)
            budgets.append((total // steps, (total - history.steps_spent(steps) - claimed) / steps))
        return min(budgets, key=lambda budget: budget[1], default=(0, 0))

    @property
    def _share(self) -> float:
        belief = self._belief
        is_in_doubt = belief.is_front or bool(belief.limited)
        is_in_doubt = is_in_doubt or belief.marginals[0].model.repeats.has_lies > 0.5
        return RETEST_SHARE_IN_DOUBT if is_in_doubt else RETEST_SHARE

    @property
    def _wanted(self) -> int:
        """Scores of a member. There are too few retests to confirm all of a front."""
        return 2 if self._belief.is_front else CONFIRMING_SCORES

    @cached_property
    def _lacking(self) -> Mask:
        """The members that lack scores. So does a pick without a believed one from the later half
        of the study."""
        belief, scores = self._belief, self._belief.scores
        lacking = np.zeros(len(self._configs), dtype=bool)
        for arm in () if self._is_deterministic else self._ranking.front.tolist():
            missing = self._ranking.missing_scores(arm) - (CONFIRMING_SCORES - self._wanted)
            latest = scores.rows[(scores.groups == arm) & belief.objectives[0].agreeing]
            is_stale = not belief.is_front and 2 * latest.max(initial=0) < scores.rows.max()
            lacking[arm] = max(missing, is_stale) > self._pending[arm]
        return lacking

    @cached_property
    def _priority(self) -> Array:
        """Each arm's index over the front of those that were retested; -inf where a retest could
        teach nothing."""
        belief, ranking = self._belief, self._ranking
        is_settled = np.all([~np.isnan(m.settled) for m in belief.marginals], axis=0)
        if self._is_deterministic and (solid := ranking.feasible & is_settled).any():
            return np.where(self._pending == 0, self._open_claims(solid, is_settled), -np.inf)
        support, arms = np.min([m.support for m in belief.marginals], axis=0), belief.at_arms
        solid = ranking.feasible & (support + self._pending > 1.5)
        utility = belief.utility(
            arms.mean[:, solid if solid.any() else ranking.feasible], self._rng
        )
        # One whose scores are all doubted has nothing to its name but what its neighbours have.
        kept = (support > 0.5) * (1 + support) / (1 + support + self._pending)  # of the doubt
        priority = utility.index(arms._replace(sd=arms.sd * np.sqrt(kept)), RADIUS)
        return np.where(ranking.eligible & ~is_settled, priority, -np.inf)

    def _open_claims(self, solid: Mask, is_settled: Mask) -> Array:
        """Where scores are exact: the gain of each unsettled claim to beat the settled ones."""
        belief, scores = self._belief, self._belief.scores
        told = np.array([m.scores.values for m in belief.objectives])
        known = np.array([m.settled[solid] for m in belief.objectives])
        claims = self._keeps & ~(known[:, :, None] >= told[:, None]).all(axis=0).any(axis=0)
        leads = self._leads(belief.utility(belief.at_arms.mean[:, solid], self._rng))
        gain = scores.total(claims * self._honest * leads)
        is_open = self._ranking.eligible & ~is_settled & (scores.counts < MOST_CHECKS)
        priority = np.where(is_open & (2 * scores.total(claims) >= scores.counts), gain, -np.inf)
        first = belief.objectives[0].settled
        best = int(np.where(solid, first, -np.inf).argmax())
        latest = np.flatnonzero(scores.groups == best)[-1]
        if scores.values[latest] != first[best]:
            priority[best] = np.inf
        elif scores.rows[latest] < (1 - RECHECK_SHARE) * scores.rows[-1]:  # not checked for a while
            priority[best] = 0
        return priority

    def _claim(self) -> int | None:
        """A lone score that would change the answer, were it believed."""
        belief = self._belief
        is_bold = belief.bold(BOLD)
        if is_bold.any():
            is_due = is_bold[belief.scores.groups] & self._would_lead & (self._honest > 0.5)
            for arm in belief.scores.groups[is_due].tolist():
                if self._may(self._configs[arm]):
                    return int(arm)
        return self._doubted_claim(scores_so_far=1)

    def _doubted_claim(self, scores_so_far: int) -> int | None:
        """An arm that would lead, were one of its scores not taken for a lie."""
        belief, scores = self._belief, self._belief.scores
        claims = np.any([m.model.trust.too_high > 0.5 for m in belief.marginals], axis=0)
        counts, rate = scores.counts[scores.groups], CHECKS / scores_so_far**2
        if not (claims & (counts == scores_so_far)).any():
            return None
        claims &= self._would_lead
        unchecked, checked = claims & (counts == scores_so_far), claims & (counts > scores_so_far)
        return _due(scores, unchecked, checked, self._honest, rate)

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

    def _checks(self, curves: Curves) -> Iterator[Retest]:
        """Of a run that was stopped for one; and of a leader or a doubted run that has had none,
        since a false leader would bar all honest runs, and the first lie shown alerts the rest."""
        if self._is_confirming():
            return
        for run in curves.ended[-CHECK_WINDOW:]:
            if run.to_check and curves.runs.by_config[run.config][-1] is run:
                yield run.config, "check"
        doubted = curves.configs[curves.is_false & curves.is_complete][-CHECK_WINDOW:].tolist()
        yield from self._short_of(curves, [*self._members, *doubted], 2)

    def _short_of(self, curves: Curves, configs: list[int], count: float) -> Iterator[Retest]:
        """Checks for those with fewer runs."""
        for config in configs:
            runs = curves.runs.by_config[config]
            if len(runs) < count and all(run.has_reports for run in runs):
                yield config, "check"

    @property
    def _members(self) -> list[int]:
        return list(self._configs[self._ranking.front].tolist())

    def _controls(self, fit: Fit) -> Iterator[int]:
        """Ordinary configurations to run again: all of them after a move; after a hint of a step,
        one after another until one repeats its score."""
        log, levels, scores = fit.log, fit.levels, fit.model.scores
        for since in filter(None, (levels.first_row, levels.hinted)):
            doubted = scores.configs[scores.groups[fit.model.honest < 0.5]]
            for config in (int(log.configs[row]) for row in control_rows(log)):
                if config not in log.configs[since:] and not self._running[config]:
                    yield config
                elif since != levels.first_row and config not in doubted:
                    break

    def _tie_break(self) -> int | None:
        """A configuration on which two other workers are far apart."""
        model = self._judge
        for arm in model.worker_weights.disputes if self._worker else ():
            own, config = model.scores.groups == arm, int(model.scores.configs[arm])
            is_new_to_it = self._number not in model.scores.workers[own]
            if is_new_to_it and np.ptp(model.rewards[own]) > FALL and not self._running[config]:
                return config
        return None

    @cached_property
    def _is_distrusted(self) -> bool:
        trust, others = self._judge.worker_trust, self._judge.scores.workers[-WORKER_WINDOW:]
        return bool(self._number in others and trust[self._number] < 0.5 < trust[others].max())

    @property
    def _is_deterministic(self) -> bool:
        return all(marginal.is_deterministic for marginal in self._belief.marginals)

    @cached_property
    def _ranking(self) -> Ranking:
        """Until the last trials, unstable zones are retested too, to see if the trouble lasts."""
        return Ranking(self._belief, stable_only=self._budget[1] <= LAST_TRIALS)

    @cached_property
    def _pending(self) -> Array:
        return _counts(self._configs, self._history.running_configs())

    @cached_property
    def _runs(self) -> Array:
        return self._belief.scores.counts + self._pending

    @cached_property
    def _fair(self) -> Mask:
        return self._is_within_share(self._configs)

    def _is_within_share(self, configs: Indices) -> Mask:
        """Where this worker has had no more than its share of a configuration's trials."""
        history, scores = self._history, self._judge.scores
        present = {record.worker for record in history.records[-WORKER_WINDOW:]} | {self._worker}
        present.discard(None)
        if self._worker is None or len(present) < 2:
            return np.ones(len(configs), dtype=bool)
        running, ended = (
            [history.records[n] for n in history.deadlines],
            scores.configs[scores.groups],
        )
        mine = [*ended[scores.workers == self._number]]
        mine += [record.config for record in running if record.worker == self._worker]
        everyone = [*ended, *(record.config for record in running)]
        return np.asarray(_counts(configs, mine) * len(present) <= _counts(configs, everyone))


def _counts(configs: Indices, among: list[int]) -> Array:
    return np.asarray((configs[:, None] == np.array(among)).sum(axis=1), dtype=float)


def _believed_fall(model: Model) -> int | None:
    """An arm whose one poor score keeps the search from a promising place."""
    scores = model.scores
    others = model.posterior.from_others[0][scores.groups]
    fell = (others - model.rewards > FALL) & (others > 0)
    lone = fell & ~scores.repeated & (model.honest > 0.5)
    rate = CHECKS * model.repeats.has_lies
    return _due(scores, lone, fell & scores.repeated, 2 * others - model.rewards, rate)


def _due(scores: Scores, unchecked: Mask, checked: Mask, urgency: Array, rate: float) -> int | None:
    if np.count_nonzero(scores.total(checked)) ** 2 >= rate * unchecked.sum():
        return None
    return int(scores.groups[unchecked][urgency[unchecked].argmax()])
