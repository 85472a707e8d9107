"""A parameter's column as part of a space."""

from __future__ import annotations

import statistics
from typing import Any

from robusttune.parameters import Categorical, Float, Int, Ordinal, Parameter
from robusttune.readers.table import BLANK, TooLargeASpace
from robusttune.readers.values import Values, identity_of

MOST_CHOICES = 1000
NUMBER = "a number"  # the choice that stands for any


class Axis:
    """One column as parameters. Where it mixes numbers with words or blanks, such as a depth of
    None, a choice of word comes first and the number is conditional on it."""

    def __init__(self, column: str, values: Values) -> None:
        self._word_name, self.number_name = f"word:{column}", f"number:{column}"
        self.shown, self._numbers = values.shown, values.numbers
        places: dict[object, int] = {}
        self._places = [
            places.setdefault(identity_of(value) if number is None else NUMBER, len(places))
            for value, number in zip(self.shown, self._numbers, strict=True)
        ]
        if len(places) > MOST_CHOICES:
            raise TooLargeASpace(
                f"column {column!r} has at least {len(places)} different words, "
                f"above the limit of {MOST_CHOICES}; --ignore it"
            )
        self.space: dict[str, Any] = {}
        if list(places) != [NUMBER]:
            self.space[self._word_name] = Categorical(range(len(places)))
        if NUMBER in places:
            when = {self._word_name: [places[NUMBER]]} if self.space else None
            try:
                self.space[self.number_name] = _range_of(self._numbers, when)
            except ValueError as error:
                raise ValueError(f"column {column!r}: {error}") from None

    @property
    def note(self) -> str:
        parts = [in_words(Categorical(words))] if (words := self._words()) else []
        if self.number_name in self.space:
            parts.append(in_words(self.space[self.number_name]))
        if any(value is BLANK for value in self.shown):
            parts.append("blank where inactive")
        return f"parameter: {'; '.join(parts)}"

    @property
    def parameter(self) -> Parameter:
        """To show. A column that mixes numbers and words is choices, the numbers first."""
        pairs = zip(self._numbers, self.shown, strict=True)
        scale = {number: value for number, value in pairs if number is not None}
        words = self._words()
        if not scale:
            return Categorical(words or ["–"])
        if words or any(isinstance(value, str) for value in scale.values()):
            return Ordinal([*(scale[number] for number in sorted(scale)), *words])
        return _range_of(self._numbers, None)

    def params(self, row: int) -> dict[str, Any]:
        both = {self._word_name: self._places[row], self.number_name: self._numbers[row]}
        return {
            name: item for name, item in both.items() if name in self.space and item is not None
        }

    def _words(self) -> list[Any]:
        rows = zip(self._places, self.shown, self._numbers, strict=True)
        words = {place: value for place, value, number in rows if number is None}
        return [value for value in words.values() if value is not BLANK]


def in_words(parameter: Any) -> str:
    if hasattr(parameter, "choices"):
        return f"one of {', '.join(map(str, parameter.choices)):.200}"
    return (
        f"{'whole ' * isinstance(parameter, Int)}numbers from {parameter.low:g} to "
        f"{parameter.high:g}{', on a log scale' * parameter.log}"
    )


def _range_of(numbers: list[float | None], when: dict[str, list[int]] | None) -> Float | Int:
    known = {number for number in numbers if number is not None}
    low, high = min(known), max(known)
    log = low > 0 and high / low >= 20 and statistics.median(known) < (low + high) / 3
    if all(number.is_integer() and abs(number) < 2**53 for number in known):
        return Int(int(low), int(high), log=log, when=when)
    return Float(low, high, log=log, when=when)
