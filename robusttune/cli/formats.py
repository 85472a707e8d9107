"""What a format such as `.3g` leaves of a parameter's values."""

from __future__ import annotations

import json
import re
from decimal import Decimal
from typing import Any

import robusttune as rt

FINE = 0.003  # The share of its range by which a value may move. Three digits usually keep to it.
SAMPLES = 997  # A prime, so that the samples are no round numbers.
PRECISION = re.compile(r"(\.\d+)?[a-zA-Z%]?$")


def as_text(value: Any, spec: str | None = None) -> str:
    if spec and isinstance(value, str if spec.endswith("s") else int | float):
        return format(value, spec)
    return value if isinstance(value, str) else json.dumps(value)


def as_seen(value: Any, spec: str) -> Any:
    """The value that a program reads from its formatted text. Padding and bases change nothing."""
    found = PRECISION.search(spec)
    assert found
    text = as_text(value, found[0])
    if isinstance(value, str):
        return text
    if not isinstance(value, int | float) or spec.endswith(tuple("bdosxX")):
        return value
    number = Decimal(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    return type(value)(number)


def examples_of(parameter: Any) -> list[Any]:
    """All of its choices, or its bounds and values that are spread over its range."""
    if not isinstance(parameter, rt.Float | rt.Int):
        return list(parameter.choices)
    inner = (parameter._code_at(place / SAMPLES) for place in range(1, SAMPLES))
    return [parameter.low, parameter._nearest(parameter.high), *inner]


def worst_rounding(parameter: Any, spec: str) -> tuple[Any, Any] | None:
    """A value and what the format makes of it, if that is too far off or out of the range."""
    pairs = [(value, as_seen(value, spec)) for value in examples_of(parameter)]
    changed = [(value, seen) for value, seen in pairs if repr(seen) != repr(value)]
    if not changed or not isinstance(parameter, rt.Float | rt.Int):
        return next(iter(changed), None)

    def move(pair: tuple[float, float]) -> float:
        if not parameter.low <= pair[1] <= parameter.high:
            return 1.0
        return abs(parameter._position_of(pair[1]) - parameter._position_of(pair[0]))

    worst = max(changed, key=move)
    return worst if move(worst) > FINE else None
