"""The Optuna sampler."""

from __future__ import annotations

import os
import random
import secrets
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from optuna import Study
from optuna.distributions import BaseDistribution, check_distribution_compatibility
from optuna.samplers import BaseSampler, RandomSampler
from optuna.trial import FrozenTrial, TrialState

import robusttune as rt
from robusttune_optuna.distributions import can_take, nearest
from robusttune_optuna.follower import Follower
from robusttune_optuna.mirror import Mirror
from robusttune_optuna.pruner import RobustPruner
from robusttune_optuna.trials import directions_of, note_constraints, violation

SURELY_SUSPECT = 0.9
RETEST_WINDOW = 12  # trials within which an extraordinary score may yet be confirmed

Constraints = Callable[[FrozenTrial], Sequence[float]]


class RobustLipschitzSampler(BaseSampler):
    """Samples with a robusttune `Tuner`. Read the result with `recommend(study)`.

    Args:
        seed: Makes a sequential study repeatable. Processes that share a storage may share it.
        n_trials: The study's planned size, whose end is then spent on confirmation.
        constraints_func: As for Optuna's samplers: a finished trial's values that must not be
            above 0. `trial.set_constraint` needs no option.
        options: The tuner's other options, such as `algorithm` and `guided`.
    """

    _constraints_func: Constraints | None = None  # older pickles lack it

    def __init__(
        self,
        seed: int | None = None,
        *,
        n_trials: int | None = None,
        constraints_func: Constraints | None = None,
        **options: Any,
    ) -> None:
        if "storage" in options:
            raise TypeError("the sampler takes no storage: pass one to optuna.create_study")
        if "limits" in options:
            raise TypeError("the sampler takes no limits: use trial.set_constraint")
        if not (constraints_func is None or callable(constraints_func)):
            raise TypeError(f"constraints_func must be a function, not {constraints_func!r:.60}")
        self._constraints_func = constraints_func
        self._options = {"n_trials": n_trials, **options}
        rt.Tuner({"x": rt.Float(0, 1)}, "minimize", seed=seed, **self._options)  # fail early
        self._seed = secrets.randbits(31) if seed is None else int(seed)
        self._warned = False
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._lock = threading.RLock()
        self._follower = Follower()
        self._proposals: dict[int, dict[str, Any]] = {}  # by trial number
        self._requested: dict[str, BaseDistribution] = {}  # as the objective last gave them
        self._stream = (0, self._seed)  # a process, and the seed that it has to itself
        self._next_check = 0

    def __getstate__(self) -> dict[str, Any]:
        kept = "_options", "_seed", "_warned", "_constraints_func"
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
        self._requested[param_name] = param_distribution
        if param_name in proposal and can_take(param_distribution, proposal[param_name]):
            return nearest(param_distribution, proposal[param_name])
        sampler = RandomSampler(self._seed_for(trial.number, param_name))
        return sampler.sample_independent(study, trial, param_name, param_distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if self._constraints_func and state != TrialState.FAIL:
            note_constraints(study, trial, self._constraints_func(trial))
        with self._lock:
            self._proposals.pop(trial.number, None)
            last = trial.number + 1 == self._options["n_trials"]
            mirror = self._follower.mirror
            if self._warned or not mirror or (trial.number < self._next_check and not last):
                return
            self._next_check = trial.number + max(5, trial.number // 10)
            suspect = _suspect_best(mirror, trial.number - (0 if last else RETEST_WINDOW))
            self._warned = suspect is not None
        if suspect:
            warnings.warn(
                f"The best raw score so far, {suspect.value} of trial {suspect.number}, is "
                "probably false. Use robusttune_optuna.recommend(study), not study.best_trial.",
                stacklevel=2,
            )

    def _goes_on(self, study: Study, trial: FrozenTrial) -> bool:
        """For `RobustPruner`: the tuner that chose a trial knows why, so it also judges it."""
        with self._lock:
            return self._follower.goes_on(study, trial, self._options_for(study), self._stream[1])

    def _follow(self, study: Study) -> Mirror:
        earlier = self._follower.mirror
        mirror = self._follower.follow(study, self._options_for(study))
        if mirror is not earlier:
            self._next_check, self._requested = 0, {}
        return mirror

    def _options_for(self, study: Study) -> dict[str, Any]:
        pruning = study.pruner._options if isinstance(study.pruner, RobustPruner) else {}
        return self._options | {name: value for name, value in pruning.items() if value}

    def _seed_for(self, number: int, purpose: str) -> int:
        return random.Random(f"{self._seed} {number} {purpose}").getrandbits(31)


def _are_alike(stored: BaseDistribution, requested: BaseDistribution | None) -> bool:
    if requested is None:
        return False
    try:
        check_distribution_compatibility(stored, requested)
    except ValueError:
        return False
    return True


def _suspect_best(mirror: Mirror, newest: int) -> FrozenTrial | None:
    scored = {
        number: trial
        for number, trial in mirror.told.items()
        if trial.state == TrialState.COMPLETE and not violation(trial)
    }
    if not mirror.tuner or len(scored) < RETEST_WINDOW or len(mirror.directions) > 1:
        return None
    choose = max if mirror.directions[0] == "maximize" else min
    best = choose(scored, key=lambda number: scored[number].values[0])
    if scored[best].number > newest:
        return None
    suspected = (
        s.trial_id == best
        and s.step is None
        and s.measure in (None, "score")
        and s.probability >= SURELY_SUSPECT
        for s in mirror.tuner.suspects()
    )
    # An infinite best is a failed trial to the tuner.
    return scored[best] if mirror.tuner.trial(best).state == "failed" or any(suspected) else None
