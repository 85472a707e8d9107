"""Everything that can happen in a study. The list of these is the only truth about it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from robusttune.arrays import Point
from robusttune.space import Codes


@dataclass(slots=True)
class Asked:
    trial: int
    codes: Codes
    worker: str | None
    deadline: float  # the end of its lease, in seconds since the epoch
    pull: Point | None = None  # the bandit's point before rounding, if the bandit chose it
    key: str | None = None


@dataclass(slots=True)
class Added:
    trial: int
    codes: Codes
    worker: str | None
    score: float | None
    key: str | None = None


@dataclass(slots=True)
class Told:
    trial: int
    score: float | None  # None: the trial failed
    worker: str | None
    error: str | None = None


@dataclass(slots=True)
class Retracted:
    trial: int


@dataclass(slots=True)
class Renewed:
    trial: int
    deadline: float


@dataclass(slots=True)
class Expired:
    trial: int


@dataclass(slots=True)
class Reconfigured:
    """The study was reopened with other options, such as a larger budget."""

    options: dict[str, Any]


TrialEvent = Asked | Added | Told | Retracted | Renewed | Expired
Event = TrialEvent | Reconfigured
