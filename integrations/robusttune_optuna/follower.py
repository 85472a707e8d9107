"""Keeps a mirror of whichever study it is shown."""

from __future__ import annotations

from typing import Any

from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from robusttune_optuna.mirror import Mirror
from robusttune_optuna.trials import all_trials, directions_of, is_deterministic, note_deterministic


class Follower:
    def __init__(self) -> None:
        self.mirror: Mirror | None = None
        self.running: list[FrozenTrial] = []
        self._identity: object = None
        self._name: str | None = None

    def follow(
        self, study: Study, options: dict[str, Any], ended: FrozenTrial | None = None
    ) -> Mirror:
        """`ended` is a trial whose end is not stored yet."""
        directions, trials = directions_of(study), all_trials(study, ended)
        start = trials[0].datetime_start if trials else None
        identity = study.study_name, directions, start, options
        if not (self.mirror and identity == self._identity and self.mirror.is_continued_by(trials)):
            if options.get("deterministic"):
                note_deterministic(study)
            self.mirror = Mirror(directions, options | {"deterministic": is_deterministic(study)})
            self._identity = identity
        self.mirror.read(trials)
        self.running = [
            t for t in trials if t.state == TrialState.RUNNING and not self.mirror.has_read(t)
        ]
        self._name = study.study_name
        return self.mirror

    def goes_on(self, study: Study, trial: FrozenTrial, options: dict[str, Any], seed: int) -> bool:
        """Reading every trial is slow, so it is done for a trial's first report only."""
        is_current = self.mirror and study.study_name == self._name
        if self.mirror and is_current and (feed := self.mirror.feed_for(trial)):
            return feed.goes_on(trial)
        return self.follow(study, options).goes_on(trial, self.running, seed)
