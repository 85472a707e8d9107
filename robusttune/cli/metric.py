"""A measure that a program prints."""

from __future__ import annotations

import math
from collections.abc import Sequence

import robusttune as rt
from robusttune.readers.training_log import Reading, finders_for


class CommandFailed(Exception):
    """Fails the trial."""


class WrongCommand(BaseException):
    """Ends the study, and withdraws the trial: the fault is in the command, not the parameters.

    Attributes:
        misread: Earlier trials whose scores it shows to be none.
    """

    def __init__(self, message: str, misread: Sequence[rt.Trial] = ()) -> None:
        super().__init__(message)
        self.misread = misread


class Metric:
    """One measure, over all trials. Without `text`, it is a line that is only a number."""

    def __init__(self, text: str | None) -> None:
        self.text, self.finders = text, finders_for(text)
        self.has_matched = False
        self._unit: str | None = None

    def number(self, reading: Reading) -> float:
        self.has_matched = True
        if reading.value is None:
            raise CommandFailed(f"the score's last value is no single number: {reading.line}")
        number, unit, _ = reading.value
        if not math.isfinite(number):
            return number
        if self._unit is None:
            self._unit = unit
        if unit != self._unit:
            raise CommandFailed(
                f"the score is in {unit or 'no unit'}, but earlier ones were in "
                f"{self._unit or 'none'}: {reading.line}"
            )
        return number
