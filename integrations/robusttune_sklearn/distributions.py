"""scikit-learn's `param_distributions` as a robusttune space."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import robusttune as rt

OWN_TYPES = (rt.Float, rt.Int, rt.Ordinal, rt.Categorical)
TAIL = 1e-3  # quantiles stay this far from 0 and 1, where a value may be infinite or invalid
DISCRETE_QUANTILES, NUMBER_DRAWS, OTHER_DRAWS = 1000, 200, 32
BRANCH = "branch"
NONE = object()  # stands for a value that has no like in the space

Decode = Callable[[Any], Any]


class Distributions:
    """A list of dicts becomes a choice of branch, each with its own conditional parameters."""

    def __init__(self, param_distributions: Any, rng: np.random.RandomState) -> None:
        branches = (
            [param_distributions]
            if isinstance(param_distributions, Mapping)
            else param_distributions
        )
        if not branches:
            raise ValueError("param_distributions is an empty list")
        self.space: dict[str, Any] = {BRANCH: rt.Categorical(range(len(branches)))}
        self._decoders: dict[str, tuple[str, Decode]] = {}
        self._encoders: list[dict[str, Decode]] = [{} for _ in branches]  # by name
        for index, branch in enumerate(branches):
            if not isinstance(branch, Mapping):
                raise TypeError(f"param_distributions must hold dicts, not {branch!r:.60}")
            for name in sorted(branch):
                parameter, decode, self._encoders[index][name] = _axis(name, branch[name], rng)
                when = {
                    f"{index}:{parent}": values for parent, values in (parameter.when or {}).items()
                }
                self.space[f"{index}:{name}"] = replace(parameter, when={BRANCH: [index], **when})
                self._decoders[f"{index}:{name}"] = name, decode

    def decode(self, params: dict[str, Any]) -> dict[str, Any]:
        return {
            name: decode(params[key])
            for key, (name, decode) in self._decoders.items()
            if key in params
        }

    @property
    def names(self) -> set[str]:
        return {name for name, _ in self._decoders.values()}

    def encode(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """The nearest values, in the branch that has the most of them. The others are left out."""
        branches = (
            {f"{index}:{n}": own[n](params[n]) for n in own if n in params} | {BRANCH: index}
            for index, own in enumerate(self._encoders)
        )
        return max(({k: v for k, v in own.items() if v is not NONE} for own in branches), key=len)


def _axis(name: str, values: Any, rng: np.random.RandomState) -> tuple[Any, Decode, Decode]:
    """The parameter, the way from its value to the estimator's, and the way back."""
    if isinstance(values, OWN_TYPES):
        return values, lambda value: value, partial(_nearest, values, values._value_of)
    if quantile := getattr(values, "ppf", None) or getattr(values, "icdf", None):
        if hasattr(getattr(values, "dist", values), "pdf"):  # searching quantiles keeps the prior

            def level_of(value: Any) -> Any:
                return (
                    float(np.clip(values.cdf(value), TAIL, 1 - TAIL)) if _is_number(value) else NONE
                )

            return rt.Float(TAIL, 1 - TAIL), lambda level: float(quantile(level)), level_of
        support = quantile((np.arange(DISCRETE_QUANTILES) + 0.5) / DISCRETE_QUANTILES).tolist()
        return _listed([int(value) if value == int(value) else value for value in support])
    if hasattr(values, "rvs"):
        draws = [values.rvs(random_state=rng) for _ in range(NUMBER_DRAWS)]
        return _listed(draws if all(map(_is_number, draws)) else draws[:OTHER_DRAWS])
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise TypeError(f"parameter {name!r} needs a list or a distribution, not {values!r:.60}")
    listed = list(values)
    if not listed:
        raise ValueError(f"parameter {name!r} has an empty list of values")
    return _listed(listed)


def _listed(values: list[Any]) -> tuple[Any, Decode, Decode]:
    """Values are known by their index, since they may be estimators or unhashable."""
    if all(map(_is_number, values)):
        # 1 and 1.0 differ: as `max_features`, one is a count and the other a share.
        distinct = sorted({(type(value), value): value for value in values}.values())
        return _indexed(rt.Ordinal, distinct)
    distinct = list(
        {
            repr(v) if v is None or isinstance(v, str | numbers.Real) else id(v): v for v in values
        }.values()
    )
    return _indexed(rt.Categorical, distinct)


def _indexed(kind: Any, distinct: list[Any]) -> tuple[Any, Decode, Decode]:
    return kind(range(len(distinct))), distinct.__getitem__, partial(_nearest, kind(distinct), int)


def _nearest(parameter: Any, from_code: Decode, value: Any) -> Any:
    return NONE if (code := parameter._nearest_code(value)) is None else from_code(code)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and not math.isnan(value)
