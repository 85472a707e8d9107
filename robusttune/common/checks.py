"""Checks on what users pass in, with errors that name the argument."""

from __future__ import annotations

import math
import numbers
from decimal import Decimal
from typing import Any


def as_float(value: Any, what: str) -> float:
    """Convert a number, or an array or tensor of one element, to a float. A masked one is NaN."""
    if isinstance(value, float):
        return float(value)
    value = _unwrapped(value)
    if not isinstance(value, numbers.Real | Decimal):
        raise TypeError(f"{what} must be a number, not {type(value).__name__} {value!r:.60}")
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf  # type: ignore[operator]


def _unwrapped(value: Any) -> Any:
    """The element of an array or tensor that has exactly one. Anything else stays as it is."""
    if not hasattr(value, "shape") or any(length != 1 for length in value.shape):
        return value
    import numpy as np  # It is slow to load, and `robusttune --help` imports this module.

    if np.ma.is_masked(value):  # Its `item` would be whatever lies under the mask, often 0.
        return math.nan
    return (value if hasattr(value, "item") else np.asarray(value)).item()


def as_finite(value: Any, what: str) -> float:
    number = as_float(value, what)
    if not math.isfinite(number):
        raise ValueError(f"{what} must be finite, not {number}")
    return number


def as_positive(value: Any, what: str) -> float:
    number = as_finite(value, what)
    if number <= 0:
        raise ValueError(f"{what} must be above 0, not {value}")
    return number


def as_amount(value: Any, what: str) -> float | None:
    """A finite number from 0 on, or None."""
    if value is not None and (value := as_finite(value, what)) < 0:
        raise ValueError(f"{what} must be at least 0, not {value}")
    return None if value is None else float(value)


def as_cost(value: Any) -> float | None:
    """NaN is a cost that is missing, as in a table."""
    return (
        None if value is None or math.isnan(as_float(value, "cost")) else as_amount(value, "cost")
    )


def as_int(value: Any, what: str, minimum: int | None = None) -> int:
    value = _unwrapped(value)
    if isinstance(value, bool):
        raise TypeError(f"{what} must be a whole number, not {value}")
    if not isinstance(value, numbers.Integral) and not as_finite(value, what).is_integer():
        raise ValueError(f"{what} must be a whole number, not {value}")
    if minimum is not None and value < minimum:
        raise ValueError(f"{what} must be at least {minimum}, not {value}")
    return int(value)


def as_score(value: Any) -> float | None:
    """A finite score, or None for a failed trial."""
    if value is None:
        return None
    score = value if type(value) is float else as_float(value, "a score")
    return score if math.isfinite(score) else None


def as_step(value: Any) -> float:
    """A whole number stays one."""
    if isinstance(value, bool):
        raise TypeError(f"a step must be a number, not {value}")
    step = value if type(value) is int else as_finite(value, "a step")
    if step < 0:
        raise ValueError(f"a step must be at least 0, not {value}")
    return int(step) if step == int(step) else step


def as_text(value: Any, what: str) -> str | None:
    if value is not None and not isinstance(value, str):
        raise TypeError(f"{what} must be a str or None, not {value!r:.60}")
    return value


def as_retests_left(value: Any, params: Any) -> int | None:
    if value is not None and params is not None:
        raise ValueError("give params or retests_left, not both: the tuner chooses the retest")
    return None if value is None else as_int(value, "retests_left", minimum=1)
