"""Which reports a trial can take, and which one is its last."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise

from robusttune.measures import Values
from robusttune.settings import Settings
from robusttune.storage.events import Told
from robusttune.storage.history import Record

MOST_REPORTS = 100_000  # of one trial


def ends_from_0(record: Record, step: float, steps: int) -> bool:
    """Whether a run that counts from 0 has made all its steps, as in `range(steps)`."""
    stride = step - record.steps[-1] if record.steps else 1
    return (record.counts_from_0 or not step) and step + stride >= steps


def may_go_on(record: Record, steps: int | None) -> bool:
    """It is open, or it was only taken to have ended: it may yet report `steps` itself."""
    ending = record.ending
    if isinstance(ending, Told) and ending.step is not None and record.state == "complete":
        return ending.step < (steps or 0)
    return not ending and record.state != "retracted"


def is_told_again(
    record: Record, score: float | None, named: Values | None, keeps_best: bool
) -> bool:
    """A loop may well `tell` its last report, or its best, after `tell_step` has ended the run."""
    if not record.ending:
        return False
    is_reported = score is not None and getattr(record.ending, "report", None) == score
    reported = record.reported[-1:]
    if keeps_best and record.state != "failed" and record.score in (None, *record.scores):
        is_reported, reported = score in record.scores, record.reported
    return (is_reported or record.score == score) and named in (None, record.measures, *reported)


def is_repeat(
    number: int,
    record: Record,
    step: float,
    score: float | None,
    named: Values | None,
    settings: Settings,
) -> bool:
    """Raises ValueError unless the report is a new one that can be taken, or one made before."""
    steps = settings.steps or 0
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
        told = record.reported[place] if is_known and record.reported else None
        if told and named and told != named:
            raise ValueError(
                f"trial {number} already has {told} at step {step}, so it cannot get {named}"
            )
        return True
    if score is None and settings.is_warming_up(step) and step < record.last_step:
        return True  # such a report is not kept
    if place < len(record.steps):
        raise ValueError(
            f"step {step} goes back: trial {number} has already reported step {record.steps[-1]}"
        )
    if not may_go_on(record, steps):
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
