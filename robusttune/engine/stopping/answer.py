"""The answer where runs are stopped: the usual one, on the final scores that no retest disputes."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace

from robusttune.common.blas import single_threaded
from robusttune.engine.answer import changes
from robusttune.engine.answer.answer import Answer
from robusttune.engine.answer.interval import Estimate
from robusttune.engine.observations import ScoreLog
from robusttune.engine.stopping.outlook import Outlook
from robusttune.engine.stopping.suspects import false_reports, false_runs
from robusttune.engine.surrogate.fits import Fits
from robusttune.engine.surrogate.model import Model
from robusttune.results import Shift, Suspect, Worker
from robusttune.settings import Settings
from robusttune.storage.history import History

ALL_DISPUTED = "Retests trail every run that reached the end, so the pick is not confirmed."


class Finals:
    """The log of final scores is made anew only if an earlier entry changes."""

    def __init__(self, settings: Settings, history: History) -> None:
        self._settings, self._history = settings, history
        self._entries: list[tuple[int, float]] = []
        self._fits = self._new_fits()
        self._plain = Answer(self._fits, settings.sign)

    def answer(self, outlook: Outlook) -> StoppingAnswer:
        ended = [run for run in outlook.runs.settled if not run.is_stopped]
        believed = [run for run in ended if run not in outlook.disputes.doubted]
        current = [run for run in believed if run.row >= outlook.levels.first_row]
        counted = next(
            runs for runs in (current, believed, ended) if any(r.is_complete for r in runs)
        )
        entries = [(run.trial, run.readings[-1] - outlook.level_of(run)) for run in counted]
        if entries != self._entries:
            if entries[: len(self._entries)] != self._entries:
                self._fits = self._new_fits()
            for trial, value in entries[len(self._fits.log) :]:
                record = self._history.records[trial]
                value = value if math.isfinite(value) else math.nan
                self._fits.log.append(trial, record.config, record.worker, value)
            self._entries, self._plain = entries, Answer(self._fits, self._settings.sign)
        return StoppingAnswer(self._plain, outlook, self._history, is_disputed=counted is ended)

    def _new_fits(self) -> Fits:
        return Fits(self._settings.space, ScoreLog(self._history.points), stepwise=False)


class StoppingAnswer(Answer):
    """Offsets and shifts come from the first readings, of which there are far more."""

    def __init__(
        self, plain: Answer, outlook: Outlook, history: History, is_disputed: bool
    ) -> None:
        super().__init__(plain._fits, plain._sign)
        self.ranking, self._fit = plain.ranking, plain._fit
        self._outlook, self._history, self._is_disputed = outlook, history, is_disputed
        self._early, self._levels = outlook.runs.early.log, outlook.levels

    def estimate(self, group: int) -> Estimate:
        level = changes.current_level(self._early, self._levels)
        return Estimate(*(value + level for value in super().estimate(group)))

    def broadest_model(self) -> Model:
        with single_threaded():
            return self._outlook.runs.early.model()

    def warnings(self) -> tuple[str, ...]:
        """Only the best runs reach the end, so a rise of their scores is no change of level."""
        return (ALL_DISPUTED,) if self._is_disputed else ()

    def suspects(self) -> list[Suspect]:
        reports = false_reports(self._history, self._outlook.table.warp.lead, self._sign)
        return sorted(self._suspect_runs(), key=lambda found: -found.probability) + reports

    def workers(self) -> dict[str, Worker]:
        records = self._history.records
        counts = Counter(r.worker for r in records if r.state in ("complete", "stopped"))
        false = Counter(records[suspect.trial_id].worker for suspect in self._suspect_runs())
        offsets = changes.worker_offsets(self._early, self._levels, self._sign)
        late = {name: worker.offset for name, worker in super().workers().items()}
        return {
            name: Worker(
                trust=1 - false[name] / (count + 1),
                n_scores=count,
                offset=offsets.get(self._early.worker_names.get(name, -1), 0.0) + late.get(name, 0),
            )
            for name, count in counts.items()
            if name is not None
        }

    def shifts(self) -> list[Shift]:
        return changes.shifts(self._early, self._levels, self._sign) or super().shifts()

    def _suspect_runs(self) -> list[Suspect]:
        found = {s.trial_id: s for s in false_runs(self._outlook, self._history, self._sign)}
        for suspect in super().suspects():
            record, gap = self._history.records[suspect.trial_id], suspect.score - suspect.expected
            assert record.score is not None
            # Without a retest, a poor final score is vouched for by the reports that led up to it.
            is_open = record.config in self._outlook.runs.repeated or self._sign * gap > 0
            if is_open and abs(gap) > self._outlook.disputes.widest:
                as_told = replace(suspect, score=record.score, expected=record.score - gap)
                found.setdefault(suspect.trial_id, as_told)
        return list(found.values())
