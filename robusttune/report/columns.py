"""The trials as the columns that the page's table and charts read."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from robusttune.common.markup import brief, shown
from robusttune.report.axes import NumberAxis, axis_of, cell_of
from robusttune.report.doubts import causes_of
from robusttune.report.overview import Overview, is_spike, state_of
from robusttune.results import Trial

DIGITS = 6
MOST_EXTRAS = 30  # further measures, or attributes

Column = dict[str, Any]


def columns_of(
    overview: Overview, trials: Sequence[Trial], longest_error: int
) -> dict[str, Column]:
    """By key, in the table's order. A column with no cell is left out, unless it has an axis."""

    def column(label: str, cells: Sequence[Any], **more: Any) -> Column:
        return {"label": label, "cells": cells, **more}

    columns = {
        "id": column(overview.unit, [t.id for t in trials]),
        "state": column("state", list(map(state_of, trials))),
    }
    for place, measure in enumerate(overview.measures):
        values = [value_of(t, measure.name, place) for t in trials]
        columns[f"measure{place}"] = column(
            shown(measure.name),
            _rounded_alike(values),
            axis=measure_axis(overview, place).encoded(),
            doubted=list(overview.doubted(measure)),
            sign=measure.sign,
        )
    columns["note"] = column("note", _notes(overview, trials))
    told = (name for trial in trials for name in trial.params)
    for place, name in enumerate(dict.fromkeys([*overview.space, *told])):
        axis = axis_of(overview.space[name]) if name in overview.space else None
        cells = [cell_of(t.params[name]) if name in t.params else None for t in trials]
        is_choice = axis is not None and "choices" in axis
        columns[f"param{place}"] = column(
            shown(name), cells if is_choice else _rounded_alike(cells), axis=axis
        )
    known = {measure.name for measure in overview.measures}
    extras = dict.fromkeys(name for trial in trials for name in trial.scores if name not in known)
    for place, name in enumerate(list(extras)[:MOST_EXTRAS]):
        cells = _rounded_alike([t.scores.get(name) for t in trials])
        columns[f"extra{place}"] = column(shown(name), cells)
    for place, (name, told_by_id) in enumerate(list(overview.attributes.items())[:MOST_EXTRAS]):
        cells = [None if (value := told_by_id[t.id]) is None else cell_of(value) for t in trials]
        columns[f"attribute{place}"] = column(shown(name), _rounded_alike(cells))
    steps = [t.reports[-1][0] if t.reports else None for t in trials]
    columns |= {
        "step": column("last step", steps, axis=_step_axis(overview, steps)),
        "report": column("last report", _rounded_alike(list(map(_last_report, trials)))),
        "worker": column("worker", [t.worker and shown(t.worker) for t in trials]),
        "duration": column("duration", list(map(_duration, trials))),
        "error": column("error", [t.error and t.error.strip()[-longest_error:] for t in trials]),
    }
    return {
        key: found
        for key, found in columns.items()
        if key == "id" or found.get("axis") or any(cell is not None for cell in found["cells"])
    }


def value_of(trial: Trial, name: str, place: int) -> float | None:
    return trial.scores.get(name) if place else trial.score


def measure_axis(overview: Overview, place: int) -> NumberAxis:
    name = overview.measures[place].name
    values = [v for trial in overview.scored if (v := value_of(trial, name, place)) is not None]
    estimates = [member.scores.get(name, member.score) for member in overview.front]
    return NumberAxis.for_scores(values or [0.0], estimates)


def _step_axis(overview: Overview, steps: list[float | None]) -> dict[str, Any] | None:
    """Only stopped runs make it worth showing."""
    known = [step for step in steps if step is not None]
    if not (known and overview.stopped):
        return None
    return NumberAxis(min(known), max(known), whole=max(known) > 2).encoded()


def _notes(overview: Overview, trials: Sequence[Trial]) -> list[str | None]:
    """A line each: what the trial is to the study, and why it is doubted."""
    notes = defaultdict(list)
    for number in overview.picked:
        notes[number].append("on the front" if overview.is_front else "pick")
    for number in overview.baseline_ids:
        notes[number].append("baseline")
    for cause in causes_of(overview):
        for suspect in {suspect.trial_id: suspect for suspect in cause.suspects[::-1]}.values():
            what = "suspect report" if is_spike(suspect) else "suspect"
            measure = f" {brief(suspect.measure)}" if suspect.measure else ""
            notes[suspect.trial_id].append(
                f"{what}{measure}: {shown(suspect.reason)}; about {suspect.expected:.3g} expected"
            )
    for trial in trials:
        if broken := overview.broken_limits.get(trial.id):
            notes[trial.id].append(f"breaks a limit: {', '.join(map(brief, broken))}")
        notes[trial.id] += ["retest"] * trial.is_retest
        notes[trial.id] += ["earlier space"] * (trial.id in overview.outside)
    return ["\n".join(notes[trial.id]) or None for trial in trials]


def _last_report(trial: Trial) -> float | None:
    """Where no score stands for it."""
    return trial.reports[-1][1] if trial.reports and trial.score is None else None


def _duration(trial: Trial) -> float | None:
    """A result that was added has none."""
    if trial.started is None or trial.ended is None or trial.ended <= trial.started:
        return None
    return rounded(trial.ended - trial.started, 3)


def _rounded_alike(cells: list[Any]) -> list[Any]:
    """With more digits where the values agree in their leading ones."""
    numbers = [cell / 2 for cell in cells if isinstance(cell, float)]
    if not numbers:
        return cells
    low, high = np.quantile(numbers, [0.25, 0.75], method="nearest").tolist()
    shared = math.log10(max(abs(low), abs(high)) / (high - low)) if high > low else 9
    digits = DIGITS + max(int(shared), 0)
    return [rounded(cell, digits) if isinstance(cell, float) else cell for cell in cells]


def rounded(value: float, digits: int = DIGITS) -> float:
    shorter = float(f"{value:.{digits}g}")
    return shorter if math.isfinite(shorter) else value
