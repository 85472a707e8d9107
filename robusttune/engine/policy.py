"""What to run next, and which runs go on: the paper's bandits, on the belief.

RMEL draws a layer for each trial, or a master a Zooming, and so a tolerance. Every evaluated
configuration is an arm with a mean f and a radius r under that tolerance. Eliminations are derived
afresh in each round, so a score that is later exposed or retracted leaves no trace.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right, insort
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from robusttune.bandits.bandit import draw
from robusttune.bandits.masters import make_master
from robusttune.common.arrays import Array
from robusttune.common.blas import single_threaded
from robusttune.common.randomness import generator, uniform
from robusttune.engine.acquisition import Acquisition
from robusttune.engine.belief import Belief, View
from robusttune.engine.budget import Budget
from robusttune.engine.checks import Retest
from robusttune.engine.opening import Opening, Proposal
from robusttune.engine.retests import Retests
from robusttune.engine.stopping import Passage, Stopping, Verdict
from robusttune.engine.surrogate.divergence import unstable_zones
from robusttune.engine.surrogate.model import Model
from robusttune.engine.surrogate.neighbours import next_to
from robusttune.engine.surrogate.regions import RADIUS
from robusttune.settings import Settings
from robusttune.storage.events import Added, Asked, Stopped, Told
from robusttune.storage.history import OUTSIDE, History

# RMEL: once in v trials, a layer that tolerates so many false scores. The first has the rest.
UPPER_LAYERS = ((3, 0), (6, 12), (12, 24))
BASE_TOLERANCES = (0, 2, 6, 14, 30)  # of BoB's Zoomings: 2^k - 2
BATCH_LENGTH = 3  # trials, for BoB. The other masters draw for each one
STABILITY_FROM = 0.75  # of the budget; an attack that looks like divergence is mostly spent by then
MOST_PENDING = 150  # open trials that the belief is told of
# Where a miss is cheap, the model's points get a share of the steps, and scouts the rest. That
# share rises from none to all between these values of its predictability.
ROUGH, SMOOTH = 0.6, 0.9
SHARE_WINDOW = 200  # the latest trials, over which the steps are shared


class Layer(NamedTuple):
    tolerance: float  # false scores
    is_local: bool  # it plays only where arms survive, as if further on in its epochs


class Policy:
    """The search goes by `imputed`: the belief in which stopped runs have final scores too."""

    def __init__(
        self,
        settings: Settings,
        history: History,
        budget: Budget,
        belief: Callable[[], Belief],
        imputed: Callable[[], Belief],
    ) -> None:
        self._settings, self._history, self._budget = settings, history, budget
        self._belief, self._imputed = belief, imputed
        self._opening = Opening(settings, history)
        self._is_rmel = settings.bandit == "rmel"
        self._radii = 1 if self._is_rmel else 2  # an arm stays while f + radii · r ≥ max(f - r)
        self._rule: tuple[Belief, Stopping] | None = None
        self.forget()

    def forget(self) -> None:
        """A master cannot unlearn a retracted score, so a new one replays the history."""
        is_known = self._settings.bandit in ("rmel", "zooming")
        self._master = None if is_known else Master(self._settings, self._history)

    def layer(self, number: int) -> Layer:
        chance = uniform(self._settings.seed, number, b"layer")
        if not self._is_rmel:
            tolerance = self._master.tolerance(number) if self._master else self._settings.budget
            return Layer(tolerance, is_local=chance < 0.5)
        for odds, tolerance in reversed(UPPER_LAYERS):
            if (chance := chance + 1 / odds) >= 1:
                return Layer(tolerance, is_local=False)
        return Layer(0, is_local=True)

    def propose(self, number: int, worker: str | None, scores: int) -> Proposal:
        """`scores`: how many runs have ended with a score, or failed."""
        if self._opening.lasts(scores) and not (scores and self._stopping()):
            if codes := self._opening.untried(number):
                return Proposal(codes)
            if not scores:
                return Proposal(self._opening.least_tried())
        with single_threaded():
            return self._by_belief(number, worker)

    def verdict(self, number: int, run: Passage) -> Verdict:
        rule = self._stopping()
        if not rule:
            return Verdict.GO_ON
        return rule.verdict(run, self.layer(number).tolerance, self._budget.is_in_steps)

    def confirming(self, belief: Belief, number: int, left: int) -> Proposal:
        """The first of `left` trials that are to confirm the answer."""
        rng = self._rng(number)
        retests = Retests(self._settings, self._history, belief, None, rng, None)
        neighbour = self._beside(belief, retests.unbacked())
        return neighbour or self._again(belief, (retests.confirming(left), None))

    def _by_belief(self, number: int, worker: str | None) -> Proposal:
        belief, settings = self._belief(), self._settings
        retests = Retests(settings, self._history, belief, worker, self._rng(number), self._budget)
        rule = self._stopping()
        if settings.retests and (neighbour := self._beside(belief, retests.unbacked())):
            return neighbour
        if settings.retests and (retest := retests.due()):
            return self._again(belief, retest)
        if self._is_blind(belief, number) and (codes := self._opening.untried(number)):
            return Proposal(codes)
        if proposal := self._pull(belief, number, retests):
            return proposal
        if codes := self._opening.untried(number):
            return Proposal(codes)
        if rule and (config := rule.second_chance(self._history.running_configs())) is not None:
            return self._again(belief, (config, "promotion"))
        return self._again(belief, (retests.unavoidable(), None))

    def _pull(self, belief: Belief, number: int, retests: Retests) -> Proposal | None:
        settings, history, layer = self._settings, self._history, self.layer(number)
        if settings.retests and layer.tolerance and (doubt := retests.tolerating(layer.tolerance)):
            return self._again(belief, doubt, is_pull=True)
        rng = generator(settings.seed, number, b"candidates")
        # Every other late trial looks for a stable answer; the rest see whether the trouble lasts.
        avoids = rng.random() < 0.5 and number >= STABILITY_FROM * (settings.n_trials or 0)
        avoided = unstable_zones(belief.marginals[0].fit.model, hunch=True) if avoids else []
        running = [history.points[config] for config in history.running_configs()[-MOST_PENDING:]]
        view = View(self._imputed(), layer.tolerance, np.array(running), rng)
        is_cheap = bool(belief.curves) and self._budget.is_in_steps
        acquisition = Acquisition(settings.space, self._is_new, avoided, rng)

        is_scout = is_cheap and self._is_scout_due(view.model, rng)
        if is_scout and (point := acquisition.scout(view)) is not None:
            return Proposal(settings.space.codes_at(point.tolist()))  # a scout is no pull
        f = view.utility.index(view.at_arms, 0)
        r = view.utility.index(view.at_arms, RADIUS) - f
        surviving = f + self._radii * r >= (f - r).max()
        if layer.is_local and not avoided and (found := acquisition.best(view, surviving)):
            return self._new(found.point)
        found = acquisition.best(view)
        if not self._is_rmel and settings.retests and not is_cheap:
            # Zooming activates a point only if no arm covers it: if its index is above theirs.
            index, candidates = f + 2 * r, found.candidates if found else []
            leader = int(view.model.scores.configs[index.argmax()])
            fresh = (view.utility.index(each, 2 * RADIUS).max() for each in candidates)
            if max(fresh, default=-math.inf) < index.max() and retests.is_useful(leader):
                return self._again(belief, (leader, None), is_pull=True)
        return self._new(found.point) if found else None

    def _is_scout_due(self, model: Model, rng: np.random.Generator) -> bool:
        """It is steps that are shared, since the model's points lie near the leaders and run long.
        One run's worth goes by chance, so that trials which are asked for together differ."""
        latest = self._history.records[-SHARE_WINDOW:]
        own = [r for r in latest if not r.is_retest and not isinstance(r.ending, Added)]
        full = self._history.full_run(self._settings.steps or 0)
        pulled = sum(r.last_step for r in own if r.pull) + rng.random() * full
        share = (_predictability(model) - ROUGH) / (SMOOTH - ROUGH)
        return pulled > share * (sum(r.last_step for r in own) + full)

    def _stopping(self) -> Stopping | None:
        if not self._settings.steps or not (belief := self._belief()).curves:
            return None
        if not self._rule or self._rule[0] is not belief:
            seed = len(self._history.endings)  # of the directions along a front
            with single_threaded():
                self._rule = belief, Stopping(belief, self._radii, self._settings.retests, seed)
        return self._rule[1]

    def _is_blind(self, belief: Belief, number: int) -> bool:
        """A model that has found no pattern only seeks the corners. So the opening goes on while
        all trials fail or score the same, and on half of the trials while they are mostly noise."""
        if belief.curves and self._opening.lasts_with_stops(self._budget.is_in_steps):
            return True
        models = [fit.model for fit in self._imputed().first_fits]
        if not any(np.ptp(model.rewards) for model in models):
            return True
        is_noise = all(model.kernel.noise > model.kernel.signal for model in models)
        return is_noise and uniform(self._settings.seed, number, b"blind") < 0.5

    def _is_new(self, point: Array) -> bool:
        return self._settings.space.codes_at(point.tolist()) not in self._history.configs

    def _new(self, point: Array) -> Proposal:
        return Proposal(self._settings.space.codes_at(point.tolist()), tuple(point.tolist()))

    def _again(self, belief: Belief, retest: Retest, is_pull: bool = False) -> Proposal:
        """Under a fixed seed, only a near copy draws again."""
        config, role = retest
        pull = self._history.points[config] if is_pull else None
        copy = self._beside(belief, config) if belief.has_fixed_seed and not role else None
        return Proposal(copy.codes if copy else self._history.codes[config], pull, role)

    def _beside(self, belief: Belief, config: int | None) -> Proposal | None:
        """An untried configuration next to this one."""
        if config is None:
            return None
        space, is_open = self._settings.space, bool(belief.seeds and belief.seeds.is_open)
        rng = generator(
            self._settings.seed, config if is_open else len(self._history.records), b"near"
        )
        kernel, point = belief.marginals[0].model.kernel, np.array(self._history.points[config])
        found = next(filter(self._is_new, next_to(space, kernel, point, rng, is_open)), None)
        return None if found is None else Proposal(space.codes_at(found.tolist()))

    def _rng(self, number: int) -> np.random.Generator:
        return generator(self._settings.seed, number, b"retests")


