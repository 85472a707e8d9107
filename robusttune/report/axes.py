"""Axes from 0 to 1, with labelled ticks. `static/data.js` places values on them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from robusttune.common.markup import shown

MOST_LABELS = 6
HUGE = 1e300  # the end of every axis, so that no span overflows
OFF_AXIS = 30  # times the spread of the middle scores, beyond which a score does not set the axis


class NumberAxis:
    def __init__(self, low: float, high: float, log: bool = False, whole: bool = False) -> None:
        self.log, self._whole = log, whole
        self._low, self._high = (min(max(self._warp(end), -HUGE), HUGE) for end in (low, high))
        if self._low == self._high:
            margin = abs(self._low) / 10 or 1
            self._low, self._high = self._low - margin, self._high + margin

    @classmethod
    def for_scores(cls, scores: Sequence[float], keep: Sequence[float] = ()) -> NumberAxis:
        """Wide enough for `keep`, and for all scores but the absurd ones."""
        values = np.clip(scores, -HUGE, HUGE)
        log = bool(
            np.min([*values, *keep]) > 0
            and np.divide(*np.quantile(values, [0.1, 0.9], method="nearest")) < 0.02
        )
        warped = np.log10(values) if log else values
        middle = np.quantile(warped, 0.5, method="nearest")
        gaps = np.abs(warped - middle)
        spread = (
            np.quantile(gaps[gaps > 0], 0.8, method="lower") if np.count_nonzero(gaps) > 1 else 0
        )
        shown_values = [*values[gaps / OFF_AXIS <= spread].tolist(), *keep]
        return cls(min(shown_values), max(shown_values), log)

    def _warp(self, value: float) -> float:
        return (math.log10(value) if value > 0 else -math.inf) if self.log else value

    def position(self, value: Any) -> float:
        return (self._warp(value) - self._low) / (self._high - self._low)

    def ticks(self) -> list[tuple[float, str]]:
        span = self._high - self._low
        rough = max(span / (MOST_LABELS - self.log), 1e-300)
        unit = 10.0 ** math.floor(math.log10(rough))
        step = next(unit * factor for factor in (1, 2, 5, 10, 20) if unit * factor >= rough)
        if (self.log and span >= 1) or (self._whole and not self.log):
            step = max(step, 1)
        first = math.ceil(self._low / step - 1e-9)
        marks = [(first + i) * step for i in range(MOST_LABELS + 1)]
        return [
            (
                (mark - self._low) / span,
                f"{10 ** min(mark, 308):.4g}" if self.log else f"{mark:.8g}",
            )
            for mark in marks
            if mark <= self._high + 1e-9 * span
        ]

    def encoded(self) -> dict[str, Any]:
        return {"low": self._low, "high": self._high, "log": bool(self.log), "ticks": self.ticks()}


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
