"""Turns a report into the event that it causes, or says why it cannot be taken."""

from __future__ import annotations

import time
from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise

from robusttune.engine.curves.reports import MOST_REPORTS, WINDOW, final_score, last_miss
from robusttune.engine.stopping.rule import Verdict
from robusttune.engine.stopping.stopper import Stopper
from robusttune.storage.events import Reported, Stopped, Told
from robusttune.storage.history import History, Record


def is_repeat(number: int, record: Record, step: float, score: float | None, steps: int) -> bool:
    """Raises ValueError unless the report is a new one that can be taken, or one made before."""
    if record.state == "retracted":
        raise ValueError(f"trial {number} was retracted, and takes no more reports")
    if step > steps:
        raise ValueError(f"step {step} is past the end: a full run has steps={steps}")
    place = bisect_left(record.steps, step)
    is_known = place < len(record.steps) and record.steps[place] == step
    if is_known or getattr(record.ending, "step", None) == step:
        earlier = record.scores[place] if is_known else None
        if earlier != score:
            raise ValueError(
                f"trial {number} already has {'a failure' if earlier is None else earlier} at "
                f"step {step}, so it cannot get {'a failure' if score is None else score}"
            )
        return True
    if place < len(record.steps):
        raise ValueError(
            f"step {step} goes back: trial {number} has already reported step {record.steps[-1]}"
        )
    if record.ending:
        raise ValueError(f"trial {number} is {record.state}, and takes no more reports")
    if len(record.steps) >= MOST_REPORTS:
        raise ValueError(
            f"trial {number} has reached the limit of {MOST_REPORTS:,} reports; report less often"
        )
    return False


def check_curve(
    steps: Sequence[float], stopped: bool, score: float | None, full: int | None
) -> None:
    """Of a run that is added whole."""
    if stopped and (score is not None or not steps):
        raise ValueError("a stopped run has reports, and no score")
    if not steps:
        return
    if not full:
        raise ValueError("reports need a study with steps=, the length of a full run")
    if len(steps) > MOST_REPORTS:
        raise ValueError(f"{len(steps):,} reports are above the limit of {MOST_REPORTS:,}")
    for step, later in pairwise(steps):
        if later <= step:
            raise ValueError(f"step {later} goes back: it follows step {step}")
    if steps[-1] > full:
        raise ValueError(f"step {steps[-1]} is past the end: a full run has steps={full}")


def counted_score(
    history: History, steps: Sequence[float], reports: Sequence[float], score: float | None
) -> float | None:
    """A score that only repeats the last report is read in the light of those before it."""
    if reports and score == reports[-1]:
        return final_score(steps, reports, _usual_misses(history))
    return score


def event_for(
    history: History,
    stopper: Stopper,
    number: int,
    step: float,
    score: float | None,
    worker: str | None,
    lease: float,
) -> Reported | Stopped | Told:
    record, now = history.records[number], time.time()
    if score is None:
        error = f"the report at step {step} was not a finite number"
        return Told(number, None, worker, error, now, step)
    if step == stopper.steps:
        final = counted_score(history, [*record.steps, step], [*record.scores, score], score)
        return Told(number, final, worker, None, now, step, score)
    verdict = stopper.judge(number, step, score, worker)
    if verdict is Verdict.GO_ON:
        return Reported(number, step, score, now + lease)
    return Stopped(number, step, score, worker, now, to_check=verdict is Verdict.CHECK)


def _usual_misses(history: History) -> list[float]:
    """By how much the last reports of the latest complete runs missed their trends."""
    misses: list[float] = []
    for event in reversed(history.endings):
        record = history.records[event.trial]
        if record.state == "complete" and len(record.steps) >= WINDOW - 1:
            misses.append(last_miss(record.steps, record.scores)[0])
            if len(misses) == WINDOW:
                break
    return misses
