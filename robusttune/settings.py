"""A study's settings, checked."""

from __future__ import annotations

import math
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from robusttune.bandits.factory import ALGORITHMS as BANDITS
from robusttune.common.checks import as_finite, as_int, as_positive
from robusttune.measures import Direction, Limits, Measure, as_direction, as_limits, measures_of
from robusttune.parameters import Parameter
from robusttune.rule import as_test
from robusttune.sources import Source
from robusttune.space import Space

ALGORITHMS = ("auto", *BANDITS)
RUN_SCORES = ("last", "best")

# By dimension, the budget from which a model no longer gives a better pick (docs/paper.md).
CROSSOVER = {1: 3000, 2: 10_000, 3: 10_000}


@dataclass(frozen=True, kw_only=True)
class Settings:
    space: Space
    direction: Direction
    n_trials: int | None
    seed: int
    algorithm: str
    guided: bool | None
    corruption_budget: float | None
    retests: bool
    steps: int | None = None
    total_steps: int | None = None
    limits: Limits | None = None
    baseline: dict[str, Any] | None = None
    deterministic: bool = False
    warmup: int = 0
    run_score: str = "last"
    total_cost: float | None = None
    learn_from: tuple[Source, ...] = ()
    prior: dict[str, Any] | None = None
    valid: str | bool = False  # True stands for a function, which is given at each opening

    @classmethod
    def checked(
        cls,
        space: Mapping[str, Parameter],
        direction: Any,
        *,
        n_trials: Any,
        seed: Any,
        algorithm: Any,
        guided: Any,
        corruption_budget: Any,
        retests: Any,
        steps: Any,
        total_steps: Any,
        limits: Any,
        baseline: Any,
        deterministic: Any,
        warmup: Any,
        run_score: Any,
        total_cost: Any,
        learn_from: tuple[Source, ...],
        prior: Any,
        valid: Any,
    ) -> Settings:
        direction, limits = as_direction(direction), as_limits(limits)
        if algorithm not in ALGORITHMS:
            raise ValueError(f"algorithm must be one of {ALGORITHMS}, not {algorithm!r:.60}")
        if guided not in (None, True, False):
            raise ValueError(f"guided must be None, True or False, not {guided!r:.60}")
        if not retests and guided is not None and not guided:
            raise ValueError(
                "retests=False needs guided=True: an unguided bandit learns by repeats"
            )
        if corruption_budget is not None:
            corruption_budget = as_finite(corruption_budget, "corruption_budget")
            if corruption_budget < 0:
                raise ValueError(f"corruption_budget must be at least 0, not {corruption_budget}")
            if algorithm != "zooming":
                raise ValueError(
                    "corruption_budget is for algorithm='zooming'; the others learn it"
                )
        if steps is not None:
            steps = as_int(steps, "steps", minimum=1)
            if guided is not None and not guided:
                raise ValueError("steps needs guided=True: it is the model that stops runs")
        if total_steps is not None:
            if steps is None:
                raise ValueError("total_steps needs steps, the length of a full run")
            total_steps = as_int(total_steps, "total_steps", minimum=steps)
        warmup = as_int(warmup, "warmup", minimum=0)
        if run_score not in RUN_SCORES:
            raise ValueError(f"run_score must be 'last' or 'best', not {run_score!r:.60}")
        if steps is None and (warmup or run_score != "last"):
            raise ValueError("warmup and run_score need steps, the length of a full run")
        if steps and warmup >= steps:
            raise ValueError(f"warmup must be below steps={steps}, not {warmup}")
        if deterministic not in (True, False):
            raise ValueError(f"deterministic must be True or False, not {deterministic!r:.60}")
        checked = Space(space)
        return cls(
            space=checked,
            direction=direction,
            n_trials=None if n_trials is None else as_int(n_trials, "n_trials", minimum=1),
            seed=secrets.randbits(31) if seed is None else as_int(seed, "seed"),
            algorithm=algorithm,
            guided=None if guided is None else bool(guided),
            corruption_budget=corruption_budget,
            retests=bool(retests),
            steps=steps,
            total_steps=total_steps,
            limits=limits,
            baseline=None if baseline is None else _as_baseline(baseline, checked),
            deterministic=bool(deterministic),
            warmup=warmup,
            run_score=run_score,
            total_cost=None if total_cost is None else as_positive(total_cost, "total_cost"),
            learn_from=learn_from,
            prior=None if prior is None else _as_prior(prior, checked) or None,
            valid=valid if as_test(valid) and isinstance(valid, str) else valid is not None,
        )

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __post_init__(self) -> None:
        if not self.is_simple and self.guided is False:
            raise ValueError("limits and several objectives need guided=True")
        if self._needs_model and self.guided is False:
            raise ValueError("learn_from, prior, valid and total_cost need guided=True")

    @property
    def _needs_model(self) -> bool:
        return bool(self.learn_from or self.prior or self.valid or self.total_cost)

    def with_options(self, options: dict[str, Any]) -> Settings:
        return replace(self, **known_options(options))

    def is_warming_up(self, step: float) -> bool:
        return bool(self.warmup) and step <= self.warmup

    @property
    def sign(self) -> float:
        """Of the first objective. Inside, higher is always better."""
        return self.measures[0].sign

    @cached_property
    def measures(self) -> list[Measure]:
        return measures_of(self.direction, self.limits)

    @property
    def is_simple(self) -> bool:
        """One objective, and no limit."""
        return len(self.measures) == 1 and not self.limits

    @property
    def has_names(self) -> bool:
        return bool(self.limits) or not isinstance(self.direction, str)

    @property
    def is_guided(self) -> bool:
        if self.steps or self.guided is not None:
            return bool(self.steps or self.guided)
        if not self.is_simple or self._needs_model:
            return True
        if self.space.unordered.any():  # halving an axis means nothing there
            return True
        dimension = self.space.dimension
        return (
            not self.retests
            or not self.n_trials
            or self.n_trials < CROSSOVER.get(dimension, math.inf)
        )

    @property
    def bandit(self) -> str:
        return "rmel" if self.algorithm == "auto" else self.algorithm

    @property
    def budget(self) -> float:
        return self.corruption_budget or 0.0


def _as_baseline(baseline: Any, space: Space) -> dict[str, Any]:
    """Its values may lie outside the space, but its names are the space's."""
    if not isinstance(baseline, Mapping):
        raise TypeError(f"baseline must be a dict of values by name, not {baseline!r:.60}")
    if codes := space.codes_if_inside(baseline):
        return space.params_of(codes)
    if unknown := [name for name in baseline if name not in space.parameters]:
        raise ValueError(
            f"baseline has the unknown parameter {unknown[0]!r:.60}; the space has "
            f"{list(space.parameters)}"
        )
    if lacking := space.lacking(baseline):
        raise ValueError(f"baseline lacks {', '.join(map(repr, lacking))}")
    return dict(baseline)


def _as_prior(prior: Any, space: Space) -> dict[str, Any]:
    try:
        codes = space.some_codes_of(prior)
    except (TypeError, ValueError) as error:
        raise type(error)(f"prior must have values of the space: {error}") from None
    pairs = enumerate(space.parameters.items())
    return {name: own._value_of(codes[axis]) for axis, (name, own) in pairs if axis in codes}


def known_options(options: dict[str, Any]) -> dict[str, Any]:
    if unknown := options.keys() - {field.name for field in fields(Settings)}:
        raise ValueError(
            f"the study has the option {min(unknown)!r:.60}, which this release does not know: "
            "upgrade robusttune"
        )
    return options | ({"limits": as_limits(options["limits"])} if "limits" in options else {})
