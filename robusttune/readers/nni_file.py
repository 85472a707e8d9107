"""NNI's search space as a space: its own file, or `searchSpace` in an experiment's."""

from __future__ import annotations

from typing import Any

from robusttune.common.checks import as_finite, as_int, as_positive
from robusttune.readers.sweep_file import Sweep, choices_table, multiple_of, range_table

RANGES = "uniform", "loguniform", "quniform", "qloguniform"
MOST_LISTED = 100  # values of a range with uneven steps


def is_nni(data: dict[str, Any]) -> bool:
    inner = data.get("searchSpace")
    fields = (inner if isinstance(inner, dict) else data).values()
    return any(map(_is_variable, fields)) or isinstance(data.get("searchSpaceFile"), str)


def read_nni(data: dict[str, Any]) -> Sweep:
    sweep = Sweep()
    if isinstance(file := data.get("searchSpaceFile"), str):
        raise ValueError(f"this NNI experiment has its space in {file:.200}; give that file")
    if isinstance(inner := data.get("searchSpace"), dict) and not _is_variable(inner):
        sweep.unused, data = [key for key in data if key != "searchSpace"], inner
    for name, fields in data.items():
        _add(sweep, name, fields, None)
    return sweep


def _is_variable(fields: Any) -> bool:
    return isinstance(fields, dict) and ("_type" in fields or "_value" in fields)


def _add(sweep: Sweep, name: str, fields: Any, when: dict[str, Any] | None) -> None:
    """An option with a `_name` has parameters of its own, which become conditional ones."""
    if not _is_variable(fields):
        fields = {"_type": "choice", "_value": [fields]}
    kind, values = str(fields.get("_type")).strip().lower(), fields.get("_value")
    try:
        if not isinstance(values, list):
            raise ValueError("it needs a list as its _value")
        table = _choice(values) if kind == "choice" else _range(sweep, name, kind, values)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"NNI's parameter {name!r}: {error}") from None
    sweep.add(name, table | {"when": when})
    sweep.unused += [f"{name}.{key}" for key in fields if key not in ("_type", "_value")]
    for option in filter(_is_named, values):
        for key, inner in option.items():
            if key != "_name":
                _add(sweep, f"{name}.{option['_name']}.{key}", inner, {name: [option["_name"]]})


def _is_named(option: Any) -> bool:
    return isinstance(option, dict) and "_name" in option


def _choice(options: list[Any]) -> dict[str, Any]:
    choices = [option["_name"] if _is_named(option) else option for option in options]
    if any(map(_has_variable, choices)):
        raise ValueError("an option that has parameters of its own needs a _name")
    return choices_table(choices)


def _has_variable(value: Any) -> bool:
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return _is_variable(value) or any(map(_has_variable, items))


def _range(sweep: Sweep, name: str, kind: str, values: list[Any]) -> dict[str, Any]:
    if kind not in (*RANGES, "randint"):
        raise ValueError(
            f"cannot honour _type {kind!r:.60}; use one of choice, randint, {', '.join(RANGES)}"
        )
    if kind == "randint" and len(values) == 1:  # as NNI's first releases had it
        values = [0, *values]
    if len(values) != 2 + kind.startswith("q"):
        raise ValueError(f"{kind} takes [low, high{', q' * kind.startswith('q')}]")
    if kind == "randint":
        return range_table("int", as_int(values[0], "low"), as_int(values[1], "high") - 1, False)
    low, high, log = as_finite(values[0], "low"), as_finite(values[1], "high"), "log" in kind
    if not kind.startswith("q") or low > high:
        return range_table("float", low, high, log)
    # A draw is rounded to a multiple of q, and then clipped to the bounds.
    step = as_positive(values[2], "q")
    counts = range(round(low / step), round(high / step) + 1)
    is_clipped = multiple_of(step, counts[0]) < low, multiple_of(step, counts[-1]) > high
    if any(is_clipped) and counts.stop - counts.start <= MOST_LISTED:
        listed = {min(max(multiple_of(step, count), low), high) for count in counts}
        is_whole = all(value.is_integer() for value in listed)
        return choices_table([int(value) if is_whole else value for value in listed])
    if any(is_clipped):
        sweep.unused.append(f"{name}'s bounds as values (only multiples of q are tried)")
    low, high = (multiple_of(step, counts[end]) for end in (is_clipped[0], -1 - is_clipped[1]))
    return range_table("int" if step.is_integer() else "float", low, high, log) | {"step": step}
