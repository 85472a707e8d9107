"""Everything that can happen in a study. The list of these is the only truth about it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

from robusttune.common.arrays import Point
from robusttune.common.pickles import fill_in_old_pickles
from robusttune.measures import Values
from robusttune.space import Codes

# Where runs may be stopped, why one is run again: to go further than its configuration has, or only
# far enough to compare it with an earlier run. "local" is only read, and means nothing.
Role = Literal["local", "promotion", "check"]


@dataclass(slots=True, kw_only=True)
class Asked:
    trial: int
    codes: Codes
    worker: str | None
    deadline: float  # the end of its lease, in seconds since the epoch
    pull: Point | None = None  # the bandit's point before rounding, if the bandit chose it
    key: str | None = None
    time: float | None = None
    role: Role | None = None


@dataclass(slots=True, kw_only=True)
class Added:
    trial: int
    codes: Codes
    worker: str | None
    score: float | None
    key: str | None = None
    time: float | None = None
    steps: tuple[float, ...] = ()  # of its reports
    reports: tuple[float, ...] = ()
    stopped: bool = False
    report: float | None = None  # only read: a last report that an earlier release replaced
    measures: Values | None = None
    reported: tuple[Values, ...] | None = None  # each report by name, if they have several measures


@dataclass(slots=True, kw_only=True)
class Reported:
    """A report after which the run goes on. It renews the lease."""

    trial: int
    step: float
    report: float | None  # None: it was no number, within the warm-up
    deadline: float
    reported: Values | None = None  # by name, if it has several measures


@dataclass(slots=True, kw_only=True)
class Told:
    """One that came by a report before the study's last step gives way to the trial's next event:
    a run that counts from 0 may end a step early, or go on."""

    trial: int
    score: float | None  # None: the trial failed
    worker: str | None
    error: str | None = None
    time: float | None = None
    step: float | None = None  # if a report ended it
    report: float | None = None  # that report
    measures: Values | None = None  # if it was told by name; `score` is the first objective
    reported: Values | None = None  # that report by name, if it differs from `measures`


@dataclass(slots=True, kw_only=True)
class Stopped:
    """A report after which the run was stopped."""

    trial: int
    step: float
    report: float
    worker: str | None
    time: float
    to_check: bool = False  # it looked so good that it is to be run again first
    reported: Values | None = None


@dataclass(slots=True, kw_only=True)
class Noted:
    """What a finished run cost, and the standard error of its score. None changes nothing."""

    trial: int
    cost: float | None
    stderr: float | None


@dataclass(slots=True, kw_only=True)
class Retracted:
    trial: int


@dataclass(slots=True, kw_only=True)
class Renewed:
    trial: int
    deadline: float


@dataclass(slots=True, kw_only=True)
class Expired:
    trial: int


@dataclass(slots=True, kw_only=True)
class Reconfigured:
    """The study was reopened with other options, such as a larger budget."""

    options: dict[str, Any]


@dataclass(slots=True, kw_only=True)
class Adapted:
    """The study goes on in another space. Earlier events keep the codes of theirs."""

    space: dict[str, Any] | None  # None: only `fixed` is news
    fixed: dict[str, Any]  # the values of parameters while they are not tuned


@dataclass(slots=True, kw_only=True)
class Imported:
    """So many of the first trials came from elsewhere. It is never in a file, where those are the
    trials before the first that was asked for."""

    count: int


Ending = Added | Told | Stopped | Retracted
Event = Asked | Reported | Ending | Noted | Renewed | Expired | Reconfigured | Adapted | Imported

fill_in_old_pickles(Asked, Added, Reported, Told, Stopped)
