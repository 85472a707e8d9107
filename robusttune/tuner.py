"""The tuner: checks each call, and turns it into an event of the study's history."""

from __future__ import annotations

import numbers
import threading
import time
from collections.abc import Mapping
from typing import Any

from robusttune.checks import as_positive, as_score, as_text
from robusttune.optimize import Optimizing
from robusttune.parameters import Parameter
from robusttune.randomness import trial_seed
from robusttune.results import Recommendation, Suspect, Trial, Worker
from robusttune.settings import Settings
from robusttune.storage.events import Added, Asked, Event, Expired, Renewed, Retracted, Told
from robusttune.study import Study

DEFAULT_LEASE = 3600.0


class Tuner(Optimizing):
    """Searches `space`, treating every score as a claim. Thread-safe.

    Args:
        space: Parameters by name.
        direction: "maximize" or "minimize".
        n_trials: The planned budget, whose end is spent on confirmation. It may be exceeded.
        seed: The same seed and the same scores give the same trials.
        algorithm: "auto", "rmel", "bob", "zooming", "exp3p" or "corral".
        guided: Whether a model pools the scores. None chooses from the budget and the space.
        corruption_budget: For "zooming": how many scores may be false.
        retests: If False, a configuration is repeated only when no untried one is left.
        lease: Seconds after which an open trial stops counting as running.
    """

    def __init__(
        self,
        space: Mapping[str, Parameter],
        direction: str,
        *,
        n_trials: int | None = None,
        seed: int | None = None,
        algorithm: str = "auto",
        guided: bool | None = None,
        corruption_budget: float | None = None,
        retests: bool = True,
        lease: float = DEFAULT_LEASE,
    ) -> None:
        settings = Settings.checked(
            space, direction, n_trials, seed, algorithm, guided, corruption_budget, retests
        )
        self.lease = as_positive(lease, "lease")
        self._lock = threading.RLock()
        self._study = Study(settings)

    def ask(
        self,
        worker: str | None = None,
        *,
        params: Mapping[str, Any] | None = None,
        key: str | None = None,
    ) -> Trial:
        """Open a trial.

        Args:
            worker: Who will run it. Named workers are trusted separately and check each other.
            params: Values to use instead of the tuner's own, for some or all parameters.
            key: Makes the call safe to repeat: the same key gives the same trial.
        """
        worker, key = as_text(worker, "worker"), as_text(key, "key")
        with self._lock:
            study, history = self._study, self._study.history
            fixed = None if params is None else study.settings.space.some_codes_of(params)
            if key in history.keys:
                return study.trial(history.keys[key])
            now = time.time()
            for overdue in [number for number, end in history.deadlines.items() if end < now]:
                self._record(Expired(overdue))
            codes, pull = study.propose(worker, fixed)
            number = len(history.records)
            self._record(Asked(number, codes, worker, now + self.lease, pull, key))
            return study.trial(number)

    def tell(
        self,
        trial: Trial | int,
        score: float | None,
        *,
        worker: str | None = None,
        error: str | None = None,
    ) -> None:
        """Report a trial's score. NaN, ±inf and None mean that it failed, `error` says why.

        `worker` names who really ran it, where that was not known at `ask`.
        """
        score, worker, error = as_score(score), as_text(worker, "worker"), as_text(error, "error")
        with self._lock:
            number = self._number_of(trial)
            record = self._study.history.records[number]
            if record.told and record.score == score:
                return
            if record.state == "retracted":
                raise ValueError(f"trial {number} was retracted; use add() for a new result")
            if record.told:
                earlier = "a failure" if record.score is None else f"the score {record.score}"
                raise ValueError(
                    f"trial {number} already has {earlier}, so it cannot get {score}; "
                    "to correct it, retract() the trial and add() the result"
                )
            self._record(Told(number, score, record.worker if worker is None else worker, error))

    def add(
        self,
        params: Mapping[str, Any],
        score: float | None,
        worker: str | None = None,
        *,
        key: str | None = None,
    ) -> Trial:
        """Record a result that was obtained elsewhere."""
        score, worker, key = as_score(score), as_text(worker, "worker"), as_text(key, "key")
        with self._lock:
            study, history = self._study, self._study.history
            codes = study.settings.space.codes_of(params)
            if key in history.keys:
                return study.trial(history.keys[key])
            number = len(history.records)
            self._record(Added(number, codes, worker, score, key))
            return study.trial(number)

    def retract(self, trial: Trial | int) -> None:
        """Withdraw a score that is now known to be wrong, or an open trial that will not be run."""
        with self._lock:
            number = self._number_of(trial)
            if self._study.history.records[number].state != "retracted":
                self._record(Retracted(number))

    def renew(self, trial: Trial | int) -> None:
        """Start an open trial's lease anew. A finished trial is left as it is."""
        with self._lock:
            number = self._number_of(trial)
            if self._study.history.records[number].state in ("running", "expired"):
                self._record(Renewed(number, time.time() + self.lease))

    def recommend(self) -> Recommendation:
        """The evaluated configuration with the best evidence, not merely the best score."""
        with self._lock:
            return self._current().recommend()

    def suspects(self) -> list[Suspect]:
        """The scores that are probably false, worst first."""
        with self._lock:
            return self._current().suspects()

    def workers(self) -> dict[str, Worker]:
        """How far each named worker is trusted."""
        with self._lock:
            return self._current().workers()

    def trial(self, trial: Trial | int) -> Trial:
        """One trial as it stands now."""
        with self._lock:
            return self._current().trial(self._number_of(trial))

    @property
    def trials(self) -> list[Trial]:
        with self._lock:
            study = self._current()
            return [study.trial(number) for number in range(len(study.history.records))]

    @property
    def running(self) -> list[Trial]:
        """The open trials whose lease has not run out."""
        with self._lock:
            study, now = self._current(), time.time()
            return [study.trial(n) for n, end in study.history.deadlines.items() if end >= now]

    @property
    def n_finished(self) -> int:
        """How many trials are complete or failed."""
        with self._lock:
            return self._current().history.n_finished

    @property
    def n_trials(self) -> int | None:
        return self._study.settings.n_trials

    @property
    def direction(self) -> str:
        return self._study.settings.direction

    @property
    def space(self) -> dict[str, Parameter]:
        return dict(self._study.settings.space.parameters)

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            study = self._study
            return {
                "settings": study.settings,
                "events": list(study.history.events),
                "lease": self.lease,
            }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.lease, self._lock = state["lease"], threading.RLock()
        self._study = Study(state["settings"], state["events"])

    def _current(self) -> Study:
        return self._study

    def _record(self, event: Event) -> None:
        self._study.apply(event)

    def _number_of(self, trial: Trial | int) -> int:
        number = trial.id if isinstance(trial, Trial) else trial
        if type(number) is not int:
            if isinstance(number, bool) or not isinstance(number, numbers.Integral):
                raise TypeError(f"expected a Trial or its id, not {trial!r:.60}")
            number = int(number)
        count = len(self._study.history.records)
        if not 0 <= number < count:
            raise ValueError(f"unknown trial {number}: the study has {count} trials")
        if isinstance(trial, Trial) and trial.seed != trial_seed(self._study.settings.seed, number):
            raise ValueError(f"unknown trial {number}: it belongs to another study")
        return number
