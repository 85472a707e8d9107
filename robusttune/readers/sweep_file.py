"""A Weights & Biases sweep as a space, with a note of each key that has no effect here."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from robusttune.common.checks import as_finite, as_int, as_positive

LABELS = {"name", "description", "project", "entity"}  # they say nothing about the search
INSTEAD = {
    "program": "the command after -- is run",
    "command": "the command after -- is run",
    "method": "robusttune's own search is used",
    "early_terminate": "every trial runs to its end",
    "metric.name": "the score is read as --metric says",
}
# By distribution: how `min` and `max` become bounds, and whether the scale is logarithmic.
RANGES: dict[str, tuple[Callable[[float], float], bool]] = {
    "uniform": (float, False),
    "int_uniform": (float, False),
    "q_uniform": (float, False),
    "log_uniform_values": (float, True),
    "q_log_uniform_values": (float, True),
    "inv_log_uniform_values": (float, True),
    "log_uniform": (math.exp, True),
    "q_log_uniform": (math.exp, True),
    "inv_log_uniform": (lambda bound: math.exp(-bound), True),
}


@dataclass
class Sweep:
    tables: dict[str, Any] = field(default_factory=dict)  # as in a space file of our own
    direction: str | None = None
    n_trials: int | None = None
    unused: list[str] = field(default_factory=list)

    def add(self, name: str, table: dict[str, Any]) -> None:
        if self.tables.setdefault(name, table) is not table:
            raise ValueError(f"two parameters are named {name!r}")


def is_sweep(data: dict[str, Any]) -> bool:
    """As opposed to a space with a parameter named `parameters`."""
    inner = data.get("parameters")
    return isinstance(inner, dict) and (
        isinstance(data.get("method"), str) or all(isinstance(v, dict) for v in inner.values())
    )


def read_sweep(data: dict[str, Any]) -> Sweep:
    sweep, rest = Sweep(), dict(data)
    _add_parameters(sweep, rest.pop("parameters"), "")
    if isinstance(rest.get("metric"), dict):
        rest |= {f"metric.{key}": value for key, value in rest.pop("metric").items()}
    sweep.direction = rest.pop("metric.goal", "minimize" if "metric.name" in rest else None)
    if sweep.direction not in (None, "minimize", "maximize"):
        raise ValueError(f"metric.goal must be minimize or maximize, not {sweep.direction!r:.60}")
    if (cap := rest.pop("run_cap", None)) is not None:
        sweep.n_trials = as_int(cap, "run_cap", minimum=1)
    sweep.unused += [
        f"{key} ({INSTEAD[key]})" if key in INSTEAD else key for key in rest if key not in LABELS
    ]
    return sweep


def _add_parameters(sweep: Sweep, parameters: dict[str, Any], prefix: str) -> None:
    for key, given in parameters.items():
        name = prefix + key
        if not isinstance(given, dict):
            raise ValueError(f"parameter {name!r} needs value, values, or min and max")
        fields = dict(given)
        if isinstance(fields.get("parameters"), dict):
            _add_parameters(sweep, fields.pop("parameters"), f"{name}.")
        else:
            try:
                sweep.add(name, _take_table(fields))
            except (TypeError, ValueError, OverflowError) as error:
                raise ValueError(f"parameter {name!r}: {error}") from None
        sweep.unused += [f"parameters.{name}.{left}" for left in fields]


def _take_table(fields: dict[str, Any]) -> dict[str, Any]:
    """Removes the keys that it honours."""
    kind = fields.pop("distribution", None)
    if "value" in fields and kind in (None, "constant"):
        return {"type": "categorical", "choices": [fields.pop("value")]}
    if "values" in fields and kind in (None, "categorical", "categorical_w_probabilities"):
        return choices_table(fields.pop("values"))
    if kind is None:
        whole = all(type(fields.get(end)) is int for end in ("min", "max"))
        kind = "int_uniform" if whole else "uniform"
    if kind not in RANGES:
        raise ValueError(f"cannot honour distribution {kind!r:.60}; use one of {', '.join(RANGES)}")
    if not {"min", "max"} <= fields.keys():
        raise ValueError(f"it needs value, values, or min and max, and has {', '.join(fields)}")
    bound, log = RANGES[kind]
    low, high = (bound(as_finite(fields.pop(end), end)) for end in ("min", "max"))
    if kind == "inv_log_uniform":
        low, high = high, low
    if not kind.startswith("q_"):
        return range_table("int" if kind == "int_uniform" else "float", low, high, log)
    # Its values are the multiples of q that a draw rounds to; a log scale has no 0.
    step = as_positive(fields.pop("q", 1), "q")
    first, last = round(low / step), round(high / step)
    low, high = (multiple_of(step, count) for count in (max(first, 1) if log else first, last))
    return range_table("int" if step.is_integer() else "float", low, high, log) | {"step": step}


def choices_table(values: Any) -> dict[str, Any]:
    if isinstance(values, list) and all(type(value) in (int, float) for value in values):
        return {"type": "ordinal", "choices": sorted(values)}
    return {"type": "categorical", "choices": values}


def range_table(kind: str, low: float, high: float, log: bool) -> dict[str, Any]:
    return {"type": kind, "low": low, "high": high, "log": log}


def multiple_of(step: float, count: int) -> float:
    """Three times 0.1 is 0.3."""
    return float(f"{count * step:.15g}")
