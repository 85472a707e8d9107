"""The Optuna sampler."""

from __future__ import annotations

import copy
import os
import random
import secrets
import threading
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from itertools import chain, islice
from typing import Any

from optuna import Study, TrialPruned
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    check_distribution_compatibility,
)
from optuna.samplers import BaseSampler, RandomSampler
from optuna.trial import FrozenTrial, TrialState

import robusttune as rt
from robusttune.common.checks import as_amount
from robusttune.from_optuna.choices import includes
from robusttune.from_optuna.distributions import as_it_was, can_take, middle, nearest
from robusttune.from_optuna.trials import all_trials, directions_of
from robusttune.optimize.stop_rule import StopRule
from robusttune_optuna.adoption import adopt, adopt_studies_of
from robusttune_optuna.attributes import note_constraints, note_guard
from robusttune_optuna.baseline import NAMES_KNOWN_AFTER, Baseline, checked
from robusttune_optuna.follower import Follower
from robusttune_optuna.guard import guard
from robusttune_optuna.knowledge import Knowledge
from robusttune_optuna.mirror import Mirror
from robusttune_optuna.proposals import claim, planned, proposal_of, publish
from robusttune_optuna.pruner import RobustPruner
from robusttune_optuna.retests import mark_retest, stray_to_retest

DRAWS = 32  # random values of a new parameter, among which an untried one is looked for
MOST_DRAWS = 2000  # under a rule

Constraints = Callable[[FrozenTrial], Sequence[float]]


@dataclass
class _Plan:
    """What the sampler means a running trial to get."""

    offered: Collection[str] = ()  # the names in its relative search space
    params: dict[str, Any] = field(default_factory=dict)
    repeats: FrozenTrial | None = None  # a trial to run again as it was, without the tuner


