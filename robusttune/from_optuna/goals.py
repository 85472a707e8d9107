"""A study's objectives and constraints as the tuner's measures."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from optuna.trial import FrozenTrial, TrialState

from robusttune.from_optuna.trials import constraints_of
from robusttune.measures import MAX_LIMITS, Measure, measures_of

WORST = "worst constraint"  # the one measure, where there are more constraints than limits


class Goals:
    """Optuna takes a constraint that a trial lacks as kept, and so does this. But if all trials
    have it from some point on, it was added there, and earlier ones are not known to keep it."""

    def __init__(
        self, directions: Sequence[str], names: Sequence[str] | None = None, prefix: str = ""
    ) -> None:
        """`names` are the objectives', and `prefix` goes before each constraint's."""
        self._directions, self._is_single, self._prefix = directions, len(directions) == 1, prefix
        default = ["score"] if self._is_single else [f"values_{n}" for n in range(len(directions))]
        self._objectives = list(names or default)
        self._since: dict[str, int] = {}  # by constraint: the first trial of which it is known
        self._kept: dict[str, float] = {}  # the first value that keeps it
        self._count = 0

    def read(self, trial: FrozenTrial) -> None:
        """Trials come in order of finishing."""
        if trial.state != TrialState.COMPLETE:
            return
        constraints = constraints_of(trial)
        for key, value in constraints.items():
            self._since.setdefault(key, trial.number if self._count else 0)
            self._since[key] = min(self._since[key], trial.number)
            if -math.inf < value < 0:
                self._kept.setdefault(key, value)
        self._since |= {key: 0 for key in self._since if key not in constraints}
        self._count += 1

    @property
    def basis(self) -> object:
        """A tuner holds for as long as this stays."""
        return dict(self._since)

    @property
    def options(self) -> dict[str, Any]:
        ways = dict(zip(self._objectives, self._directions, strict=True))
        limits = dict.fromkeys(self._limited(dict.fromkeys(self._since, 0.0)), (None, 0))
        is_plain = self._is_single and not limits
        return {"direction": self._directions[0] if is_plain else ways, "limits": limits or None}

    @property
    def measures(self) -> list[Measure]:
        return measures_of(**self.options)

    def knows(self, trial: FrozenTrial) -> bool:
        return trial.number >= max(self._since.values(), default=0)

    def result_of(self, trial: FrozenTrial, values: Sequence[float] | None) -> Any:
        """For `tell`. A trial that ended before its constraints were set has failed."""
        if values is None or (self._is_single and not self._since):
            return values and values[0]
        told = constraints_of(trial)
        if trial.state != TrialState.COMPLETE and not self._since.keys() <= told.keys():
            return None
        constraints = {key: told.get(key, -math.inf) for key in self._since}
        constraints |= {
            k: self._kept.get(k, -1.0) for k, v in constraints.items() if v == -math.inf
        }
        return dict(zip(self._objectives, values, strict=True)) | self._limited(constraints)

    def _limited(self, constraints: dict[str, float]) -> dict[str, float]:
        if len(constraints) > MAX_LIMITS:
            return {WORST: max(constraints.values())}
        named = {self._prefix + key: value for key, value in constraints.items()}
        return {
            f"constraint {key}" if not key or key in self._objectives else key: value
            for key, value in named.items()
        }
