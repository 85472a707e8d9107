"""Keeps a mirror of whichever study it is shown."""

from __future__ import annotations

from typing import Any

from optuna import Study
from optuna.trial import FrozenTrial

from robusttune.common.clock import Clock
from robusttune.from_optuna.trials import all_trials, directions_of, is_deterministic
from robusttune_optuna.attributes import note_deterministic
from robusttune_optuna.mirror import Mirror


class Follower:
    def __init__(self) -> None:
        self.mirror: Mirror | None = None
        self._identity: object = None
        self._name: str | None = None
        self.clock: Clock | None = None  # of the running call of `optimize`

    def follow(self, study: Study, trials: list[FrozenTrial], options: dict[str, Any]) -> Mirror:
        directions = directions_of(study)
        start = trials[0].datetime_start if trials else None
        identity = study.study_name, directions, start, options
        if not (self.mirror and identity == self._identity and self.mirror.is_continued_by(trials)):
            if options.get("deterministic"):
                note_deterministic(study)
            own = options | {"deterministic": is_deterministic(study)}
            self.mirror = Mirror(study.study_name, directions, own)
            self._identity = identity
        self.mirror.read(trials)
        self.mirror.clock = self.clock
        self._name = study.study_name
        return self.mirror

    def goes_on(self, study: Study, trial: FrozenTrial, options: dict[str, Any], seed: int) -> bool:
        """Reading every trial is slow, so it is done for a trial's first report only."""
        is_current = self.mirror and study.study_name == self._name
        if self.mirror and is_current and (feed := self.mirror.feed_for(trial)):
            return feed.goes_on(trial)
        return self.follow(study, all_trials(study), options).goes_on(trial, seed)
