"""Says early that a study's scores do not tell its configurations apart."""

from __future__ import annotations

import logging

from robusttune.optimize.ask_tell import AskTell

ENOUGH_CONFIGURATIONS = 5
EARLY_TRIALS = 30  # Later ones are not watched, since each look reads the whole study.

logger = logging.getLogger("robusttune")


class FirstScores:
    """Logs once if the first configurations all score the same, or none has a finite score.

    The study is never stopped for that, since a plateau can be honest.
    """

    def __init__(self, tuner: AskTell) -> None:
        self._tuner = tuner
        self._looks_left = EARLY_TRIALS - tuner._spending().trials

    def look(self) -> None:
        """Call this after a trial has ended."""
        if self._looks_left <= 0:
            return
        self._looks_left -= 1
        trials = self._tuner.trials
        complete = [trial for trial in trials if trial.state == "complete"]
        judged = complete or [trial for trial in trials if trial.state == "failed"]
        scores = {
            measure.name: {trial.scores.get(measure.name, trial.score) for trial in judged}
            for measure in self._tuner._measures
            if measure.is_objective
        }
        flat = [name for name, values in scores.items() if len(values) <= 1]
        count = len({repr(trial.params) for trial in judged})
        if (flat or not complete) and count < ENOUGH_CONFIGURATIONS:
            return
        self._looks_left = 0
        if not complete:
            logger.warning(
                "none of the first %d configurations has a finite score; if that is not "
                "expected, stop and check the objective",
                count,
            )
        elif flat:
            logger.warning(
                "the first %d configurations all have the same %s, %r; if that is not expected, "
                "stop and check that the objective uses its parameters and returns the right value",
                count,
                flat[0],
                *scores[flat[0]],
            )
