"""What a study keeps of an earlier one. It is plain data, and does not depend on today's space."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

Plain = float | str

AS_LISTS = str.maketrans("()", "[]")


@dataclass(frozen=True, kw_only=True)
class Source:
    """One measure of an earlier study, at up to 150 of its configurations.

    Their rewards are standardised, with the false scores already discounted. Higher is better.
    """

    name: str
    measure: str
    objective: int | None  # the measure's place among that study's objectives
    sign: float  # by which its scores were multiplied
    params: tuple[dict[str, Plain], ...]  # from the best on
    rewards: tuple[float, ...]
    variances: tuple[float, ...]

    @property
    def names(self) -> set[str]:
        return {name for params in self.params for name in params}

    def translated(self, translate: Callable[[dict[str, Plain]], Mapping[str, Any]]) -> Source:
        """For an integration whose tuner has other names or values than its user."""
        return replace(self, params=tuple(as_plain(translate(own)) for own in self.params))


def plain(value: Any) -> Plain:
    """A number, or else a text by which a choice is known again after any trip through a file."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
        return float(value)
    return str(value).lower().translate(AS_LISTS)


def as_plain(params: Mapping[str, Any]) -> dict[str, Plain]:
    return {name: plain(value) for name, value in params.items()}
