"""What was not taken as told: workers, shifts, and suspect scores by cause."""

from __future__ import annotations

import shlex
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from zlib import crc32

from robusttune.common.markup import (
    MOST_ROWS,
    Markup,
    bar,
    brief,
    counted,
    left_out,
    listed,
    note,
    shown,
    table,
    tag,
)
from robusttune.report.overview import Overview, is_spike
from robusttune.results import Suspect

MOST_CAUSES, ROWS_OF_A_CAUSE, MOST_IN_A_COMMAND = 12, 3, 1000
SPIKES = "Single reports that stick out of their curves"


class Cause(NamedTuple):
    title: str
    suspects: list[Suspect]

    @property
    def trial_ids(self) -> list[int]:
        return sorted({suspect.trial_id for suspect in self.suspects})


def causes_of(overview: Overview) -> list[Cause]:
    """The one with the worst suspect first."""
    signs = {measure.name: measure.sign for measure in overview.measures}
    groups = defaultdict(list)
    for suspect in overview.suspects:
        worker = overview.by_id[suspect.trial_id].worker or ""
        sign = signs.get(suspect.measure or "", overview.measures[0].sign)
        if is_spike(suspect):
            title = SPIKES
        elif suspect.kind == "outage":
            title = suspect.reason.capitalize()
        elif worker in overview.workers and overview.workers[worker].trust < 0.5:
            title = f"From the unreliable worker {shown(worker)}"
        elif sign * suspect.score > sign * suspect.expected:
            title = "Too good to be true"
        else:
            title = "Unstable runs: diverged, crashed or tampered with"
        groups[title].append(suspect)
    return [Cause(*group) for group in groups.items()]


def suspects(overview: Overview, place: str | None) -> list[Markup]:
    """`place` is the study's file or server, if it has one."""
    if overview.pending == "answer" or not (overview.scored or overview.suspects):
        return []
    if not (causes := causes_of(overview)):
        return [note("No score is suspect.")]
    remedy = "Retract those that you know to be false." * (not overview.columns)
    return [
        note(f"They already count for little. {remedy}"),
        *(_cause(overview, cause, place) for cause in causes[:MOST_CAUSES]),
        left_out(len(causes), MOST_CAUSES),
    ]


def workers(overview: Overview) -> list[Markup]:
    if not overview.workers:
        return []
    rows = (
        (
            name,
            bar(worker.trust, "low" * (worker.trust < 0.5)),
            worker.n_scores,
            ", ".join(_named(*pair) for pair in worker.offsets.items()) or worker.offset or "–",
        )
        for name, worker in sorted(overview.workers.items(), key=lambda w: w[1].trust)[:MOST_ROWS]
    )
    return [
        table(("Worker", "Trust", "Scores", "Offset"), rows),
        left_out(len(overview.workers), MOST_ROWS),
        note(
            "Trust is the share of its scores that seem honest. An offset is how far it reads "
            "above the typical worker, and is corrected for."
        ),
    ]


def shifts(overview: Overview) -> list[Markup]:
    if not overview.shifts:
        return []
    rows = ((shift.trial_id, _named(shift.measure, shift.size)) for shift in overview.shifts)
    return [
        table((f"From {overview.unit}", "Size"), rows),
        note("The estimate is for the current level. The charts show scores as told."),
    ]


def place_of_file(path: Path) -> str:
    """Relative where it can be, so that a page that is passed on tells little of the machine."""
    here = Path.cwd().resolve()
    text = (path.relative_to(here) if path.is_relative_to(here) else path).as_posix()
    return f"./{text}" if text.startswith("-") else text


def _cause(overview: Overview, cause: Cause, place: str | None) -> Markup:
    rows = (
        (
            s.trial_id if s.step is None else f"{s.trial_id}, step {s.step:g}",
            _named(s.measure, s.score),
            s.expected,
            f"{s.probability:.0%}",
            overview.by_id[s.trial_id].worker or "–",
            listed(overview.by_id[s.trial_id].params),
        )
        for s in cause.suspects[:ROWS_OF_A_CAUSE]
    )
    header = overview.unit.title(), "Score", "Expected", "Chance false", "Worker", "Parameters"
    parts = [
        tag("h3", f"{cause.title} ({len(cause.suspects):,})"),
        table(header, rows),
        tag("button", "Show all in the table", type="button", data_cause=cause.title),
    ]
    if cause.title == SPIKES:
        parts.append(note("Such a report decides nothing, so its trial need not be withdrawn."))
    elif not overview.columns:
        numbers = cause.trial_ids
        command = _retraction(overview.name, place, numbers[:MOST_IN_A_COMMAND])
        parts.append(tag("pre", tag("code", command), class_="command"))
        if len(numbers) > MOST_IN_A_COMMAND:
            parts.append(note(f"That is the first {counted(MOST_IN_A_COMMAND, 'trial')}."))
    key = crc32(cause.title.encode(errors="replace"))
    return tag("div", *parts, class_="cause", id=f"cause-{key:x}")


def _retraction(name: str, place: str | None, numbers: Sequence[int]) -> str:
    if place is None:
        return f"for trial in {list(numbers)}: tuner.retract(trial)"
    return shlex.join(["robusttune", "retract", place, f"--name={name}", *map(str, numbers)])


def _named(measure: str | None, value: float) -> str:
    return f"{brief(measure)}: {shown(value)}" if measure else shown(value)
