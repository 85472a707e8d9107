"""What was not taken as told: workers, shifts, and suspect scores by cause."""

from __future__ import annotations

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
from robusttune.report.commands import retract_trials, retract_worker
from robusttune.report.overview import Overview, is_spike
from robusttune.report.tables import card_row, card_table
from robusttune.results import Suspect

MOST_CAUSES, ROWS_OF_A_CAUSE = 12, 3
LEAST_TRUST = 0.5  # A worker with less is called unreliable.
SPIKES = "Single reports that stick out of their curves"


class Cause(NamedTuple):
    title: str
    suspects: list[Suspect]
    worker: str | None = None  # It is set if the cause is that this worker is unreliable.

    @property
    def trial_ids(self) -> list[int]:
        return sorted({suspect.trial_id for suspect in self.suspects})


def causes_of(overview: Overview) -> list[Cause]:
    """The one with the worst suspect first. Each unreliable worker is one, even with no suspect."""
    signs = {measure.name: measure.sign for measure in overview.measures}
    unreliable = {
        name: Cause(f"From the unreliable worker {shown(name)}", [], name)
        for name, worker in overview.workers.items()
        if worker.trust < LEAST_TRUST and worker.n_scores
    }
    causes: dict[tuple[str, str | None], Cause] = {}
    for suspect in overview.suspects:
        worker = overview.by_id[suspect.trial_id].worker
        sign = signs.get(suspect.measure or "", overview.measures[0].sign)
        if is_spike(suspect):
            cause = Cause(SPIKES, [])
        elif suspect.kind == "outage":
            cause = Cause(suspect.reason.capitalize(), [])
        elif worker in unreliable:
            cause = unreliable[worker]
        elif sign * suspect.score > sign * suspect.expected:
            cause = Cause("Too good to be true", [])
        else:
            cause = Cause("Unstable runs: diverged, crashed or tampered with", [])
        causes.setdefault((cause.title, cause.worker), cause).suspects.append(suspect)
    return [*causes.values(), *(cause for cause in unreliable.values() if not cause.suspects)]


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
            bar(worker.trust, "low" * (worker.trust < LEAST_TRUST)),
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
    parts = [tag("h3", cause.title, f" ({len(cause.suspects):,})" * bool(cause.suspects))]
    if cause.suspects:
        parts += [
            card_table(header, (card_row(header, row) for row in rows)),
            tag("button", "Show all in the table", type="button", data_cause=cause.title),
        ]
    if cause.title == SPIKES:
        parts.append(note("Such a report decides nothing, so its trial need not be withdrawn."))
    elif not overview.columns and cause.worker is None:
        parts.append(retract_trials(overview, place, cause.trial_ids))
    elif not overview.columns and cause.worker is not None:
        count = counted(overview.workers[cause.worker].n_scores, "score")
        parts += [
            note(
                f"This withdraws every trial of that worker ({count}), since a false score can "
                "also look plausible."
            ),
            retract_worker(overview, place, cause.worker),
        ]
    key = crc32(cause.title.encode(errors="replace"))
    return tag("div", *parts, class_="cause", id=f"cause-{key:x}")


def _named(measure: str | None, value: float) -> str:
    return f"{brief(measure)}: {shown(value)}" if measure else shown(value)
