"""Optuna's distributions as robusttune's parameters. A choice is known by its index."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

import robusttune as rt

Parameter = rt.Float | rt.Int | rt.Categorical
Range = FloatDistribution | IntDistribution


def parameter_for(distribution: BaseDistribution, when: dict[str, list[Any]] | None) -> Parameter:
    if isinstance(distribution, CategoricalDistribution):
        return rt.Categorical(range(len(distribution.choices)), when=when)
    if isinstance(distribution, IntDistribution):
        return rt.Int(
            distribution.low,
            distribution.high,
            log=distribution.log,
            step=distribution.step,
            when=when,
        )
    assert isinstance(distribution, FloatDistribution)
    return rt.Float(
        distribution.low, distribution.high, log=distribution.log, step=distribution.step, when=when
    )


def to_tuner(distribution: BaseDistribution, value: Any) -> Any:
    if isinstance(distribution, CategoricalDistribution):
        return int(distribution.to_internal_repr(value))
    return value


def to_optuna(distribution: BaseDistribution, value: Any) -> Any:
    """The distribution's nearest value."""
    if isinstance(distribution, CategoricalDistribution):
        return distribution.choices[value]
    assert isinstance(distribution, Range)
    low, step = distribution.low, distribution.step
    if step and abs((steps := (value - low) / step) - round(steps)) > 1e-9:
        value = low + round(steps) * step
    value = min(max(value, low), distribution.high)
    return round(value) if isinstance(distribution, IntDistribution) else float(value)


def values_of(distribution: BaseDistribution, most: int) -> Sequence[int]:
    """The values, as the tuner knows them, if there are few enough to hang a condition on."""
    if isinstance(distribution, CategoricalDistribution):
        return range(len(distribution.choices))
    if isinstance(distribution, IntDistribution):
        values = range(distribution.low, distribution.high + 1, distribution.step)
        return values if len(values) <= most else ()
    return ()


def spanning(distributions: list[BaseDistribution], values: Sequence[Any] = ()) -> BaseDistribution:
    """One distribution that holds all of these, and the stray `values` too."""
    latest = distributions[-1]
    if not isinstance(latest, Range) or (len(distributions) == 1 and not values):
        return latest
    ranges = [other for other in distributions if isinstance(other, Range)]
    ends = [*values, *(end for other in ranges for end in (other.low, other.high))]
    log = latest.log and min(ends) > 0
    if isinstance(latest, IntDistribution) and all(end == int(end) for end in ends):
        return IntDistribution(int(min(ends)), int(max(ends)), log=log)
    return FloatDistribution(min(ends), max(ends), log=log)
