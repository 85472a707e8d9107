"""Optuna's distributions as robusttune's parameters. The tuner knows a choice by its index."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Sequence
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from robusttune.from_optuna.choices import ABSENT, index_of, union
from robusttune.parameters import Categorical, Float, Int

Parameter = Float | Int | Categorical
Range = FloatDistribution | IntDistribution

LARGEST_EXACT_INT = 2**53  # Optuna keeps values as floats too


def parameter_for(distribution: BaseDistribution, when: dict[str, list[Any]] | None) -> Parameter:
    if isinstance(distribution, CategoricalDistribution):
        return Categorical(range(len(distribution.choices)), when=when)
    assert isinstance(distribution, Range)
    low, high, log = distribution.low, distribution.high, distribution.log
    if isinstance(distribution, FloatDistribution):
        return Float(low, high, log=log, step=distribution.step, when=when)
    if _is_huge(distribution):
        return Float(low, high, log=log, when=when)
    return Int(distribution.low, distribution.high, log=log, step=distribution.step, when=when)


def to_tuner(distribution: BaseDistribution, value: Any) -> Any:
    """A value that is foreign to the distribution becomes one that the tuner refuses."""
    if isinstance(distribution, CategoricalDistribution):
        return index_of(value, distribution.choices)
    return value if _is_number(value) else math.nan


def from_tuner(distribution: BaseDistribution, value: Any) -> Any:
    if isinstance(distribution, CategoricalDistribution):
        return distribution.choices[value]
    return value


def can_take(distribution: BaseDistribution, value: Any) -> bool:
    """Whether some value of the distribution is nearest to this one."""
    if isinstance(distribution, CategoricalDistribution):
        return index_of(value, distribution.choices) != ABSENT
    return _is_number(value)


def contains(distribution: BaseDistribution, value: Any) -> bool:
    return stands_for(value, value, distribution)


def nearest(distribution: BaseDistribution, value: Any) -> Any:
    if isinstance(distribution, CategoricalDistribution):
        return distribution.choices[index_of(value, distribution.choices)]
    assert isinstance(distribution, Range)
    low, step = distribution.low, distribution.step
    if isinstance(distribution, IntDistribution):  # in whole numbers, which stay exact
        value = low + (round(value) - low + distribution.step // 2) // step * step
        return min(max(value, low), distribution.high)
    if step and abs((steps := (value - low) / step) - round(steps)) > 1e-9:
        value = low + round(steps) * step
    return float(min(max(value, low), distribution.high))


def as_given(distribution: BaseDistribution, value: Any) -> list[Any]:
    """In a list: what Optuna can hand out for a value that may be out of range, if anything.

    It stores no 0 on a log scale, so the least positive float stands for that.
    """
    if contains(distribution, value):
        return [nearest(distribution, value)]
    if not (isinstance(distribution, Range) and _is_number(value)):
        return []
    if isinstance(distribution, FloatDistribution):
        value = float(value or sys.float_info.min * distribution.log)
    elif value != int(value):
        return []
    return [] if distribution.log and value <= 0 else [value]


def as_it_was(distribution: BaseDistribution, value: Any) -> Any:
    """A stored value for a retest. A number may lie outside the range, and a tuple that was stored
    as a list is a tuple again."""
    is_choice = isinstance(distribution, CategoricalDistribution)
    return nearest(distribution, value) if is_choice else value


def stands_for(value: Any, proposed: Any, distribution: BaseDistribution) -> bool:
    """Whether `value` is what the distribution makes of `proposed`."""
    if not can_take(distribution, proposed):
        return False
    if isinstance(distribution, CategoricalDistribution):
        return index_of(value, [proposed]) != ABSENT
    return float(value) == float(nearest(distribution, proposed))


def values_of(distribution: BaseDistribution, most: int) -> Sequence[int]:
    """The values, as the tuner knows them, if there are few enough to hang a condition on."""
    if isinstance(distribution, CategoricalDistribution):
        return range(len(distribution.choices))
    if isinstance(distribution, IntDistribution) and not _is_huge(distribution):
        values = range(distribution.low, distribution.high + 1, distribution.step)
        return values if len(values) <= most else ()
    return ()


def spanning(distributions: list[BaseDistribution], values: Sequence[Any] = ()) -> BaseDistribution:
    """One distribution that holds all of these ranges, and the stray `values` too."""
    if len(distributions) == 1 and not values:
        return distributions[0]
    ranges = [other for other in distributions if isinstance(other, Range)]
    if not ranges or not all(map(_is_number, values)):
        return _listing(union([*getattr(distributions[-1], "choices", ()), *values]))
    ends = [*values, *(end for other in ranges for end in (other.low, other.high))]
    log = ranges[-1].log and min(ends) > 0
    if isinstance(ranges[-1], IntDistribution) and all(end == int(end) for end in ends):
        return IntDistribution(int(min(ends)), int(max(ends)), log=log)
    return FloatDistribution(min(ends), max(ends), log=log)


def with_choices_first(first: BaseDistribution, own: BaseDistribution) -> BaseDistribution:
    if isinstance(first, CategoricalDistribution) and isinstance(own, CategoricalDistribution):
        return _listing(union([*first.choices, *own.choices]))
    return own


def _listing(choices: list[Any]) -> CategoricalDistribution:
    """The constructor would warn again of each choice that is no number or text."""
    distribution = CategoricalDistribution([None])
    distribution.choices = tuple(choices)
    return distribution


def _is_huge(distribution: Range) -> bool:
    return max(abs(distribution.low), abs(distribution.high)) > LARGEST_EXACT_INT


def _is_number(value: Any) -> bool:
    if type(value) in (float, int):  # The check against an abstract class is much slower.
        return math.isfinite(value)
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def middle(distribution: Any) -> Any:
    """For the tuner, so of choices it is the first one's index."""
    if isinstance(distribution, CategoricalDistribution):
        return 0
    low, high = distribution.low, distribution.high
    return nearest(distribution, low**0.5 * high**0.5 if distribution.log else low / 2 + high / 2)
