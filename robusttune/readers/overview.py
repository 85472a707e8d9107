"""Results from elsewhere as the page shows them: by row, and with the runs that are not judged."""

from __future__ import annotations

from dataclasses import replace

from robusttune.readers.replayed import Replayed
from robusttune.report.overview import Overview, Replay, Sample
from robusttune.results import InfeasibleError, Trial


def overview_of_replayed(replayed: Replayed) -> Overview:
    study = replayed.tuner._study
    replay = Replay(replayed.name, study.first_settings).follow(study.history.events)
    return by_row(replay.overview(), replayed)


def by_row(found: Overview, replayed: Replayed) -> Overview:
    """From the terms of its tuner."""
    rows = replayed.rows
    why_no_front = found.why_no_front
    if isinstance(why_no_front, InfeasibleError):
        why_no_front = replayed.infeasible(why_no_front)
    trials, baseline_ids = _oldest_first(replayed), {rows[number] for number in found.baseline_ids}
    by_id = {trial.id: trial for trial in trials}
    believed = ((rows[sample.trial_id], sample.score) for sample in found.believed)
    return replace(
        found,
        space=replayed.space,
        trials=trials,
        baseline=next((trial.params for trial in trials if trial.id in baseline_ids), None),
        baseline_ids=baseline_ids,
        outside={rows[number] for number in found.outside},
        front=list(map(replayed.translated, found.front)),
        why_no_front=why_no_front,
        runners_up=list(map(replayed.translated, found.runners_up)),
        milestones=[then._replace(trial_id=rows[then.trial_id]) for then in found.milestones],
        suspects=replayed.own_suspects(found.suspects),
        shifts=replayed.by_row(found.shifts),
        believed=[Sample(row, by_id[row].params, score) for row, score in believed],
        attributes=replayed.attributes(),
        unit="trial" if replayed.table.name else "row",
        warnings=replayed.warnings,
        columns=replayed.columns,
    )


def _oldest_first(replayed: Replayed) -> list[Trial]:
    trials, rows = replayed.trials, replayed.rows
    for row, (start, seconds) in replayed.times().items():
        trials[row].started, trials[row].ended = start, start + seconds
    if rows == sorted(rows):
        return trials
    return [trials[row] for row in dict.fromkeys([*rows, *range(len(trials))])]
