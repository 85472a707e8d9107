"""The kinds of parameter, each mapped to one axis of the unit box.

A value has three forms: what the user sees, its *code* (a number that identifies it: the value
itself, or the index of a choice), and its *position* in [0, 1].
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Set
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from robusttune.common.arrays import Array
from robusttune.common.checks import as_finite, as_int, as_positive
from robusttune.sources import plain

Condition = Mapping[str, Any]

_LARGEST_EXACT_INT = 2**53


class Parameter(ABC):
    when: Condition | None

    @property
    @abstractmethod
    def _levels(self) -> float:
        """How many values there are; inf for a continuous range."""

    @abstractmethod
    def _code_at(self, position: float) -> float: ...

    @abstractmethod
    def _position_of(self, code: float) -> float: ...

    @abstractmethod
    def _code_of(self, value: Any) -> float: ...

    @abstractmethod
    def _nearest_code(self, value: Any) -> float | None:
        """Of a value from another space; None if nothing here is like it."""

    @abstractmethod
    def _value_of(self, code: float) -> Any: ...

    @abstractmethod
    def _snap(self, positions: Array) -> Array:
        """Move each position to that of the value it stands for."""


class _Range(Parameter):
    low: float
    high: float
    log: bool
    step: float | None

    def _settle(self, **fields: float | None) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)
        if self.low > self.high:
            raise ValueError(f"low ({self.low}) is above high ({self.high})")
        if self.log and self.low <= 0:
            raise ValueError(f"log=True needs low above 0, not {self.low}")
        if not math.isfinite(self.high - self.low):
            raise ValueError(f"the range from {self.low} to {self.high} is too wide for a float")
        start, end = self.low, self.high
        if self.step:  # half a step of margin gives the end values a full share of the axis
            start, end = start - self.step / 2, start + (self._levels - 0.5) * self.step
        if self.log:
            start, end = math.log(max(start, self.low / 2)), math.log(end)
        object.__setattr__(self, "_axis", (start, end - start))

    _axis: tuple[float, float]

    @property
    def _levels(self) -> float:
        if self.step:
            return math.floor((self.high - self.low) / self.step + 1e-8) + 1
        return 1 if self.low == self.high else math.inf

    def _code_at(self, position: float) -> float:
        value = self._axis[0] + position * self._axis[1]
        if self.log:
            value = math.exp(min(value, math.log(self.high)))
        return self._nearest(value)

    def _nearest(self, value: float) -> float:
        if self.step:
            steps = int(min(max(round((value - self.low) / self.step), 0), self._levels - 1))
            if isinstance(self.step, int):
                return self.low + steps * self.step
            # In decimal, so that three steps of 0.1 give 0.3.
            value = float(Decimal(repr(self.low)) + steps * Decimal(repr(self.step)))
        return min(max(value, self.low), self.high)

    def _position_of(self, code: float) -> float:
        start, width = self._axis
        return ((math.log(code) if self.log else code) - start) / width if width else 0.5

    def _code_of(self, value: Any) -> float:
        number = as_finite(value, "the value")
        code = self._nearest(min(max(number, self.low), self.high))
        if not math.isclose(code, number, rel_tol=1e-12, abs_tol=1e-6 * (self.step or 0)):
            raise ValueError(f"{value!r} is not a value of {self}")
        return code

    def _nearest_code(self, value: Any) -> float | None:
        number = plain(value)
        return (
            None
            if isinstance(number, str)
            else self._nearest(min(max(number, self.low), self.high))
        )

    def _value_of(self, code: float) -> Any:
        return code

    def _snap(self, positions: Array) -> Array:
        start, width = self._axis
        if not self.step:
            return positions if width else np.full_like(positions, 0.5)
        values = start + positions * width
        steps = np.rint(((np.exp(values) if self.log else values) - self.low) / self.step)
        values = self.low + self.step * np.minimum(np.maximum(steps, 0), self._levels - 1)
        return np.asarray(((np.log(values) if self.log else values) - start) / width)


@dataclass(frozen=True)
class Float(_Range):
    """A real number from `low` to `high`, both included.

    Args:
        low: The least value.
        high: The greatest value.
        log: Whether to search on a log scale, as suits a learning rate. `low` must then be above 0.
        step: If you give it, the values are only `low`, `low + step` and so on.
        when: `{"parent": [values]}` makes this parameter active only if the parameter named
            "parent" has one of those values.

    Raises:
        ValueError: A bound is not finite, `low` is above `high`, or it does not suit `log`.

    Examples:
        >>> space = {
        ...     "lr": rt.Float(1e-5, 1e-1, log=True),
        ...     "optimizer": rt.Categorical(["sgd", "adam"]),
        ...     "momentum": rt.Float(0, 0.99, when={"optimizer": ["sgd"]}),
        ... }
        >>> sorted(rt.Tuner(space, "minimize").ask(params={"optimizer": "adam"}).params)
        ['lr', 'optimizer']
    """

    low: float
    high: float
    _: KW_ONLY
    log: bool = False
    step: float | None = None
    when: Condition | None = None

    def __post_init__(self) -> None:
        step = None if self.step is None else as_positive(self.step, "step")
        self._settle(low=as_finite(self.low, "low"), high=as_finite(self.high, "high"), step=step)


@dataclass(frozen=True)
class Int(_Range):
    """A whole number from `low` to `high`, both included, and within ±2⁵³.

    An example is `Int(8, 512, log=True)`. The options and the errors are those of `Float`.
    """

    low: int
    high: int
    _: KW_ONLY
    log: bool = False
    step: int = 1
    when: Condition | None = None

    def __post_init__(self) -> None:
        low, high = as_int(self.low, "low"), as_int(self.high, "high")
        if max(abs(low), abs(high)) > _LARGEST_EXACT_INT:
            raise ValueError(f"the bounds of an Int must be within ±2**53, not {low} and {high}")
        self._settle(low=low, high=high, step=as_int(self.step, "step", minimum=1))


@dataclass(frozen=True)
class _Choice(Parameter):
    choices: Any
    _: KW_ONLY
    when: Condition | None = None

    def __post_init__(self) -> None:
        # A set has no order that lasts from one process to the next.
        if isinstance(self.choices, str | bytes | Set) or not isinstance(self.choices, Iterable):
            raise TypeError(f"choices must be a list, not {type(self.choices).__name__}")
        choices = tuple(c.item() if isinstance(c, np.generic) else c for c in self.choices)
        if not choices:
            raise ValueError("choices is empty")
        codes: dict[Any, int] = {}
        for code, choice in enumerate(choices):
            if codes.setdefault(_identity(choice), code) != code:
                raise ValueError(f"the choice {choice!r:.60} is listed twice")
        object.__setattr__(self, "choices", choices)

    @property
    def _levels(self) -> float:
        return len(self.choices)

    def _code_at(self, position: float) -> float:
        return min(int(position * len(self.choices)), len(self.choices) - 1)

    def _position_of(self, code: float) -> float:
        return (code + 0.5) / len(self.choices)

    def _code_of(self, value: Any) -> float:
        value = value.item() if isinstance(value, np.generic) else value
        identity = _identity(value)
        for code, choice in enumerate(self.choices):  # exactly first: True is not the choice 1
            if _identity(choice) == identity:
                return code
        for code, choice in enumerate(self.choices):
            if _equal(choice, value):
                return code
        raise ValueError(f"{value!r:.60} is not one of {list(self.choices)!r:.200}")

    def _nearest_code(self, value: Any) -> float | None:
        for code, choice in enumerate(self.choices):
            if type(choice) is type(value) and _equal(choice, value):
                return code
        labels, label = list(map(plain, self.choices)), plain(value)
        if label in labels:
            return labels.index(label)
        if isinstance(label, str):
            return None
        gaps = {
            code: abs(own - label) for code, own in enumerate(labels) if not isinstance(own, str)
        }
        return min(gaps, key=gaps.__getitem__) if gaps and isinstance(self, Ordinal) else None

    def _value_of(self, code: float) -> Any:
        return self.choices[int(code)]

    def _snap(self, positions: Array) -> Array:
        count = len(self.choices)
        return np.asarray((np.minimum(np.floor(positions * count), count - 1) + 0.5) / count)


class Ordinal(_Choice):
    """One of several values whose order matters: neighbours are expected to score alike.

    An example is `Ordinal([16, 32, 64])`. The values may be any objects. `when` works as
    it does for `Float`.

    Raises:
        ValueError: `choices` is empty, or has a value twice.
        TypeError: `choices` is a set or a string instead of a list.
    """


class Categorical(_Choice):
    """One of several values with no order.

    An example is `Categorical(["sgd", "adam"])`. The values may be any objects. `when` works as
    it does for `Float`.

    Raises:
        ValueError: `choices` is empty, or has a value twice.
        TypeError: `choices` is a set or a string instead of a list.
    """


def _identity(value: Any) -> Any:
    if value is None or isinstance(value, str | int | float):
        return type(value), repr(value)
    return id(value)


def _equal(left: Any, right: Any) -> bool:
    try:
        return bool(np.all(left == right))
    except (TypeError, ValueError):
        return False
