"""Named parameters <-> points of the unit box."""

from __future__ import annotations

import graphlib
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from robusttune.common.arrays import Array, Point
from robusttune.parameters import Categorical, Float, Parameter

Codes = tuple[float | None, ...]  # identifies a configuration; None where a parameter is inactive

INACTIVE = -1.0  # the coordinate of a parameter whose condition is not met


class Space:
    def __init__(self, parameters: Mapping[str, Parameter]) -> None:
        _check_parameters(parameters)
        self.parameters = dict(parameters)
        self._names = list(parameters)
        self._axes = list(parameters.values())
        self.dimension = len(self._axes)
        self.levels = np.array([axis._levels for axis in self._axes], dtype=float)
        self.unordered = np.array([isinstance(axis, Categorical) for axis in self._axes])
        self._conditions = self._read_conditions()

    def codes_at(self, point: Sequence[float], fixed: Mapping[int, float] | None = None) -> Codes:
        codes: list[float | None] = [a._code_at(x) for a, x in zip(self._axes, point, strict=True)]
        for axis, code in (fixed or {}).items():
            codes[axis] = code
        return self._deactivate(codes)

    def point_of(self, codes: Codes) -> Point:
        pairs = zip(self._axes, codes, strict=True)
        return tuple(INACTIVE if code is None else axis._position_of(code) for axis, code in pairs)

    def params_of(self, codes: Codes) -> dict[str, Any]:
        triples = zip(self._names, self._axes, codes, strict=True)
        return {name: axis._value_of(code) for name, axis, code in triples if code is not None}

    def some_codes_of(self, params: Mapping[str, Any]) -> dict[int, float]:
        """The code of each given value, by axis."""
        if not isinstance(params, Mapping):
            raise TypeError(f"params must be a dict, not {type(params).__name__}")
        codes = {}
        for name, value in params.items():
            if name not in self.parameters:
                raise ValueError(f"unknown parameter {name!r:.60}; the space has {self._names}")
            try:
                codes[self._names.index(name)] = self.parameters[name]._code_of(value)
            except (TypeError, ValueError) as error:
                raise type(error)(f"parameter {name!r}: {error}") from None
        return codes

    def codes_of(self, params: Mapping[str, Any]) -> Codes:
        """The configuration that `params` names. Values of inactive parameters are dropped."""
        codes = self._with_gaps(self.some_codes_of(params))
        if missing := self._gaps(codes):
            raise ValueError(f"params lacks {', '.join(map(repr, missing))}")
        return codes

    def codes_if_inside(self, params: Mapping[str, Any]) -> Codes | None:
        try:
            return self.codes_of(params)
        except (TypeError, ValueError):
            return None

    def nearest_codes(self, params: Mapping[str, Any]) -> dict[int, float]:
        """By axis, for those values from another space that have a like one here."""
        pairs = enumerate(self.parameters.items())
        found = {
            axis: own._nearest_code(params[name]) for axis, (name, own) in pairs if name in params
        }
        return {axis: code for axis, code in found.items() if code is not None}

    def lacking(self, params: Mapping[str, Any]) -> list[str]:
        """The active parameters that have no value, though the others may lie outside the space."""
        codes = self._with_gaps(self.nearest_codes(params))
        return [name for name in self._gaps(codes) if name not in params]

    def codes_if_complete(self, given: Mapping[int, float]) -> Codes | None:
        codes = self._with_gaps(given)
        return None if any(code != code for code in codes) else codes

    def snap(self, points: Array) -> Array:
        """Move each row to the point of the configuration that it stands for."""
        snapped = np.empty_like(points)
        for index, axis in enumerate(self._axes):
            snapped[:, index] = axis._snap(points[:, index])
        for child, parent, codes in self._conditions:
            allowed = np.array([self._axes[parent]._position_of(code) for code in codes])
            gaps = np.abs(snapped[:, parent, None] - allowed).min(axis=1)
            snapped[gaps > 1e-12, child] = INACTIVE
        return snapped

    def _gaps(self, codes: Codes) -> list[str]:
        return [name for name, code in zip(self._names, codes, strict=True) if code != code]

    def _with_gaps(self, given: Mapping[int, float]) -> Codes:
        """NaN stands for an active parameter that was not given."""
        return self._deactivate([given.get(axis, math.nan) for axis in range(self.dimension)])

    def _deactivate(self, codes: list[float | None]) -> Codes:
        for child, parent, allowed in self._conditions:
            if codes[parent] not in allowed:
                codes[child] = None
        return tuple(codes)

    def _read_conditions(self) -> list[tuple[int, int, frozenset[float]]]:
        """(child, parent, the parent's codes that activate it), parents before their children."""
        parents = {name: axis.when or {} for name, axis in self.parameters.items()}
        for name, condition in parents.items():
            if not isinstance(condition, Mapping):
                raise TypeError(f"`when` of {name!r} must be a dict such as {{'parent': [values]}}")
            for parent in condition:
                if parent not in parents:
                    raise ValueError(f"`when` of {name!r} names an unknown parameter {parent!r}")
        try:
            order = list(graphlib.TopologicalSorter(parents).static_order())
        except graphlib.CycleError as error:
            raise ValueError(f"`when` forms a cycle: {' -> '.join(error.args[1])}") from None
        return [
            (
                self._names.index(name),
                self._names.index(parent),
                self._allowed(name, parent, values),
            )
            for name in order
            for parent, values in parents[name].items()
        ]

    def _allowed(self, child: str, parent: str, values: Any) -> frozenset[float]:
        axis = self.parameters[parent]
        if isinstance(axis, Float) and axis._levels == math.inf:
            raise ValueError(f"`when` of {child!r} names {parent!r}, which is continuous")
        values = condition_values(values)
        if not values:
            raise ValueError(f"`when` of {child!r} lists no value of {parent!r}")
        try:
            return frozenset(axis._code_of(value) for value in values)
        except (TypeError, ValueError) as error:
            raise ValueError(f"`when` of {child!r}: {error}") from None


def condition_values(values: Any) -> list[Any]:
    """`when={"a": "x"}` is short for `when={"a": ["x"]}`."""
    several = isinstance(values, list | tuple | set | frozenset | range | np.ndarray)
    return list(values) if several else [values]


def _check_parameters(parameters: Mapping[str, Parameter]) -> None:
    if not isinstance(parameters, Mapping):
        raise TypeError(f"the space must be a dict of parameters, not {type(parameters).__name__}")
    if not parameters:
        raise ValueError("the space is empty: give it at least one parameter")
    for name, parameter in parameters.items():
        if not isinstance(name, str):
            raise TypeError(f"a parameter's name must be a str, not {name!r}")
        if not isinstance(parameter, Parameter):
            raise TypeError(
                f"parameter {name!r} must be a Float, Int, Ordinal or Categorical, "
                f"not {parameter!r:.60}"
            )
