"""Follows a running trial's reports, for the pruner."""

from __future__ import annotations

import math

from optuna import Study
from optuna.trial import FrozenTrial, TrialState

import robusttune as rt
from robusttune.from_optuna.curves import MOST_REPORTS
from robusttune.from_optuna.trials import all_trials, reports_of, worker_of

FEWEST_COMPLETE = 5  # trials, which show for how long an honest run may report NaN


def has_diverged(study: Study, trial: FrozenTrial, warmup: int) -> bool:
    """Its latest report is no number. Without a `warmup`, the complete trials say for how long a
    run may have had none at all, as before its first episode ends."""
    values, step = trial.intermediate_values, trial.last_step
    if step is None or math.isfinite(values[step]) or 0 < warmup >= step:
        return False
    if warmup or any(map(math.isfinite, values.values())):
        return True
    complete = (t for t in all_trials(study) if t.state == TrialState.COMPLETE)
    blanks = [_blank_start(other) for other in complete if other.intermediate_values]
    return len(blanks) >= FEWEST_COMPLETE and len(values) > 2 * max(blanks)


def _blank_start(trial: FrozenTrial) -> int:
    values = (value for _, value in sorted(trial.intermediate_values.items()))
    return next((count for count, value in enumerate(values) if math.isfinite(value)), 0)


class Feed:
    """Hands a running trial's new reports to the tuner."""

    def __init__(self, tuner: rt.Tuner, asked: rt.Trial) -> None:
        self._tuner, self.asked, self._steps = tuner, asked, tuner.steps or 0
        self._count, self._last, self._goes_on = 0, -1, True

    def goes_on(self, trial: FrozenTrial) -> bool:
        """The last step is left to `finish`, since the objective may return another value."""
        values = trial.intermediate_values
        if len(values) == self._count + 1 and (newest := next(reversed(values))) > self._last:
            news = [newest]
        else:
            news = sorted(step for step in values if step > self._last)
        self._count = len(values)
        for step in news if self._count <= MOST_REPORTS else ():
            if self._goes_on and step < self._steps and math.isfinite(values[step]):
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
        if trial.state == TrialState.PRUNED or len(left) > 1:
            return False
        if left == [(self._steps, score)]:
            self._tuner.tell_step(self.asked, *left[0], worker=worker_of(trial))
        elif left and (left[0][0] >= self._steps or not self.goes_on(trial)):
            return False
        else:
            self._tuner.tell(self.asked, score, worker=worker_of(trial))
        return True
