"""Turns a result or a report into the event that records it, or refuses it.

These functions change nothing. Where one returns None, the call only repeats an earlier one.
"""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any

from robusttune.engine.stopping import Verdict
from robusttune.engine.study import Study
from robusttune.measures import Values, split, split_reports
from robusttune.storage.events import Added, Noted, Reported, Stopped, Told
from robusttune.storage.history import AS_GIVEN, Record
from robusttune.storage.reports import (
    check_curve,
    ends_from_0,
    is_repeat,
    is_told_again,
    may_go_on,
)

Checked = float | Values | None  # a result, as `as_result` returns it


def event_for_result(
    study: Study, number: int, result: Checked, *, worker: str | None, error: str | None
) -> Told | None:
    settings, record = study.settings, study.history.records[number]
    score, measures = split(result, settings.measures)
    if is_told_again(record, score, measures, settings.run_score == "best"):
        return None
    if not may_go_on(record, settings.steps):
        raise ValueError(_why_closed(number, record, result))
    curve = record.steps, record.scores, record.reported
    score, measures = study.run_result(*curve, score, measures)
    return Told(
        trial=number,
        score=score,
        worker=record.worker if worker is None else worker,
        error=error,
        time=time.time(),
        measures=measures,
    )


def note_for(
    study: Study,
    number: int,
    result: Checked,
    *,
    cost: float | None = None,
    stderr: float | None = None,
) -> Noted | None:
    """A dict of measures may hold both too. Its "cost" counts only towards a `total_cost`."""
    if isinstance(result, dict):
        named = {name: value for name, value in result.items() if value is not None and value >= 0}
        stderr = named.get("stderr") if stderr is None else stderr
        cost = named.get("cost") if cost is None and study.settings.total_cost else cost
    news = {"cost": cost, "stderr": stderr}
    for record in study.history.records[number : number + 1]:
        for name, value in news.items():
            if value is not None and (known := getattr(record, name)) is not None:
                if known != value and not may_go_on(record, study.settings.steps):
                    raise ValueError(f"trial {number} already has the {name} {known}, not {value}")
                news[name] = None if known == value else value
    return Noted(trial=number, **news) if set(news.values()) != {None} else None


def _why_closed(number: int, record: Record, result: Checked) -> str:
    if record.state == "retracted":
        return f"trial {number} was retracted; use add() for a new result"
    if record.state == "stopped":
        return (
            f"trial {number} was stopped at step {record.last_step}, so it has no score; "
            "to record a run that went on, add() its result"
        )
    earlier = "a failure" if record.score is None else f"the score {record.score}"
    earlier = f"the result {record.measures}" if record.measures else earlier
    return (
        f"trial {number} already has {earlier}, so it cannot get {result}; "
        "to correct it, retract() the trial and add() the result"
    )


def event_for_report(
    study: Study, number: int, step: float, result: Checked, *, worker: str | None, lease: float
) -> Reported | Told | Stopped | None:
    settings, record = study.settings, study.history.records[number]
    if not (steps := settings.steps):
        raise ValueError("tell_step needs a study with steps=, the length of a full run")
    score, named = split(result, settings.measures)
    if is_repeat(number, record, step, score, named, settings):
        return None
    worker, now = record.worker if worker is None else worker, time.time()
    if score is None and settings.is_warming_up(step):
        return Reported(trial=number, step=step, report=None, deadline=now + lease)
    if score is None:
        error = f"the report at step {step} was not a finite number"
        error += "; if every run starts so, give a warmup" * (not record.steps)
        return Told(
            trial=number,
            score=None,
            worker=worker,
            error=error,
            time=now,
            step=step,
            measures=named,
        )
    may_end_early = not study.history.reports_both_ends(steps)
    if step == steps or (may_end_early and ends_from_0(record, step, steps)):
        curve = [*record.steps, step], [*record.scores, score], [*record.reported, named]
        final, measures = study.run_result(*curve, score, named)
        return Told(
            trial=number,
            score=final,
            worker=worker,
            time=now,
            step=step,
            report=score,
            measures=measures,
            reported=None if named == measures else named,
        )
    named = named if named and len(named) > 1 else None
    verdict = study.verdict(number, step, score, named, worker)
    if verdict is Verdict.GO_ON:
        return Reported(trial=number, step=step, report=score, deadline=now + lease, reported=named)
    return Stopped(
        trial=number,
        step=step,
        report=score,
        worker=worker,
        time=now,
        to_check=verdict is Verdict.CHECK,
        reported=named,
    )


def event_for_run(
    study: Study,
    params: Mapping[str, Any],
    result: Checked,
    *,
    worker: str | None,
    key: str | None,
    reports: list[tuple[float, Checked]],
    stopped: bool,
) -> Added:
    """The run was made elsewhere, and comes whole."""
    settings = study.settings
    score, measures = split(result, settings.measures)
    steps, scores, named = split_reports(reports, settings.measures, settings.is_warming_up)
    codes = AS_GIVEN if study.is_outside_baseline(params) else settings.space.codes_of(params)
    check_curve(steps, stopped, score, settings.steps)
    score, measures = study.run_result(steps, scores, named or (), score, measures)
    return Added(
        trial=len(study.history.records),
        codes=codes,
        worker=worker,
        score=score,
        key=key,
        time=time.time(),
        steps=steps,
        reports=scores,
        stopped=stopped,
        measures=measures,
        reported=named,
    )
