"""Runs that their retests contradict, and single reports that stick out of their curves."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from robusttune.engine.curves.reports import WILD, WINDOW, passing, spikes
from robusttune.engine.stopping.outlook import Outlook
from robusttune.engine.stopping.warp import LARGEST
from robusttune.results import ONE_REPORT, Suspect
from robusttune.storage.history import History, Record

# Not computed: these only rank a run that is outvoted above one that a single retest disputes.
OUTVOTED, DISPUTED = 0.95, 0.75


def false_runs(outlook: Outlook, history: History, sign: float) -> Iterator[Suspect]:
    """One word against another accuses nobody, until the study has shown lies."""
    disputes, rungs = outlook.disputes, outlook.runs.rungs
    for run, ((rung, gap), is_settled) in disputes.doubted.items():
        record = history.records[run.trial]
        is_clear = abs(gap) > disputes.widest and (is_settled or disputes.has_lies)
        if not is_clear or record.state == "failed":
            continue
        step, score, where = None, record.score, ""
        if rung < len(rungs) and record.steps:
            place = min(passing(record.steps, rungs[rung]), len(record.steps)) - 1
            where = f" by step {record.steps[place]}"
            if score is None:
                step, score = record.steps[place], record.scores[place]
        assert score is not None
        reason = (
            f"{'better' if gap > 0 else 'worse'}{where} than the other "
            f"{'runs' if is_settled else 'run'} of its configuration"
        )
        probability = OUTVOTED if is_settled else DISPUTED
        yield Suspect(run.trial, score, score - sign * gap, probability, reason, step)


def false_reports(history: History, lead: float, sign: float) -> list[Suspect]:
    """Worst first; among equals, flattering ones."""
    found = [
        suspect
        for number, record in enumerate(history.records)
        if len(record.steps) > 3 and record.state != "retracted"
        for suspect in _spikes_of(number, record, lead, sign)
    ]
    return sorted(found, key=lambda s: (-s.probability, sign * (s.expected - s.score)))


def _spikes_of(number: int, record: Record, lead: float, sign: float) -> Iterator[Suspect]:
    """A spike is far beyond the run's usual moves, and as large as the leaders' lead."""
    scores = np.clip(record.scores, -LARGEST, LARGEST)
    expected, heights = spikes(scores)
    moves = np.sort(np.abs(np.diff(scores)))
    usual = moves[(len(moves) - 1) // 2] if len(moves) > WINDOW else 0.0
    least = max(WILD * usual, lead)
    heights[-1] = 0  # nothing follows it, so only `final_score` can judge it
    if record.score is not None and getattr(record.ending, "report", None) is not None:
        expected[-1], heights[-1] = record.score, abs(record.score - scores[-1])
    for place in np.flatnonzero(heights > least).tolist():
        step, score = record.steps[place], record.scores[place]
        side = "better" if sign * (score - expected[place]) > 0 else "worse"
        yield Suspect(
            trial_id=number,
            score=score,
            expected=float(expected[place]),
            probability=round(min(float(1 - least / heights[place] / 2 + 0.01), 0.99), 2),
            reason=f"{ONE_REPORT} {step} is far {side} than those around it",
            step=step,
        )
