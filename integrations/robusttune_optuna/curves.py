"""An Optuna trial's reports, into a tuner that has `steps`."""

from __future__ import annotations

from typing import Any

from optuna.trial import FrozenTrial, TrialState

import robusttune as rt
from robusttune_optuna.trials import has_diverged, reports_of, worker_of


def curve_of(trial: FrozenTrial, steps: int) -> dict[str, Any]:
    """For `Tuner.add`. A trial that was pruned without a usable report has failed."""
    reports = [(step, score) for step, score in reports_of(trial) if step <= steps]
    stopped = trial.state == TrialState.PRUNED and bool(reports) and not has_diverged(trial)
    return {"reports": reports, "stopped": stopped}


class Feed:
    """Hands a running trial's new reports to the tuner."""

    def __init__(self, tuner: rt.Tuner, asked: rt.Trial) -> None:
        self._tuner, self.asked = tuner, asked
        self._count, self._last, self._goes_on = 0, -1, True

    def goes_on(self, trial: FrozenTrial) -> bool:
        """The last step is left to `finish`, since the objective may return another value."""
        values = trial.intermediate_values
        if len(values) == self._count + 1 and (newest := next(reversed(values))) > self._last:
            news = [newest]
        else:
            news = sorted(step for step in values if step > self._last)
        self._count = len(values)
        for step in news:
            if self._goes_on and step < (self._tuner.steps or 0):
                self._last = step
                self._goes_on = self._tuner.tell_step(
                    self.asked, step, values[step], worker=worker_of(trial)
                )
        return self._goes_on

    def finish(self, trial: FrozenTrial, score: float | None) -> bool:
        """False if the trial did not end as the tuner meant it to."""
        if not self._goes_on:
            return trial.state != TrialState.COMPLETE
        left = [pair for pair in reports_of(trial) if pair[0] > self._last]
        if trial.state == TrialState.PRUNED or (left and left != [(self._tuner.steps, score)]):
            return False
        if left:
            self._tuner.tell_step(self.asked, *left[0], worker=worker_of(trial))
        else:
            self._tuner.tell(self.asked, score, worker=worker_of(trial))
        return True
