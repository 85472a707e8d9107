"""Under a fixed seed, the tuner retests a configuration by a slight change of its floats."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

from optuna.distributions import FloatDistribution
from optuna.trial import FrozenTrial

import robusttune as rt
from robusttune_optuna.choices import ABSENT, index_of

WIDEST_GAP = 0.005  # of a range, and well above the tuner's change


def exact_runs(tuner: rt.Tuner, member: rt.Recommendation) -> list[int]:
    """Those of its `trial_ids` that are no near copies."""
    return [number for number in member.trial_ids if tuner.trial(number).params == member.params]


def is_near_copy(trial: FrozenTrial, other: FrozenTrial) -> bool:
    """Or an exact one."""
    gaps = _gaps(trial.params, other.params, trial.distributions)
    return all(each <= WIDEST_GAP for each in gaps)


def gap(one: Mapping[str, Any], other: Mapping[str, Any], space: Mapping[str, Any]) -> float:
    """The largest between floats, as a share of the range; inf if anything else differs.

    Args:
        space: Optuna's distributions, or the tuner's parameters.
    """
    return max(_gaps(one, other, space), default=0.0)


def _gaps(
    one: Mapping[str, Any], other: Mapping[str, Any], space: Mapping[str, Any]
) -> Iterator[float]:
    if one.keys() != other.keys():
        return iter([math.inf])
    return (_gap((one[name], other[name]), space.get(name)) for name in one)


def _gap(values: tuple[Any, Any], form: Any) -> float:
    if index_of(values[0], values[1:]) != ABSENT:
        return 0.0
    if not isinstance(form, FloatDistribution | rt.Float) or form.step or form.low == form.high:
        return math.inf
    if not all(isinstance(value, float) and (value > 0 or not form.log) for value in values):
        return math.inf
    first, second, low, high = map(math.log if form.log else float, (*values, form.low, form.high))
    return abs(first - second) / (high - low)
