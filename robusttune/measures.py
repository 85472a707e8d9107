"""What a study measures: its objectives, and the measures that must keep a limit."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from robusttune.common.checks import as_float, as_score, as_step

DIRECTIONS = ("maximize", "minimize")
PLAIN = "score"  # the name of an objective that was given none
MAX_OBJECTIVES, MAX_LIMITS, MOST_MEASURES = 4, 32, 1000

Direction = str | dict[str, str]
Limits = dict[str, tuple[float | None, float | None]]
Values = dict[str, float | None]  # None: not a finite number
Result = float | Mapping[str, float | None] | None


class MeasureError(ValueError):
    """A result lacks a measure, or has an impossible one."""


class Measure(NamedTuple):
    name: str
    sign: float  # inside, higher is always better
    is_objective: bool
    low: float = -math.inf
    high: float = math.inf

    @property
    def is_limited(self) -> bool:
        return self.low > -math.inf or self.high < math.inf

    @property
    def limit_in_words(self) -> str:
        ends = {"at least": self.low, "at most": self.high}
        return " and ".join(f"{word} {end:g}" for word, end in ends.items() if math.isfinite(end))


def as_direction(direction: Any) -> Direction:
    if not isinstance(direction, Mapping):
        if direction not in DIRECTIONS:
            raise ValueError(f"direction must be 'maximize' or 'minimize', not {direction!r:.60}")
        return str(direction)
    if not 0 < len(direction) <= MAX_OBJECTIVES:
        raise ValueError(f"a study has 1 to {MAX_OBJECTIVES} objectives, not {len(direction)}")
    for name, way in direction.items():
        if way not in DIRECTIONS:
            raise ValueError(
                f"the direction of {name!r:.60} must be 'maximize' or 'minimize', not {way!r:.60}"
            )
    return {_as_name(name): way for name, way in direction.items()}


def as_limits(limits: Any) -> Limits | None:
    if limits is None:
        return None
    if not isinstance(limits, Mapping):
        raise TypeError(
            f"limits must be a dict such as {{'memory': (None, 8)}}, not {limits!r:.60}"
        )
    if len(limits) > MAX_LIMITS:
        raise ValueError(f"a study has at most {MAX_LIMITS} limits, not {len(limits)}")
    return {_as_name(name): _as_ends(name, ends) for name, ends in limits.items()}


def is_several(direction: Direction) -> bool:
    return not isinstance(direction, str) and len(direction) > 1


def measures_of(direction: Direction, limits: Limits | None) -> list[Measure]:
    """The objectives first."""
    ways = {PLAIN: direction} if isinstance(direction, str) else direction
    found = {n: Measure(n, 1.0 if way == "maximize" else -1.0, True) for n, way in ways.items()}
    for name, (low, high) in (limits or {}).items():
        measure = found.get(name, Measure(name, 1.0 if high is None else -1.0, False))
        found[name] = measure._replace(
            low=-math.inf if low is None else low, high=math.inf if high is None else high
        )
    return list(found.values())


def goals_in_words(measures: Sequence[Measure], shown: Callable[[str], str] = str) -> str:
    goals = [
        f"{'Higher' if m.sign > 0 else 'Lower'} "
        f"{'scores are' if m.name == PLAIN else f'{shown(m.name)} is'} better."
        for m in measures
        if m.is_objective
    ]
    limits = [f"{shown(m.name)} must be {m.limit_in_words}." for m in measures if m.is_limited]
    return " ".join(goals + limits)


def as_result(result: Any) -> float | Values | None:
    """A finite score, None for a failed trial, or measures by name."""
    if type(result) is float or not isinstance(result, Mapping | tuple | list):
        return as_score(result)
    if not isinstance(result, Mapping):
        raise TypeError(
            f"a score must be a number, or a dict of measures by name, not {result!r:.60}"
        )
    return _as_values(result)


def _as_values(result: Mapping[Any, Any]) -> Values:
    if len(result) > MOST_MEASURES:
        raise ValueError(f"a result has at most {MOST_MEASURES} measures, not {len(result)}")
    return {
        _as_name(name): None if value is None else as_score(as_float(value, f"measure {name!r}"))
        for name, value in result.items()
    }


def split(
    result: float | Values | None, measures: Sequence[Measure]
) -> tuple[float | None, Values | None]:
    """The first objective's score, or None if the trial failed; and the measures by name."""
    if result is None or (len(measures) == 1 and not isinstance(result, dict)):
        return result, None
    names = [measure.name for measure in measures]
    if not isinstance(result, dict):
        raise MeasureError(
            f"the study measures {_listed(names)}: give a dict of them, not {result}"
        )
    if missing := [name for name in names if name not in result]:
        raise MeasureError(
            f"the result lacks {_listed(missing)}; it has {_listed(list(result)) or 'nothing'}"
        )
    if any(result[name] is None for name in names):
        return None, result
    if "stderr" in result and not ((error := result["stderr"]) is None or error >= 0):
        raise MeasureError(f"stderr must be at least 0, not {error}")
    return result[names[0]], result


def as_reports(reports: Any) -> list[tuple[float, float | Values | None]]:
    """Pairs of a step and a score, or measures by name; from pairs or a mapping."""
    try:
        pairs = [(s, v) for s, v in (reports.items() if hasattr(reports, "items") else reports)]
    except (TypeError, ValueError):
        raise TypeError(f"reports must be pairs (step, score), not {reports!r:.60}") from None
    return [(as_step(step), as_result(value)) for step, value in pairs]


def split_reports(
    reports: list[tuple[float, float | Values | None]],
    measures: Sequence[Measure],
    is_warming_up: Callable[[float], bool],
) -> tuple[tuple[float, ...], tuple[float, ...], tuple[Values, ...] | None]:
    """The steps, the first objective's scores, and the reports by name if they have several."""
    steps, scores, named = [], [], []
    for step, report in reports:
        score, values = split(report, measures)
        if score is not None:
            steps.append(step)
            scores.append(score)
            named.append(values or {})
        elif not is_warming_up(step):
            raise ValueError(f"the report at step {step} must be finite, or within the warmup")
    has_several = any(len(values) > 1 for values in named)
    return tuple(steps), tuple(scores), tuple(named) if has_several else None


def _listed(names: list[str]) -> str:
    return f"{', '.join(map(repr, names)):.500}"


def _as_name(name: Any) -> str:
    if not isinstance(name, str) or not name:
        raise TypeError(f"a measure's name must be some text, not {name!r:.60}")
    return name


def _as_ends(name: str, ends: Any) -> tuple[float | None, float | None]:
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise TypeError(
            f"the limit of {name!r} must be (low, high), either of them None, not {ends!r:.60}"
        )
    low, high = (
        open_end if end is None else as_float(end, f"the limit of {name!r}")
        for end, open_end in zip(ends, (-math.inf, math.inf), strict=True)
    )
    if not (low <= high and (math.isfinite(low) or math.isfinite(high))):
        raise ValueError(f"the limit of {name!r} needs a finite end, and low <= high, not {ends}")
    return as_score(low), as_score(high)