def _predictability(model: Model) -> float:
    """The correlation of each configuration's reward with what the others predict for it. It is of
    ranks, or a few crashes would make any objective look rough."""
    pairs = model.posterior.from_others[0], model.seen.means
    ranks = np.array([np.sort(each).searchsorted(each) for each in pairs])
    return float(np.corrcoef(ranks)[0, 1]) if ranks.any(axis=1).all() else 0.0


class Master:
    """Learns the tolerance, batch by batch. Its reward is a score's rank among those before it."""

    def __init__(self, settings: Settings, history: History) -> None:
        self._settings, self._history, self._followed = settings, history, 0
        is_bob = settings.bandit == "bob"
        self._length = BATCH_LENGTH if is_bob else 1
        self._learner = make_master("exp3p" if is_bob else settings.bandit, len(BASE_TOLERANCES))
        self._drawn: dict[int, tuple[int, float]] = {}  # by batch: the base, and its probability
        self._rewards: dict[int, list[float]] = {}  # by batch; NaN where it had no say
        self._ranked: list[float] = []

    def tolerance(self, number: int) -> float:
        records = self._history.records
        for event in self._history.events[self._followed :]:
            self._followed += 1
            if isinstance(event, Asked | Added):
                self._drawn[event.trial // self._length] = self._base(event.trial)
            if isinstance(event, Told | Added | Stopped) and event is records[event.trial].ending:
                self._observe(event.trial)
        return BASE_TOLERANCES[self._base(number)[0]]

    def _base(self, number: int) -> tuple[int, float]:
        batch = number // self._length
        chance = uniform(self._settings.seed, batch, b"base")
        return self._drawn.get(batch) or draw(self._learner, chance)

    def _observe(self, number: int) -> None:
        record, rank = self._history.records[number], 0.0
        counts = record.state != "retracted" and record.config != OUTSIDE
        if counts and record.score is not None:
            insort(self._ranked, score := self._settings.sign * record.score)
            rank = bisect_left(self._ranked, score) + bisect_right(self._ranked, score)
            rank /= 2 * len(self._ranked)
        rewards = self._rewards.setdefault(number // self._length, [])
        rewards.append(rank if counts and record.pull else math.nan)
        if len(rewards) == self._length and not np.isnan(rewards).all():
            self._learner.update(*self._base(number), float(np.nanmean(rewards)))