class RobustLipschitzSampler(BaseSampler):
    """This Optuna sampler lets a robusttune `Tuner` choose the trials.

    In a study that uses it, `best_trial`, `best_params`, `best_value` and `best_trials` give the
    configuration with the best evidence, not the best raw score. Some trials are retests. Their
    user attribute "retest_of" is the number of the first trial with the same params.

    Args:
        seed: The same seed repeats a study whose trials run one at a time. Processes that share a
            storage may share a seed.
        n_trials: The number of trials that you plan, the last of which are spent on retests. You
            need it only with `ask` and `tell`, since the sampler learns it from `optimize`.
        constraints_func: A function that gives a finished trial's constraints, as for Optuna's
            samplers. None of its values may be above 0 in a feasible trial. You do not need it if
            you use `trial.set_constraint`.
        guard_best: Set this if other tools read the best trial from the storage. It adds a
            constraint that only the retested runs of the pick keep. In a stored study, the first
            trial keeps it too.
        baseline: Your current settings, by the names that the objective suggests. The sampler runs
            them first and retests them, and `recommend(study)` gives its `gain` over them.
        deterministic: Set this if a score has no noise. Otherwise the sampler allows that a score
            which repeats exactly may be the luck of a fixed seed.
        learn_from: Earlier Optuna studies, tuners or audits, which guide the search. Their scores
            are never evidence for the answer.
        prior: Your guess at the best value of some or all parameters.
        valid: A function of the params, or a text such as "width % heads == 0", that says whether
            a configuration makes sense. The objective never gets one that does not. Until the
            sampler has seen all the parameters, it may have to prune a trial for that.
        stop_below: `optimize` confirms the pick and ends, once as many trials again are expected to
            gain less than this.
        **options: The other options of `Tuner`, such as `algorithm` and `total_cost`. A trial's
            cost is its user attribute "cost", or else its duration. The attribute "stderr" is the
            standard error of its value.

    Raises:
        TypeError: `storage` or `limits` is given. Both belong to the Optuna study.
        ValueError: An option is out of range.

    Examples:
        >>> sampler = ro.RobustLipschitzSampler(seed=0, baseline={"x": 0.8})
        >>> optuna.create_study(sampler=sampler).ask().suggest_float("x", 0, 1)
        0.8
    """

    _constraints_func: Constraints | None = None  # older pickles lack these
    _guard_best = False
    _given_baseline: dict[str, Any] | None = None
    _knowledge = Knowledge()
    _stop_below: float | None = None

    def __init__(
        self,
        seed: int | None = None,
        *,
        n_trials: int | None = None,
        constraints_func: Constraints | None = None,
        guard_best: bool = False,
        baseline: Mapping[str, Any] | None = None,
        deterministic: bool = False,
        learn_from: Any = None,
        prior: Mapping[str, Any] | None = None,
        valid: Callable[[dict[str, Any]], Any] | str | None = None,
        stop_below: float | None = None,
        **options: Any,
    ) -> None:
        if "storage" in options:
            raise TypeError("the sampler takes no storage: pass one to optuna.create_study")
        if "limits" in options:
            raise TypeError("the sampler takes no limits: use trial.set_constraint")
        if not (constraints_func is None or callable(constraints_func)):
            raise TypeError(f"constraints_func must be a function, not {constraints_func!r:.60}")
        if guard_best not in (True, False):
            raise TypeError(f"guard_best must be True or False, not {guard_best!r:.60}")
        self._constraints_func, self._guard_best = constraints_func, bool(guard_best)
        self._options = {"n_trials": n_trials, "deterministic": deterministic, **options}
        self._given_baseline = None if baseline is None else checked(baseline)
        self._stop_below = stop_below if StopRule(stop_below, "minimize") else None
        self._knowledge = Knowledge(learn_from, prior, valid)
        if self._knowledge and options.get("guided") is False:
            raise ValueError("learn_from, prior and valid need guided=True")
        rt.Tuner({"x": rt.Float(0, 1)}, "minimize", seed=seed, **self._options)  # fail early
        self._seed = secrets.randbits(31) if seed is None else int(seed)
        self._start_afresh()

    def _start_afresh(self) -> None:
        adopt_studies_of(RobustLipschitzSampler)
        self._lock = threading.RLock()
        self._follower, self._has_complained = Follower(), False
        self._plans: dict[int, _Plan] = {}  # by trial number
        self._requested: dict[str, BaseDistribution] = {}  # as the objective last gave them
        self._stream = (0, self._seed)  # a process, and the seed that it has to itself
        self._baseline = Baseline(self._given_baseline) if self._given_baseline else None

    def __getstate__(self) -> dict[str, Any]:
        kept = "_options", "_seed", "_constraints_func", "_guard_best", "_given_baseline"
        return {name: getattr(self, name) for name in (*kept, "_knowledge", "_stop_below")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start_afresh()

    def reseed_rng(self) -> None:
        """Nothing to do: randomness comes from the trial's number."""

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        callbacks = adopt(study)._tracking.callbacks
        record = callbacks.record_to_retest(trial) if self._retests else None
        self._plans[trial.number] = _Plan(repeats=record)

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        with self._lock:
            known = self._follow(study, all_trials(study)).known
            self._plan_of(trial).offered = set(known)
            return dict(known)

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        with self._lock:
            trials, plan = all_trials(study), self._plan_of(trial)
            mirror = self._follow(study, trials)
            if self._baseline and self._baseline.takes(study, trial, mirror.known):
                return {}  # `sample_independent` checks each value against the objective's range
            if self._retests and not plan.repeats and "fixed_params" not in trial.system_attrs:
                n_trials = self._options_for(study)["n_trials"]
                plan.repeats = stray_to_retest(adopt(study), trials, mirror.strays, n_trials)
            if plan.repeats:
                plan.params = dict(plan.repeats.params)
                publish(study, trial, {"params": plan.params})
            else:
                propose = partial(self._propose, study, trial, {*plan.offered} - {*search_space})
                plan.params = claim(study, trial, trials, propose, mirror.known)
                if mirror.baseline and includes(plan.params, mirror.baseline.params):
                    plan.repeats = mirror.baseline
            mark_retest(study, trial, trials, proposal=plan.params)
        # Optuna takes a value outside the range only from `sample_independent`. There the rule also
        # sees the values that the trial got from elsewhere.
        if plan.repeats or self._knowledge.valid:
            return {}
        # Optuna raises if a value comes with another form than the objective's, and stored trials
        # may have one. So until that form is known, `sample_independent` hands the value over.
        return {
            name: nearest(search_space[name], value)
            for name, value in plan.params.items()
            if name in search_space and _are_alike(search_space[name], self._requested.get(name))
        }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """For a parameter not seen before, or one whose form differs from the stored trials'."""
        directions_of(study)
        plan = self._plan_of(trial)
        proposal, self._requested[param_name] = plan.params, param_distribution
        if self._baseline:
            for value in self._baseline.offer(study, trial, param_name, param_distribution):
                return value
        if param_name in proposal and can_take(param_distribution, proposal[param_name]):
            if plan.repeats and plan.repeats.distributions.get(param_name) == param_distribution:
                return as_it_was(param_distribution, proposal[param_name])
            value = nearest(param_distribution, proposal[param_name])
            if self._knowledge.allows(trial.params | {param_name: value}):
                return value
        return self._draw(study, trial, param_name, param_distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if state == TrialState.COMPLETE:  # Optuna stores the trial even if this raises.
            as_amount(trial.user_attrs.get("stderr"), 'the user attribute "stderr"')
        if self._constraints_func and state != TrialState.FAIL:
            note_constraints(study, trial, self._constraints_func(trial))
        mark_retest(study, trial, all_trials(study))
        with self._lock:
            self._plans.pop(trial.number, None)
            if self._guard_best and state == TrialState.COMPLETE:
                ended = _as_ended(study, trial, state, values)
                mirror = self._follow(study, all_trials(study, ended))
                passes = guard(study, ended, mirror, mirror.suspects(self._stream[1]))
                note_guard(study, ended, passes)
            baseline, n_trials = self._baseline, self._options_for(study)["n_trials"]
            warning = baseline and baseline.unused_names(study, trial, n_trials)
            found = [warning] if warning else []
            is_due = trial.number + 1 >= min(n_trials or NAMES_KNOWN_AFTER, NAMES_KNOWN_AFTER)
            if self._knowledge and is_due and not self._has_complained:
                mirror, self._has_complained = self._follow(study, all_trials(study)), True
                forms = mirror.known | mirror.space.constants | trial.distributions
                found += self._knowledge.complaints(forms, mirror.goals)
        for warning in found:
            warnings.warn(warning, stacklevel=2)

    def _propose(
        self,
        study: Study,
        trial: FrozenTrial,
        hidden: set[str],
        trials: list[FrozenTrial],
        has_collided: bool,
    ) -> dict[str, Any]:
        """The tuner's choice for this trial. The `hidden` parameters are not the sampler's."""
        mirror = self._follow(study, trials)
        if has_collided:
            mirror.withdraw(trial)
            if self._stream[0] != os.getpid():
                # Others may have the same seed and the same history, but not this trial's number.
                self._stream = os.getpid(), self._seed_for(trial.number, "stream")
        return {"params": mirror.ask(trial, hidden, self._stream[1])} | mirror.origin

    def _draw(self, study: Study, trial: FrozenTrial, name: str, form: BaseDistribution) -> Any:
        """A random value, and if possible one that sets the trial apart from all others."""
        sampler = RandomSampler(self._seed_for(trial.number, name))
        first = self._knowledge.first_value(name, form)
        if trial.number == 0 and not isinstance(form, CategoricalDistribution):
            first.append(middle(form))  # as the tuner's first trial
        drawn = (sampler.sample_independent(study, trial, name, form) for _ in range(MOST_DRAWS))
        valid = (v for v in chain(first, drawn) if self._knowledge.allows(trial.params | {name: v}))
        if not (values := list(islice(valid, DRAWS))):
            raise TrialPruned(f"no value of {name!r} seems to be valid with {trial.params!r:.300}")

        def propose(trials: list[FrozenTrial], has_collided: bool) -> dict[str, Any]:
            others = (planned(other) for other in trials if other.number != trial.number)
            alike = [params for params in others if includes(params, trial.params)]
            value = min(values, key=lambda v: sum(includes(params, {name: v}) for params in alike))
            so_far = proposal_of(trial)
            return so_far | {"params": so_far.get("params", {}) | trial.params | {name: value}}

        return claim(study, trial, all_trials(study), propose, space={})[name]

    def _plan_of(self, trial: FrozenTrial) -> _Plan:
        return self._plans.setdefault(trial.number, _Plan())

    @property
    def _retests(self) -> bool:
        return bool(self._options.get("retests", True))

    @property
    def _total_cost(self) -> float | None:
        return self._options.get("total_cost")

    def _is_spent(self, study: Study) -> bool:
        """Whether another trial is expected to overrun the `total_cost`."""
        with self._lock:
            spent = self._follow(study, all_trials(study)).catch_up(self._stream[1])._spending()
            return spent._replace(n_trials=None, total_steps=None).is_all()

    def _goes_on(self, study: Study, trial: FrozenTrial) -> bool:
        """For `RobustPruner`: the tuner that chose a trial knows why, so it also judges it."""
        with self._lock:
            return self._follower.goes_on(study, trial, self._options_for(study), self._stream[1])

    def _follow(self, study: Study, trials: list[FrozenTrial]) -> Mirror:
        earlier, budget = self._follower.mirror, adopt(study)._tracking.budget
        self._follower.clock = budget.deciding_clock if budget else None
        mirror = self._follower.follow(study, trials, self._options_for(study))
        if earlier and mirror is not earlier:
            self._requested = {}
        return mirror

    def _options_for(self, study: Study) -> dict[str, Any]:
        pruning = study.pruner._options if isinstance(study.pruner, RobustPruner) else {}
        options = self._options | {name: value for name, value in pruning.items() if value}
        options["knowledge"] = self._knowledge
        budget = adopt(study)._tracking.n_trials
        if budget and budget > (options["n_trials"] or 0):
            # A budget that is learnt on the way must not change the kind of search.
            options |= {"n_trials": budget, "guided": options.get("guided") is not False}
        return options

    def _seed_for(self, number: int, purpose: str) -> int:
        return random.Random(f"{self._seed} {number} {purpose}").getrandbits(31)


def _as_ended(
    study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
) -> FrozenTrial:
    """As it is about to be stored: a sampler's `after_trial` still sees it running."""
    ended = copy.copy(study._storage.get_trial(trial._trial_id))
    ended.state, ended.values, ended.datetime_complete = state, values, datetime.now()
    return ended


def _are_alike(stored: BaseDistribution, requested: BaseDistribution | None) -> bool:
    if requested is None:
        return False
    try:
        check_distribution_compatibility(stored, requested)
    except ValueError:
        return False
    return True
