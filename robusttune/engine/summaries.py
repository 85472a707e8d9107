"""Judges an earlier study's scores as an audit would, and keeps what they say as a `Source`."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from robusttune.common.arrays import Point, best_first
from robusttune.common.blas import single_threaded
from robusttune.engine.observations import ScoreLog, Traits
from robusttune.engine.surrogate.fits import fitted_at_once
from robusttune.engine.surrogate.model import UNSEEN
from robusttune.measures import measures_of
from robusttune.parameters import Categorical, Float, Parameter
from robusttune.results import Results
from robusttune.sources import Plain, Source, as_plain
from robusttune.space import Codes, Space

DIGITS = 4  # that are kept of a reward


@single_threaded()
def summarised(results: Results) -> list[Source]:
    """Make a source of each measure that has a score. A run without one counts as the worst."""
    trials = [
        t for t in results.trials if t.params and t.state in ("complete", "failed", "stopped")
    ]
    rows = [as_plain(trial.params) for trial in trials]
    if not rows:
        return []
    space, numbers = space_of(rows), dict[Codes, int]()
    configs = [numbers.setdefault(codes_in(space, row), len(numbers)) for row in rows]
    codes = list(numbers)
    points: list[Point] = list(map(space.point_of, codes))
    sources = []
    for place, measure in enumerate(measures_of(results.direction, results.limits)):
        told = [
            t.scores.get(measure.name) if place and t.score is not None else t.score for t in trials
        ]
        values = measure.sign * np.array(told, dtype=float)
        if np.isnan(values).all():
            continue
        values[np.isnan(values)] = np.nanmin(values)
        log = ScoreLog(points, Traits())
        for config, trial, value in zip(configs, trials, values.tolist(), strict=True):
            log.append(trial.id, config, trial.worker, value, None if place else trial.stderr)
        model = fitted_at_once(space, log)
        order, (rewards, variances) = best_first(model.posterior.mean), model.sites
        sources.append(
            Source(
                name=results.name,
                measure=measure.name,
                objective=place if measure.is_objective else None,
                sign=measure.sign,
                params=tuple(space.params_of(codes[c]) for c in model.scores.configs[order]),
                rewards=tuple(rewards[order].round(DIGITS).tolist()),
                variances=tuple(variances[order].clip(0, UNSEEN).round(DIGITS).tolist()),
            )
        )
    return sources


def space_of(
    rows: Sequence[Mapping[str, Plain]], choices: Mapping[str, Collection[Plain]] | None = None
) -> Space:
    """Return the space that these configurations span. Numbers have an order, unless they are all
    among the `choices` of that name."""
    parameters: dict[str, Parameter] = {}
    for name in sorted({name for row in rows for name in row}):
        values = list(dict.fromkeys(row[name] for row in rows if name in row))
        numbers = sorted(value for value in values if not isinstance(value, str))
        is_range = len(numbers) == len(values) and math.isfinite(numbers[-1] - numbers[0])
        if not is_range or set(values) <= set((choices or {}).get(name, ())):
            parameters[name] = Categorical(values)
            continue
        low, middle, high = numbers[0], numbers[len(numbers) // 2], numbers[-1]
        # It is on a log scale if that puts the median nearer to the centre.
        log = 0 < low < high and math.log(middle / low) / math.log(high / low) < 1 - (
            middle - low
        ) / (high - low)
        parameters[name] = Float(low, high, log=log)
    return Space(parameters)


def codes_in(space: Space, row: Mapping[str, Plain]) -> Codes:
    """A parameter that the row lacks was inactive."""
    return tuple(
        parameter._nearest_code(row[name]) if name in row else None
        for name, parameter in space.parameters.items()
    )
