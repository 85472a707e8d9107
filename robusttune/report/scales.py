"""Values to positions from 0 to 1, with labelled ticks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from robusttune.report.markup import shown

MOST_LABELS = 6
FAR = 30  # times the spread of the middle scores, beyond which a score does not set the axis


class NumberScale:
    def __init__(self, low: float, high: float, log: bool = False, whole: bool = False) -> None:
        self._log, self._whole = log, whole
        self._low, self._high = self._warp(low), self._warp(high)
        if self._low == self._high:
            margin = abs(self._low) / 10 or 1
            self._low, self._high = self._low - margin, self._high + margin

    @classmethod
    def for_scores(cls, scores: Sequence[float], keep: Sequence[float]) -> NumberScale:
        """Wide enough for `keep`, and for all scores but the absurd ones."""
        values = np.clip(scores, -1e300, 1e300)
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
        shown_values = [
            *values[gaps / FAR <= spread].tolist(),
            *np.clip(keep, -1e300, 1e300).tolist(),
        ]
        return cls(min(shown_values), max(shown_values), log)

    def _warp(self, value: float) -> float:
        return (math.log10(value) if value > 0 else -math.inf) if self._log else value

    def position(self, value: Any) -> float:
        return (self._warp(value) - self._low) / (self._high - self._low)

    def ticks(self) -> list[tuple[float, str]]:
        span = self._high - self._low
        rough = max(span / (MOST_LABELS - self._log), 1e-300)
        unit = 10.0 ** math.floor(math.log10(rough))
        step = next(unit * factor for factor in (1, 2, 5, 10, 20) if unit * factor >= rough)
        if (self._log and span >= 1) or (self._whole and not self._log):
            step = max(step, 1)
        first = math.ceil(self._low / step - 1e-9)
        marks = [(first + i) * step for i in range(MOST_LABELS + 1)]
        return [
            (
                (mark - self._low) / span,
                f"{10 ** min(mark, 308):.4g}" if self._log else f"{mark:.8g}",
            )
            for mark in marks
            if mark <= self._high + 1e-9 * span
        ]


class ChoiceScale:
    def __init__(self, choices: Sequence[Any]) -> None:
        self._choices = choices
        self._places = {repr(choice): place for place, choice in enumerate(choices)}

    def position(self, value: Any) -> float:
        return (self._places[repr(value)] + 0.5) / len(self._choices)

    def ticks(self) -> list[tuple[float, str]]:
        labelled = self._choices[:: math.ceil(len(self._choices) / MOST_LABELS)]
        return [(self.position(choice), shown(choice, 42 // len(labelled))) for choice in labelled]


def scale_of(parameter: Any) -> NumberScale | ChoiceScale:
    if hasattr(parameter, "choices"):
        return ChoiceScale(parameter.choices)
    return NumberScale(parameter.low, parameter.high, parameter.log, isinstance(parameter.low, int))
