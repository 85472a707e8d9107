"""What a running trial is about to run, kept in the storage so that other workers avoid it.

Optuna stores a parameter only when the objective asks for it, which may be minutes after the
sampler has chosen it. So the sampler publishes its whole proposal as a system attribute.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from robusttune.from_optuna.trials import PROPOSAL, all_trials
from robusttune_optuna.gaps import gap

WIDEST_GAP = 0.005  # of a range: floats that are nearer than this collide
MOST_ATTEMPTS = 10  # after so many collisions in a row, a trial keeps what it has

Params = dict[str, Any]


def proposal_of(trial: FrozenTrial) -> dict[str, Any]:
    return dict(trial.system_attrs.get(PROPOSAL, {}))


def planned(trial: FrozenTrial) -> Params:
    """The trial's params, with those that it will get if it is still to ask for them."""
    if trial.state.is_finished():
        return trial.params
    proposed: Params = proposal_of(trial).get("params", {})
    fixed: Params = trial.system_attrs.get("fixed_params", {})
    return proposed | fixed | trial.params


def publish(study: Study, trial: FrozenTrial, proposal: dict[str, Any]) -> None:
    proposal = proposal | {"study": study.study_name}
    study._storage.set_trial_system_attr(trial._trial_id, PROPOSAL, proposal)


def claim(
    study: Study,
    trial: FrozenTrial,
    trials: list[FrozenTrial],
    propose: Callable[[list[FrozenTrial], bool], dict[str, Any]],
    space: Mapping[str, BaseDistribution],
) -> Params:
    """Publish a proposal, and another for as long as someone else has meanwhile made the same.

    A storage has no lock to hold. But each worker writes before it reads, so of two that collide at
    least one sees the other. A repeat of what was known beforehand is a retest, and stands.

    Args:
        trials: The study's, as they were last read.
        propose: Is given the study's trials, and whether its last proposal has collided.
        space: The distributions within which nearly equal floats collide too.
    """
    for attempt in range(MOST_ATTEMPTS):
        count = len(trials)
        known = {other.number: planned(other) for other in trials if not other.state.is_finished()}
        proposal = propose(trials, attempt > 0)
        params: Params = proposal["params"]
        if not params:
            break
        publish(study, trial, proposal)
        trials = all_trials(study)
        if not any(
            _collides(params, planned(trials[number]), space)
            and not _collides(params, known.get(number, {}), space)
            for number in {*known, *range(count, len(trials))} - {trial.number}
        ):
            break
    return params


def _collides(params: Params, other: Params, space: Mapping[str, BaseDistribution]) -> bool:
    shared = {name: value for name, value in other.items() if name in params}
    return gap(params, shared, space) <= WIDEST_GAP
