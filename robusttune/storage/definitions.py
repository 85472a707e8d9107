"""Settings, spaces, values and results as plain JSON data, for files, storage and the wire."""

from __future__ import annotations

import dataclasses
import json
import math
import sys
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from robusttune.parameters import Categorical, Float, Int, Ordinal, Parameter
from robusttune.results import (
    UNKNOWN_INTERVAL,
    Caveat,
    Recommendation,
    Shift,
    Suspect,
    Trial,
    Worker,
)
from robusttune.settings import Settings, known_options
from robusttune.sources import Source
from robusttune.space import Space, condition_values

WIDEST_INTERVAL = (-sys.float_info.max, sys.float_info.max)  # JSON has no infinity
KINDS: dict[str, Any] = {"float": Float, "int": Int, "ordinal": Ordinal, "categorical": Categorical}
RANGE_FIELDS, CHOICE_FIELDS = ("low", "high", "log", "step"), ("choices",)
TAGS = ("$tuple", "$float", "$dict")
WITH_PARAMS = {"baseline", "prior"}  # the options that hold parameters' values
SOURCE_COLUMNS = "params", "rewards", "variances"

Result = TypeVar("Result", Trial, Caveat, Recommendation, Suspect, Worker, Shift)


def encode_value(value: Any) -> Any:
    """What JSON lacks is tagged, so that a tuple comes back as a tuple."""
    if isinstance(value, np.generic):
        value = value.item()
    if type(value) is float and not math.isfinite(value):
        return {"$float": repr(value)}
    if value is None or type(value) in (str, int, float, bool):
        return value
    if type(value) in (list, tuple):
        items = [encode_value(item) for item in value]
        return items if type(value) is list else {"$tuple": items}
    if type(value) is dict:
        if all(type(key) is str and key not in TAGS for key in value):
            return {key: encode_value(item) for key, item in value.items()}
        return {"$dict": [[encode_value(key), encode_value(item)] for key, item in value.items()]}
    raise TypeError(
        f"{value!r:.60} cannot be stored or sent: use numbers, text, None, or lists, tuples and "
        "dicts of those, and look the object up by that name"
    )


def decode_value(data: Any) -> Any:
    match data:
        case {"$tuple": list(items)}:
            return tuple(map(decode_value, items))
        case {"$float": str(text)}:
            return float(text)
        case {"$dict": list(pairs)}:
            return {decode_value(key): decode_value(item) for key, item in pairs}
        case dict():
            return {key: decode_value(item) for key, item in data.items()}
        case list():
            return [decode_value(item) for item in data]
    return data


def encode_settings(settings: Settings) -> dict[str, Any]:
    space = encode_space(settings.space.parameters)
    return encode_options(settings.__getstate__() | {"space": space})


def decode_settings(data: dict[str, Any]) -> Settings:
    options = {name: value for name, value in data.items() if name != "space"}
    space = Space(decode_space(data["space"]))
    return Settings(space=space, **known_options(decode_options(options)))


def encode_options(options: dict[str, Any]) -> dict[str, Any]:
    coded = {name: encode_value(options[name]) for name in options.keys() & WITH_PARAMS}
    if "learn_from" in options:
        coded["learn_from"] = [dataclasses.asdict(source) for source in options["learn_from"]]
    return options | coded


def decode_options(options: dict[str, Any]) -> dict[str, Any]:
    coded = {name: decode_value(options[name]) for name in options.keys() & WITH_PARAMS}
    if "learn_from" in options:
        coded["learn_from"] = tuple(
            Source(**fields | {name: tuple(fields[name]) for name in SOURCE_COLUMNS})
            for fields in options["learn_from"]
        )
    return options | coded


def encode_space(space: Mapping[str, Parameter]) -> dict[str, Any]:
    return {name: _encode_parameter(name, parameter) for name, parameter in space.items()}


def decode_space(data: Mapping[str, Any]) -> dict[str, Parameter]:
    space = {}
    for name, fields in data.items():
        try:
            space[name] = _decode_parameter(fields)
        except (TypeError, ValueError) as error:
            raise ValueError(f"parameter {name!r}: {error}") from None
    return space


