"""Axes from 0 to 1, with labelled ticks. `static/data.js` places values on them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from robusttune.common.arrays import Array
from robusttune.common.markup import shown

MOST_LABELS = 6
HUGE = 1e300  # the end of every axis, so that no span overflows
REACH = 8  # times the spread of the middle scores, beyond which a score does not set the axis
MOSTLY = 0.8  # of the scores must be above 0 for a log scale


class NumberAxis:
    def __init__(self, low: float, high: float, log: bool = False, whole: bool = False) -> None:
        self.log, self._whole = log, whole
        self._other: NumberAxis | None = None  # on the other scale, which the reader may choose
        self._low, self._high = (min(max(self._warp(end), -HUGE), HUGE) for end in (low, high))
        if self._low == self._high:
            margin = abs(self._low) / 10 or 1
            self._low, self._high = self._low - margin, self._high + margin

    @classmethod
    def for_scores(
        cls,
        scores: Sequence[float],
        keep: Sequence[float] = (),
        reach: float = REACH,
        log: bool | None = None,
    ) -> NumberAxis:
        """Wide enough for `keep`, and for all scores but the outliers. Unless `log` says, the
        scale is logarithmic if they span several magnitudes."""
        values = np.clip(scores, -HUGE, HUGE)
        linear, positive = cls._around(values, keep, reach, False), values[values > 0]
        if len(positive) < MOSTLY * len(values):
            return linear
        logarithmic = cls._around(positive, [end for end in keep if end > 0], reach, True)
        if log is None:
            low, high = np.quantile(values, [0.1, 0.9], method="nearest")
            log = bool(np.min([*values, *keep]) > 0 and low < 0.02 * high)
        chosen, other = (logarithmic, linear) if log else (linear, logarithmic)
        chosen._other = other
        return chosen

    @classmethod
    def _around(cls, values: Array, keep: Sequence[float], reach: float, log: bool) -> NumberAxis:
        warped = np.log10(values) if log else values
        middle = np.quantile(warped, 0.5, method="nearest")
        gaps = np.abs(warped - middle)
        spread = (
            np.quantile(gaps[gaps > 0], 0.8, method="lower") if np.count_nonzero(gaps) > 1 else 0
        )
        shown_values = [*values[gaps / reach <= spread].tolist(), *keep]
        return cls(min(shown_values), max(shown_values), log)

    def _warp(self, value: float) -> float:
        return (math.log10(value) if value > 0 else -math.inf) if self.log else value

    def position(self, value: Any) -> float:
        return (self._warp(value) - self._low) / (self._high - self._low)

    def ticks(self) -> list[tuple[float, str]]:
        low, high = self._low, self._high
        if not self.log:
            marks = _round_numbers(low, high, self._whole, MOST_LABELS)
        elif high - low >= 2:
            marks = [10 ** min(x, 308) for x in _round_numbers(low, high, True, MOST_LABELS - 1)]
        elif high - low >= 0.8:
            decades = range(math.floor(low), math.floor(high) + 1)
            marks = [factor * 10.0**decade for decade in decades for factor in (1, 2, 5)]
        else:
            marks = _round_numbers(10**low, 10 ** min(high, 308), self._whole, MOST_LABELS)
        places = ((self.position(mark), mark) for mark in marks)
        digits = 4 if self.log and high - low >= 0.8 else 8
        return [(at, f"{mark:.{digits}g}") for at, mark in places if -1e-9 <= at <= 1 + 1e-9]

    def encoded(self) -> dict[str, Any]:
        own = {"low": self._low, "high": self._high, "log": bool(self.log), "ticks": self.ticks()}
        return own | ({"other": self._other.encoded()} if self._other else {})


def _round_numbers(low: float, high: float, whole: bool, most: int) -> list[float]:
    """From `low` on. The last ones may lie beyond `high`."""
    rough = max((high - low) / most, abs(low) * 1e-17, 1e-300)
    unit = 10.0 ** math.floor(math.log10(rough))
    step = next(unit * factor for factor in (1, 2, 5, 10, 20) if unit * factor >= rough)
    step = max(step, 1) if whole else step
    first = math.ceil(low / step - 1e-9)
    return [(first + i) * step for i in range(most + 1)]


def choice_axis(choices: Sequence[Any]) -> dict[str, Any]:
    stride = math.ceil(len(choices) / MOST_LABELS)
    places = range(0, len(choices), stride)
    ticks = [((n + 0.5) / len(choices), shown(choices[n], 42 // len(places))) for n in places]
    return {"choices": list(map(cell_of, choices)), "ticks": ticks}


def axis_of(parameter: Any) -> dict[str, Any]:
    if hasattr(parameter, "choices"):
        return choice_axis(parameter.choices)
    is_whole = isinstance(parameter.low, int)
    return NumberAxis(parameter.low, parameter.high, parameter.log, is_whole).encoded()


def cell_of(value: Any) -> float | str:
    """A number if JavaScript can hold it, or else text."""
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    return value if type(value) is int and abs(value) <= 2**53 else shown(value)
