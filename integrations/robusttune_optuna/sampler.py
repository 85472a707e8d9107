"""The Optuna sampler."""

from __future__ import annotations

import os
import random
import secrets
import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from optuna import Study
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    check_distribution_compatibility,
)
from optuna.samplers import BaseSampler, RandomSampler
from optuna.trial import FrozenTrial, TrialState

import robusttune as rt
from robusttune_optuna.baseline import Baseline, checked
from robusttune_optuna.distributions import can_take, middle, nearest
from robusttune_optuna.follower import Follower
from robusttune_optuna.guard import Watch, guard, is_retested
from robusttune_optuna.mirror import Mirror
from robusttune_optuna.pruner import RobustPruner
from robusttune_optuna.trials import (
    all_trials,
    as_ended,
    directions_of,
    note_constraints,
    note_guard,
)

Constraints = Callable[[FrozenTrial], Sequence[float]]


class RobustLipschitzSampler(BaseSampler):
    """Samples with a robusttune `Tuner`.

    In a study of `robusttune_optuna.create_study`, `best_params` is the pick. In a plain one it
    stays the best raw score, unless `guard_best` is set; `recommend(study)` gives the pick.

    Args:
        seed: Makes a sequential study repeatable. Processes that share a storage may share it.
        n_trials: The study's planned size, whose end is then spent on confirmation.
        constraints_func: As for Optuna's samplers: a finished trial's values that must not be
            above 0. `trial.set_constraint` needs no option.
        guard_best: For a study that a host creates: a constraint makes `best_trial` pass over
            scores that have not survived a retest.
        baseline: Your current settings, by the names that the objective suggests. They are run
            first and retested, and `recommend(study)` gives its `gain` over them.
        deterministic: Whether a score that repeats is the truth, and not a fixed seed's luck.
        **options: The tuner's other options, such as `algorithm` and `guided`.

    Raises:
        TypeError: `storage` or `limits` is given; those are the study's.
        ValueError: As for `Tuner`.

    Examples:
        >>> sampler = ro.RobustLipschitzSampler(seed=0, baseline={"x": 0.8})
        >>> ro.create_study(sampler=sampler).ask().suggest_float("x", 0, 1)
        0.8
    """

    _constraints_func: Constraints | None = None  # older pickles lack these
    _guard_best = False
    _given_baseline: dict[str, Any] | None = None

    def __init__(
        self,
        seed: int | None = None,
        *,
        n_trials: int | None = None,
        constraints_func: Constraints | None = None,
        guard_best: bool = False,
        baseline: Mapping[str, Any] | None = None,
        deterministic: bool = False,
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
        rt.Tuner({"x": rt.Float(0, 1)}, "minimize", seed=seed, **self._options)  # fail early
        self._seed = secrets.randbits(31) if seed is None else int(seed)
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._lock = threading.RLock()
        self._follower = Follower()
        self._proposals: dict[int, dict[str, Any]] = {}  # by trial number
        self._requested: dict[str, BaseDistribution] = {}  # as the objective last gave them
        self._stream = (0, self._seed)  # a process, and the seed that it has to itself
        self._baseline = Baseline(self._given_baseline) if self._given_baseline else None
        self._watch = Watch()
        self._budget: int | None = None  # from a study of `create_study`, while it optimises

    def __getstate__(self) -> dict[str, Any]:
        kept = "_options", "_seed", "_constraints_func", "_guard_best", "_given_baseline"
        return {name: getattr(self, name) for name in kept}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start_afresh()

    def reseed_rng(self) -> None:
        """Nothing to do: randomness comes from the trial's number."""

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        with self._lock:
            return dict(self._follow(study).known)

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        with self._lock:
            mirror = self._follow(study)
            if self._baseline and self._baseline.takes(study, trial, mirror.known):
                return {}  # `sample_independent` checks each value against the objective's range
            others = [other for other in self._follower.running if other.number != trial.number]
            if others and self._stream[0] != os.getpid():
                # Others may have the same seed and the same history, but not this trial's number.
                self._stream = os.getpid(), self._seed_for(trial.number, "stream")
            proposal = mirror.ask(trial, others, search_space, self._stream[1])
            self._proposals[trial.number] = proposal
        # Optuna raises if a value comes with another form than the objective's, and stored trials
        # may have one. So until that form is known, `sample_independent` hands the value over.
        return {
            name: nearest(search_space[name], value)
            for name, value in proposal.items()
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
        proposal = self._proposals.get(trial.number, {})
        if self._baseline:
            proposal = (
                self._baseline.offer(study, trial, param_name, param_distribution) or proposal
            )
        self._requested[param_name] = param_distribution
        if param_name in proposal and can_take(param_distribution, proposal[param_name]):
            return nearest(param_distribution, proposal[param_name])
        if trial.number == 0 and not isinstance(param_distribution, CategoricalDistribution):
            return middle(param_distribution)  # as the tuner's first trial
        sampler = RandomSampler(self._seed_for(trial.number, param_name))
        return sampler.sample_independent(study, trial, param_name, param_distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if self._constraints_func and state != TrialState.FAIL:
            note_constraints(study, trial, self._constraints_func(trial))
        with self._lock:
            self._proposals.pop(trial.number, None)
            is_watched = len(study.directions) == 1 and not _has_robust_best(study)
            found = []
            if is_watched or self._guard_best:
                found.append(self._review(study, as_ended(study, trial, state, values), is_watched))
            if self._baseline:
                budget = self._options_for(study)["n_trials"]
                found.append(self._baseline.unused_names(study, trial, budget))
        for warning in filter(None, found):
            warnings.warn(warning, stacklevel=2)

    def _review(self, study: Study, ended: FrozenTrial, is_watched: bool) -> str | None:
        """Sets the guard on a trial that has just ended. Gives a warning if the best is suspect."""
        sign = 1 if directions_of(study)[0] == "maximize" else -1
        left = (self._options["n_trials"] or 0) - ended.number - 1
        is_guarded = self._guard_best and ended.state == TrialState.COMPLETE
        is_due = left == 0 or self._watch.is_due(ended, sign)
        if not (is_due or (is_guarded and is_retested(ended, all_trials(study)))):
            if is_guarded:
                note_guard(study, ended, passes=False)
            return None
        mirror = self._follow(study, ended)
        suspects = mirror.suspects(self._stream[1])
        if is_guarded:
            note_guard(study, ended, guard(study, ended, mirror, suspects))
        if not is_watched:
            return None
        return self._watch.warning(study, ended, sign, suspects, can_wait=left > 0)

    def _goes_on(self, study: Study, trial: FrozenTrial) -> bool:
        """For `RobustPruner`: the tuner that chose a trial knows why, so it also judges it."""
        with self._lock:
            return self._follower.goes_on(study, trial, self._options_for(study), self._stream[1])

    def _follow(self, study: Study, ended: FrozenTrial | None = None) -> Mirror:
        earlier = self._follower.mirror
        mirror = self._follower.follow(study, self._options_for(study), ended)
        if earlier and mirror is not earlier:
            self._watch, self._requested = Watch(), {}
        return mirror

    def _options_for(self, study: Study) -> dict[str, Any]:
        pruning = study.pruner._options if isinstance(study.pruner, RobustPruner) else {}
        options = self._options | {name: value for name, value in pruning.items() if value}
        if self._budget and self._budget > (options["n_trials"] or 0):
            # A budget that is learnt on the way must not change the kind of search.
            options |= {"n_trials": self._budget, "guided": options.get("guided") is not False}
        return options

    def _seed_for(self, number: int, purpose: str) -> int:
        return random.Random(f"{self._seed} {number} {purpose}").getrandbits(31)


def _has_robust_best(study: Study) -> bool:
    """Under Hyperband, a sampler is shown a stand-in that holds the study."""
    return hasattr(getattr(study, "_study", study), "_has_robust_best")


def _are_alike(stored: BaseDistribution, requested: BaseDistribution | None) -> bool:
    if requested is None:
        return False
    try:
        check_distribution_compatibility(stored, requested)
    except ValueError:
        return False
    return True
