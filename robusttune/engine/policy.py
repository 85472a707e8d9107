"""What to run next, and which runs go on.

After the opening, a bandit draws each trial's tolerance. Unless a run is due (`audits.py`), the
trial goes to the new point or the retest with the most value under that tolerance (`value.py`).
Nothing is carried from one trial to the next, so a score that is retracted leaves no trace.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from robusttune.common.arrays import ROUNDING, Array, Mask, best_first, narrowed
from robusttune.common.blas import single_threaded
from robusttune.common.randomness import generator
from robusttune.engine import audits
from robusttune.engine.audits import Retest
from robusttune.engine.baseline import Baseline
from robusttune.engine.belief import Belief
from robusttune.engine.budget import RETESTS, Account, Budget
from robusttune.engine.candidates import Candidates, is_far, is_rough
from robusttune.engine.divergence import Zone, unstable_zones
from robusttune.engine.knowledge import Knowledge
from robusttune.engine.opening import Opening, Proposal
from robusttune.engine.recommend import Ranking
from robusttune.engine.stopping import Passage, Stopping, Verdict
from robusttune.engine.surrogate.model import Model
from robusttune.engine.tolerance import Tolerances
from robusttune.engine.turn import Turn
from robusttune.engine.value import LEAST_WORTH, ValueOfRun
from robusttune.rule import Rule
from robusttune.settings import Settings
from robusttune.storage.history import AS_GIVEN, OUTSIDE, History

STABILITY_FROM = 0.6  # of the budget; an attack that looks like divergence is mostly spent by then
MOST_PENDING = 150  # open trials that the value of a run is told of
SCOUTED = 0.75  # the share of a rough model's far points that scouts replace
FRESH = 10  # the latest scores, among which a budget leaves one of its pick
LATEST_RUNS = 200  # that show what a new point costs in steps


class Policy:
    """`belief` gives the answer's belief. New points are sought under `imputed`, in which stopped
    runs have final scores too."""

    def __init__(
        self,
        settings: Settings,
        history: History,
        *,
        budget: Budget,
        rule: Rule,
        baseline: Baseline,
        belief: Callable[[], Belief],
        imputed: Callable[[], Belief],
        knowledge: Callable[[], Knowledge],
    ) -> None:
        self._settings, self._history, self._budget = settings, history, budget
        self._belief, self._imputed = belief, imputed
        self._rule, self._baseline, self._knowledge = rule, baseline, knowledge
        self._opening = Opening(settings, history, rule, knowledge, budget)
        self._tolerances = Tolerances(settings)
        self._latest_stopping: tuple[Belief, Stopping] | None = None

    def propose(self, number: int, worker: str | None, *, scores: int, failures: int) -> Proposal:
        """Choose trial `number`, after so many runs have ended with a score and with a failure."""
        if codes := self._opening.known_start(number, scores + failures):
            return Proposal(codes)
        if not scores or (self._opening.lasts(scores + failures) and not self._stopping()):
            if codes := self._opening.untried(number):
                return Proposal(codes)
            if not scores:
                return Proposal(self._opening.least_tried())
        with single_threaded():
            turn = Turn(self._history, self._belief(), worker, self._budget.account)
            proposal = self._by_belief(number, turn)
        # It is invalid only if every arm is, and no candidate was found near them.
        is_valid = proposal.codes == AS_GIVEN or self._rule.allows(proposal.codes)
        return proposal if is_valid else Proposal(self._opening.least_tried())

    def confirming(self, belief: Belief, number: int, left: int) -> Proposal:
        """Choose the first of `left` trials that are all to confirm the answer."""
        turn = Turn(self._history, belief, None, self._budget.account)
        return self._again(self._confirmation(Ranking(belief), turn, number, left))

    def verdict(self, number: int, run: Passage) -> Verdict:
        if not (stopping := self._stopping()):
            return Verdict.GO_ON
        return stopping.verdict(run, self._tolerance(number), self._budget.is_in_steps)

    def _by_belief(self, number: int, turn: Turn) -> Proposal:
        # Stopping is prepared here, so that the run's reports are quick.
        belief, stopping, tolerance = self._belief(), self._stopping(), self._tolerance(number)
        ranking = Ranking(belief, is_answer=False)
        has_contrast = any(np.ptp(model.rewards) for model in self._imputed().models)
        if has_contrast and self._settings.retests:
            if (config := turn.cross_check()) is not None:
                return self._again(Retest(config))
            for retest in self._due(ranking, turn, number, tolerance):
                own = np.array([self._history.points[retest.config]])
                fits = retest.config == OUTSIDE or turn.can_afford(own)[0]
                if fits and turn.may_retest(np.array([retest.config]), retest.is_last)[0]:
                    return self._again(retest)
        is_opening = belief.curves and self._opening.lasts_with_stops
        has_hint = has_contrast or belief.failures.is_failed.any()
        if (is_opening or not has_hint) and (codes := self._opening.untried(number)):
            return Proposal(codes)
        if proposal := self._by_value(ranking, turn, number, tolerance):
            return proposal
        if codes := self._opening.untried(number):
            return Proposal(codes)
        passed_over = [*self._history.running_configs(), *belief.invalid]
        if retries := [c for c in belief.failures.to_retry() if c not in passed_over]:
            return self._again(Retest(retries[0]))
        if stopping and (config := stopping.second_chance(passed_over)) is not None:
            return self._again(Retest(config, "promotion"))
        return self._again(self._best_retest(Ranking(belief), turn, number, True))

    def _by_value(
        self, ranking: Ranking, turn: Turn, number: int, tolerance: float
    ) -> Proposal | None:
        """Choose the run with the most value. Return None if no candidate is untried."""
        rng = generator(self._settings.seed, number, b"candidates")
        # Every other late trial looks for a stable answer; the rest see whether the trouble lasts.
        is_late = number >= STABILITY_FROM * (self._settings.n_trials or 0)
        avoids = rng.random() < 0.5 and is_late
        belief = ranking.belief
        avoided = (
            unstable_zones(belief.models[0], belief.failures, is_suspicion=True) if avoids else []
        )
        value = self._value(self._imputed().tolerating(tolerance), avoided, rng, self._knowledge())
        space, account = self._settings.space, turn.account
        most = self._most_for_new(ranking, account)
        candidates = Candidates(space, value, self._history.is_new, self._rule, rng)
        log_price = partial(account.log_price, most=most) if account else None
        if not (found := candidates.best(log_price)):
            return None
        point, worth = found
        if self._settings.retests:
            if not turn.can_afford(point[None], most)[0]:
                return self._again(self._confirmation(ranking, turn, number, RETESTS))
            if better := self._better_retest(value, ranking, turn, number, worth):
                return self._again(better)
        is_scouted = self._is_scout_due(value.belief.models[0], point, rng)
        scout = candidates.scout() if is_scouted else None
        if scout is not None and turn.can_afford(scout[None], most)[0]:
            return Proposal(space.codes_at(scout.tolist()))
        return Proposal(space.codes_at(point.tolist()), tuple(point.tolist()))

    def _better_retest(
        self, value: ValueOfRun, ranking: Ranking, turn: Turn, number: int, worth: float
    ) -> Retest | None:
        """Return the retest with the most value for its price, if that beats `worth`."""
        scores, account = value.belief.scores, turn.account
        # The search's arms include stopped runs, which are not retested.
        unsettled = ranking.belief.scores.configs[~ranking.is_settled]
        is_open = np.isin(scores.configs, unsettled) & turn.may_retest(scores.configs)
        values = value.of_retests() * is_open * self._cost_of_new()
        values *= values > LEAST_WORTH / (1 + number) ** 0.5
        if account:
            values *= np.exp(-account.log_price(scores.points, account.left))
        if values.max() > worth:
            return Retest(int(scores.configs[best_first(values / values.max())[0]]))
        return None

    def _due(self, ranking: Ranking, turn: Turn, number: int, tolerance: float) -> Iterator[Retest]:
        """Yield the runs that go before any value, the most urgent first."""
        belief = ranking.belief
        remainder = self._budget.remainder(_points_of(ranking), turn.account)
        curves = belief.curves if self._stops_buy_runs else None
        missing, width = self._missing(ranking, turn), self._history.width
        is_confirming = audits.is_confirming(
            ranking,
            missing,
            remainder,
            width=width,
            is_checked=bool(curves) and not belief.has_shown_a_lie,
        )
        for fit in belief.first_fits:
            if fit.levels.steps or not is_confirming:
                yield from audits.controls(fit, "check" if curves else None)
        if is_confirming:
            yield self._confirmation(ranking, turn, number, remainder.left)._replace(is_last=True)
        if curves:
            yield from audits.of_starts(ranking, curves, tolerance)
        if self._baseline.is_retest_due(ranking):
            yield Retest(self._baseline.config)
        yield from audits.of_leaders(ranking, tolerance)
        yield from audits.of_rivals(ranking, tolerance)

    def _confirmation(
        self, ranking: Ranking, turn: Turn, number: int, left: float | Array
    ) -> Retest:
        """Retest a member of the answer that lacks runs. With trials to spare, any arm will do that
        could still be confirmed."""
        scores, missing = ranking.belief.scores, self._missing(ranking, turn)
        runs = scores.counts + turn.running(scores.configs)
        if account := turn.account:
            left = np.minimum(
                left, account.left / (account.expected(scores.points) + ROUNDING) * account.lanes
            )
        is_in_reach = runs + left >= ranking.confirming_scores
        is_rival = ~np.isin(np.arange(len(runs)), ranking.front)
        if missing.any():
            among = (missing > 0) & (runs == runs[missing > 0].min())
            among |= is_rival & is_in_reach & (left > missing.sum())
            return self._best_retest(ranking, turn, number, among)
        # A poor last run of the pick would leave no trial for the arm that takes its place.
        among = narrowed(is_in_reach, is_rival | (left > 2))
        is_begun = (turn.running(scores.configs) > 0) & (runs < ranking.confirming_scores)
        return self._best_retest(ranking, turn, number, narrowed(among, is_begun))

    def _missing(self, ranking: Ranking, turn: Turn) -> Array:
        """Count the runs that each member of the answer lacks to be confirmed. A sole pick also
        lacks a fresh one, since all of its runs may have come in a burst."""
        scores, missing = ranking.belief.scores, np.zeros(len(ranking.is_settled))
        is_fresh = scores.total(scores.rows > scores.rows.max() - FRESH) > 0
        is_stale = ~(is_fresh | ranking.is_settled | ranking.belief.is_front)
        missing[ranking.front] = [
            max(ranking.missing_scores(a), is_stale[a]) for a in ranking.front
        ]
        return np.maximum(missing - turn.running(scores.configs), 0)

    def _best_retest(self, ranking: Ranking, turn: Turn, number: int, among: Mask | bool) -> Retest:
        """Choose for a trial that must be a retest. If none has any value, the best arm gets it."""
        belief, configs = ranking.belief, ranking.belief.scores.configs
        rng = generator(self._settings.seed, number, b"retests")
        value = self._value(belief, belief.zones, rng)
        allowed = narrowed(
            np.ones(len(configs), dtype=bool),
            belief.is_valid,
            turn.can_afford(belief.scores.points),
            among,
            turn.is_within_share(configs),
            ~ranking.is_settled,
        )
        values = value.of_retests() / (1 + turn.running(configs))
        order = best_first(value.utility.index(belief.at_arms, 0))
        order = order[allowed[order]]
        return Retest(int(configs[order[best_first(values[order])[0]]]))

    def _value(
        self,
        belief: Belief,
        avoided: list[Zone],
        rng: np.random.Generator,
        knowledge: Knowledge | None = None,
    ) -> ValueOfRun:
        history = self._history
        running = [history.points[config] for config in history.running_configs()[-MOST_PENDING:]]
        return ValueOfRun(belief, np.array(running), avoided, rng, knowledge)

    @property
    def _stops_buy_runs(self) -> bool:
        """Return whether runs can be stopped, and the budget is in steps."""
        return bool(self._belief().curves) and self._budget.is_in_steps

    def _cost_of_new(self) -> float:
        """Return the steps of a new point's run as a share of a retest's, which runs to the end."""
        if not self._stops_buy_runs:
            return 1
        steps = [r.last_step for r in self._history.records[-LATEST_RUNS:] if r.pull and r.ending]
        return float(np.mean(steps or [0]) / self._history.full_run(self._settings.steps or 0))

    def _tolerance(self, number: int) -> float:
        return self._tolerances.of_trial(number, self._belief())

    def _is_scout_due(self, model: Model, point: Array, rng: np.random.Generator) -> bool:
        """Return whether a scout takes the place of the model's `point`, as it may if the model is
        rough.

        Far from the best arms, only its variance speaks for a point, and that is always the largest
        in a corner. Where stops buy runs, a scout that misses costs little, and a point near those
        arms runs long.
        """
        if not is_rough(model):
            return False
        return self._stops_buy_runs or (is_far(model, point) and rng.random() < SCOUTED)

    def _stopping(self) -> Stopping | None:
        if not self._settings.steps or not (belief := self._belief()).curves:
            return None
        if not self._latest_stopping or self._latest_stopping[0] is not belief:
            seed = len(self._history.endings)  # of the directions along a front
            with single_threaded():
                self._latest_stopping = belief, Stopping(belief, self._settings.retests, seed)
        return self._latest_stopping[1]

    def _most_for_new(self, ranking: Ranking, account: Account | None) -> float:
        """Return what a new point may cost. A small budget keeps nothing for its end."""
        if not account:
            return math.inf
        leaders = _points_of(ranking)
        is_small = self._budget.remainder(leaders, account).planned < audits.SHORTEST_CONFIRMED
        return account.left if is_small else account.most_for_new(leaders)

    def _again(self, retest: Retest) -> Proposal:
        codes = AS_GIVEN if retest.config == OUTSIDE else self._history.codes[retest.config]
        return Proposal(codes, role=retest.role)


def _points_of(ranking: Ranking) -> Array:
    """Return the points that a budget's end may have to confirm: the answer and the best mean."""
    belief = ranking.belief
    best = np.where(belief.believed, belief.at_arms.mean[0], -np.inf).argmax()
    return np.asarray(belief.scores.points[np.append(ranking.front, best)])
