"""Early stopping for one study. It follows the history only when asked, so loading is quick."""

from __future__ import annotations

import math

from robusttune.common.blas import single_threaded
from robusttune.common.randomness import uniform
from robusttune.engine.curves.reports import WINDOW, reading, slope_of
from robusttune.engine.stopping.answer import Finals, StoppingAnswer
from robusttune.engine.stopping.outlook import Outlook, gate_of
from robusttune.engine.stopping.rule import Passage, Verdict, judge
from robusttune.engine.stopping.runs import Runs
from robusttune.engine.stopping.surface import Surface
from robusttune.engine.stopping.table import Table
from robusttune.engine.stopping.warp import LARGEST
from robusttune.engine.surrogate.fits import Fit
from robusttune.engine.surrogate.kernel import Kernel
from robusttune.settings import Settings
from robusttune.storage.history import OUTSIDE, History, Record

PATIENCE = 0.6  # over √n: the chance that trial n draws the patient rule


class Stopper:
    def __init__(self, settings: Settings, history: History) -> None:
        assert settings.steps
        self._settings, self._history, self.steps = settings, history, settings.steps
        self._start_over()

    def _start_over(self) -> None:
        self._runs = Runs(self._settings, self._history)
        self._finals = Finals(self._settings, self._history)
        self._outlook: Outlook | None = None
        self._kernel: tuple[int, Kernel] | None = None
        self._counted = 0

    def outlook(self) -> Outlook | None:
        """None until a run has reported its way to the end."""
        if self._runs.is_outdated():
            self._start_over()
        runs = self._runs
        runs.catch_up()
        if runs.has_curve and len(runs.settled) > self._counted:
            with single_threaded():
                fit = runs.early.fit()
                self._outlook = Outlook(
                    runs, self._history.points, fit.levels, self._kernel_for(fit)
                )
            self._counted = len(runs.settled)
        return self._outlook

    def answer(self) -> StoppingAnswer | None:
        outlook = self.outlook()
        return self._finals.answer(outlook) if outlook else None

    def judge(self, number: int, step: float, score: float, worker: str | None) -> Verdict:
        """For a report that is not in the history yet."""
        record = self._history.records[number]
        since = record.steps[-1] if len(record.steps) > 1 else -math.inf
        passed = [place for place, rung in enumerate(self._runs.rungs) if since < rung <= step]
        is_due = record.steps and passed and record.config != OUTSIDE
        if not (is_due and (outlook := self.outlook())):
            return Verdict.GO_ON
        runs, rung, level = outlook.runs, passed[-1], outlook.level_now(worker)
        latest = [*runs.window(record, len(record.steps)), self._settings.sign * score][-WINDOW:]
        window = [min(max(value, -LARGEST), LARGEST) - level for value in latest]
        previous = math.nan
        if passed[0] < rung:  # the report skipped a rung
            previous = reading(window)
        elif rung:
            previous = runs.reading_at(record, rung - 1) - level
        run = Passage(
            rung=rung,
            point=self._history.points[record.config],
            window=window,
            previous=previous,
            trend=reading(window) + self._rise_ahead(number, record, step, score),
            role=record.role if record.config in runs.by_config else None,
            earlier=runs.by_config.get(record.config, []),
            may_repeat=self._settings.retests,
        )
        return judge(outlook, run)

    def _rise_ahead(self, number: int, record: Record, step: float, score: float) -> float:
        """As RMEL draws a layer, a few runs draw a rule that tolerates a poor start: they go on
        while their trend would win. That is how the forecast hears of slow starters."""
        if uniform(self._settings.seed, number, b"patience") * math.sqrt(number + 1) > PATIENCE:
            return -math.inf
        half = len(record.steps) // 2 if len(record.steps) > 3 else 0
        stride = 1 + half // (2 * WINDOW)
        steps, scores = [*record.steps[half::stride], step], [*record.scores[half::stride], score]
        return self._settings.sign * slope_of(steps, scores) * (self.steps - step)

    def _kernel_for(self, fit: Fit) -> Kernel:
        """Refitted with the early model, on the runs that it has, as they stood at the gate."""
        if not self._kernel or self._kernel[0] != fit.size:
            kernel = fit.model.kernel
            runs = [run for run in self._runs.settled if run.row < fit.size and not run.to_check]
            if len(runs) > 1:
                table = Table(runs, fit.levels, self._history.points)
                rewards = table.rewards_up_to(gate_of(self._runs))
                kernel = Surface(kernel, table.points, rewards).fitted_kernel()
            self._kernel = fit.size, kernel
        return self._kernel[1]
