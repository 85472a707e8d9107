"""How far apart two configurations are."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from optuna.distributions import FloatDistribution

import robusttune as rt
from robusttune.from_optuna.choices import ABSENT, index_of


def gap(one: Mapping[str, Any], other: Mapping[str, Any], space: Mapping[str, Any]) -> float:
    """The largest between floats, as a share of the range; inf if anything else differs.

    Args:
        space: Optuna's distributions, or the tuner's parameters.
    """
    if one.keys() != other.keys():
        return math.inf
    return max((_gap((one[name], other[name]), space.get(name)) for name in one), default=0.0)


def _gap(values: tuple[Any, Any], form: Any) -> float:
    if index_of(values[0], values[1:]) != ABSENT:
        return 0.0
    if not isinstance(form, FloatDistribution | rt.Float) or form.step or form.low == form.high:
        return math.inf
    if not all(isinstance(value, float) and (value > 0 or not form.log) for value in values):
        return math.inf
    first, second, low, high = map(math.log if form.log else float, (*values, form.low, form.high))
    return abs(first - second) / (high - low)