def differing_parameters(one: Mapping[str, Any], other: Mapping[str, Any]) -> list[str]:
    """Of two encoded spaces. Compared as text, so that True is not 1."""

    def text(space: Mapping[str, Any], name: str) -> str:
        return json.dumps(space.get(name), sort_keys=True)

    return [name for name in {**one, **other} if text(one, name) != text(other, name)]


def _encode_parameter(name: str, parameter: Any) -> dict[str, Any]:
    kind = next(kind for kind, cls in KINDS.items() if isinstance(parameter, cls))
    try:
        if isinstance(parameter, Float | Int):
            fields = {field: getattr(parameter, field) for field in RANGE_FIELDS} | {
                "log": bool(parameter.log)
            }
        else:
            fields = {"choices": encode_value(list(parameter.choices))}
        if parameter.when:
            fields["when"] = {
                parent: sorted(encode_value(condition_values(values)), key=json.dumps)
                for parent, values in parameter.when.items()
            }
    except TypeError as error:
        raise TypeError(f"parameter {name!r}: {error}") from None
    return {"type": kind, **fields}


def _decode_parameter(data: Any) -> Parameter:
    if not isinstance(data, Mapping):
        raise ValueError(f"expected a table with a type, not {data!r:.60}")
    fields = {key: decode_value(value) for key, value in data.items() if value is not None}
    kind = fields.pop("type", None)
    if not isinstance(kind, str) or kind not in KINDS:
        raise ValueError(f"type must be one of {', '.join(KINDS)}, not {kind!r:.60}")
    known = RANGE_FIELDS if kind in ("float", "int") else CHOICE_FIELDS
    if unknown := fields.keys() - {*known, "when"}:
        raise ValueError(
            f"unknown key {min(unknown)!r:.60}; a {kind} has {', '.join(known)} and when"
        )
    if missing := [field for field in known[:2] if field not in fields]:
        raise ValueError(f"a {kind} needs {' and '.join(missing)}")
    if not isinstance(fields.get("log", False), bool):
        raise ValueError(f"log must be true or false, not {fields['log']!r:.60}")
    parameter: Parameter = KINDS[kind](**fields)
    return parameter


def encode_result(result: Any) -> dict[str, Any]:
    """A Trial, Recommendation, Suspect, Worker or Shift."""
    data = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    if "params" in data:
        data["params"] = {name: encode_value(value) for name, value in data["params"].items()}
    if "caveats" in data:
        data["caveats"] = [dataclasses.asdict(caveat) for caveat in data["caveats"]]
    if data.get("gain"):  # it overflows between scores near the largest floats
        data["gain"] = float(np.nan_to_num(data["gain"]))
    _change_ends(data, lambda end, side: float(np.nan_to_num(end, nan=WIDEST_INTERVAL[side])))
    return data


def decode_result(kind: type[Result], data: dict[str, Any]) -> Result:
    """Fields that a newer server adds are ignored."""
    known = {
        field.name: data[field.name] for field in dataclasses.fields(kind) if field.name in data
    }
    if "params" in known:
        known["params"] = {name: decode_value(value) for name, value in known["params"].items()}
    known |= {name: tuple(value) for name, value in known.items() if isinstance(value, list)}
    if "reports" in known:
        known["reports"] = tuple(map(tuple, known["reports"]))
    if "curves" in known:
        known["curves"] = {name: tuple(map(tuple, own)) for name, own in known["curves"].items()}
    if "caveats" in known:
        known["caveats"] = tuple(decode_result(Caveat, each) for each in known["caveats"])
    _change_ends(known, lambda end, s: UNKNOWN_INTERVAL[s] if end == WIDEST_INTERVAL[s] else end)
    return kind(**known)


def _change_ends(data: dict[str, Any], change: Callable[[float, int], float]) -> None:
    """`change` takes an end of an interval, and its side: 0 or 1."""

    def changed(pair: Any) -> tuple[float, ...]:
        return tuple(map(change, pair, (0, 1)))

    data |= {name: changed(data[name]) for name in ("interval", "gain_interval") if data.get(name)}
    if "intervals" in data:
        data["intervals"] = {name: changed(pair) for name, pair in data["intervals"].items()}
