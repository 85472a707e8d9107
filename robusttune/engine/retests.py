"""When a trial is spent on a retest: checks first, then a schedule that confirms the answer."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from robusttune.common.arrays import Array, Mask
from robusttune.engine.belief import Belief
from robusttune.engine.budget import Budget, Remainder
from robusttune.engine.checks import Checks, Retest, Turn, counts_in
from robusttune.engine.recommend import Ranking
from robusttune.engine.seeds import Seeds
from robusttune.engine.surrogate.divergence import unstable_zones
from robusttune.engine.surrogate.fits import Fit
from robusttune.engine.surrogate.neighbours import adjacent, fine_axes
from robusttune.engine.surrogate.regions import RADIUS
from robusttune.results import CONFIRMING_SCORES
from robusttune.settings import Settings
from robusttune.storage.history import OUTSIDE, History

# Of the trials. A budget keeps half as many for its end, and spreads the lesser share before it.
RETEST_SHARE = 0.11
RETEST_SHARE_IN_DOUBT = 0.22  # under lies; and each member of a front needs some, as does a limit
WITH_REPORTS = 0.5  # times as many, where a run's reports vouch for its score
SHORTEST_CONFIRMED = 10  # a smaller budget keeps no trial for its end
LAST_TRIALS = 6  # of a budget, which go to the pick before any contender
EXACT_END = 0.075  # of a budget: what a front keeps for its end, where all measures are exact
BASELINE_RUNS = 5  # at most
STARVED = 1.4  # times the root of the mean count of runs, where nothing is untried
MOST_NEIGHBOURS = 8  # that are run for one configuration


class Retests:
    """For one worker at one moment. Public methods give configurations, and the others arms."""

    def __init__(
        self,
        settings: Settings,
        history: History,
        belief: Belief,
        worker: str | None,
        rng: np.random.Generator,
        budget: Budget | None,
    ) -> None:
        """Without `budget`, the trials that are left are all retests."""
        self._only_left, self._budget = not budget, budget.remainder if budget else Remainder()
        # A short run checks a start. With a budget in trials it would cost as much as a full one.
        self._curves = belief.curves if budget and budget.is_in_steps else None
        self._settings, self._history, self._belief = settings, history, belief
        self._rng, self._configs = rng, belief.scores.configs
        self._turn = Turn(history, belief, worker)
        self._checks = Checks(belief, self._turn, rng, self._curves)

    def due(self) -> Retest | None:
        """Whatever layer is drawn."""
        turn, checks, belief = self._turn, self._checks, self._belief
        if (disputed := turn.tie_break()) is not None:
            return disputed, checks.short
        if turn.is_distrusted:
            return None
        curves = None if self._is_confirming() else self._curves
        if curves and (check := turn.first_allowed(checks.of_runs(curves, self._members()))):
            return check
        # A step that is believed has changed every score, so its controls cannot wait.
        if control := self._control(fit for fit in belief.first_fits if fit.levels.steps):
            return control
        if (arm := checks.claim()) is not None and turn.may(self._configs[arm]):
            return int(self._configs[arm]), None
        if (baseline := self._baseline()) is not None:
            return baseline, None
        if (arm := self._scheduled()) is not None:
            return int(self._configs[arm]), None
        return self._control(belief.first_fits)

    def _control(self, fits: Iterable[Fit]) -> Retest | None:
        controls = (config for fit in fits for config in self._checks.controls(fit))
        return self._turn.first_allowed((config, self._checks.short) for config in controls)

    def unbacked(self) -> int | None:
        """A configuration whose neighbours should be run next: a member that is a lone peak, or an
        exact score that may be a fixed seed's luck. Mere confirmation needs a hint of that."""
        belief, seeds, arms = self._belief, self._belief.seeds, []
        if belief.unchecked_peaks.any():
            arms += [arm for arm in self._ranking.front if belief.unchecked_peaks[arm]]
        if seeds and seeds.is_open and (belief.hints_at_fixed_seed or not self._only_left):
            arms += self._to_copy(seeds)
        wanted = (int(self._configs[arm]) for arm in arms if not self._turn.is_distrusted)
        return next(filter(self._wants_neighbour, wanted), None)

    def _wants_neighbour(self, config: int) -> bool:
        """One at a time, and not without end where they fail."""
        points = np.array(self._history.points)
        is_next = adjacent(points, points[config], fine_axes(self._settings.space))
        is_running = is_next[self._history.running_configs()].any()
        return not is_running and is_next[config:].sum() < MOST_NEIGHBOURS

    def _to_copy(self, seeds: Seeds) -> list[int]:
        """The arm that has copies already, or the best one whose score no other has."""
        if len(copied := np.flatnonzero(self._configs == seeds.copied)):
            return list(copied)
        objective, leaders = self._belief.marginals[0], self._ranking.leaders()
        _, kinds, counts = np.unique(objective.claimed, return_inverse=True, return_counts=True)
        return list(leaders[np.argsort(counts[kinds[leaders]] > 1, kind="stable")[:1]])

    def tolerating(self, tolerance: float) -> Retest | None:
        """For a layer that tolerates lies."""
        return self._checks.tolerating(tolerance, self._members() if self._curves else [])

    def is_useful(self, config: int) -> bool:
        (arms,) = np.nonzero((self._configs == config) & self._belief.has_score)
        return bool(len(arms) and self._turn.may(config) and not self._is_deterministic)

    def confirming(self, left: int) -> int:
        """For the first of `left` trials that are all retests: the pick until it is confirmed, then
        a doubted claim, then a contender that could still be confirmed."""
        confirmable = self._runs + left >= CONFIRMING_SCORES
        priority, claim = np.where(confirmable, self._priority, -np.inf), self._checks.claim()
        if claim is not None and confirmable[claim] and not self._pending[claim]:
            priority[claim] = priority.max(initial=0) + 1
        is_member = np.isin(np.arange(len(priority)), self._ranking.front)
        order = np.lexsort((-self._runs, self._belief.believed, is_member, priority, self._lacking))
        return int(self._configs[order[-1]])

    def unavoidable(self) -> int:
        """The most useful retest, for when nothing untried is left."""
        # A configuration that has only failed, or lags, still gets a turn now and then.
        starved = self._runs < STARVED * np.sqrt(self._runs.mean())
        order = np.lexsort((-self._runs, np.where(starved, np.inf, self._priority), self._fair))
        return int(self._configs[order[-1]])

    def _baseline(self) -> int | None:
        """It gets another run each time that the study has doubled; only one if it fails."""
        config = self._belief.counts_for(self._history.config_of(self._settings.baseline_codes))
        if config == OUTSIDE or not self._turn.may(config):
            return None
        objective = self._belief.marginals[0]
        most = np.where(self._belief.has_score, BASELINE_RUNS, 2)
        wanted = np.minimum(math.log2(len(objective.fit.log) / 2), most)
        is_open = (self._configs == config) & np.isnan(objective.settled)
        return config if (is_open & (self._runs + 1 <= wanted)).any() else None

    def _is_confirming(self) -> bool:
        """Whether the trials that are left are those kept for confirmation."""
        planned, left = self._budget
        kept = max(self._share / 2 * planned, CONFIRMING_SCORES - 1)
        return planned >= SHORTEST_CONFIRMED and left > 0 and int(left) <= kept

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
        belief, share = self._belief, RETEST_SHARE if left > 0 else self._share
        if belief.curves and not belief.has_lies:
            # Short runs check the start. A leader's end needs a full one, since it bars the rest.
            if self._curves and not self._lacking.any():
                return False
            share *= 1 if self._curves else WITH_REPORTS
        return not 0 < left * share <= 1 and self._is_due(share)  # the last one waits for the end

    def _is_due(self, share: float) -> bool:
        """Whether enough runs' worth has passed since the last retest that was scheduled."""
        pause: float = math.ceil(1 / share) - 1
        full = self._history.full_run(self._settings.steps or 0) if self._curves else 0
        for record in reversed(self._history.records):
            is_repeat = record.is_retest or self._belief.counts_for(record.config) != record.config
            if is_repeat and not record.pull and not record.role:
                return False
            pause -= record.last_step / full if full and record.last_step else 1
            if pause <= 0:
                return True
        return False

    @property
    def _share(self) -> float:
        belief = self._belief
        is_in_doubt = belief.is_front or bool(belief.limited) or belief.has_lies
        return RETEST_SHARE_IN_DOUBT if is_in_doubt else RETEST_SHARE

    @property
    def _wanted(self) -> int:
        """Scores of a member. Two settle an exact one, and a front has too few retests for more."""
        return 2 if self._belief.is_front or self._is_deterministic else CONFIRMING_SCORES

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
            claims = self._checks.exact_claims(solid, ranking.eligible & ~is_settled)
            return np.where(self._pending == 0, claims, -np.inf)
        support, arms = np.min([m.support for m in belief.marginals], axis=0), belief.at_arms
        solid = ranking.feasible & (support + self._pending > 1.5)
        utility = belief.utility(
            arms.mean[:, solid if solid.any() else ranking.feasible], self._rng
        )
        # One whose scores are all doubted has nothing to its name but what its neighbours have.
        kept = (support > 0.5) * (1 + support) / (1 + support + self._pending)  # of the doubt
        priority = utility.index(arms._replace(sd=arms.sd * np.sqrt(kept)), RADIUS)
        return np.where(ranking.eligible & ~is_settled, priority, -np.inf)

    @property
    def _is_deterministic(self) -> bool:
        return all(marginal.is_deterministic for marginal in self._belief.marginals)

    @cached_property
    def _ranking(self) -> Ranking:
        """Until the last trials, unstable zones are retested too, to see if the trouble lasts."""
        return Ranking(self._belief, stable_only=self._budget.left <= LAST_TRIALS, is_answer=False)

    @cached_property
    def _pending(self) -> Array:
        return counts_in(self._configs, list(self._turn.running.elements()))

    @cached_property
    def _runs(self) -> Array:
        return self._belief.scores.counts + self._pending

    @cached_property
    def _fair(self) -> Mask:
        return self._turn.is_within_share(self._configs)

    def _members(self) -> list[int]:
        return list(self._configs[self._ranking.front].tolist())
