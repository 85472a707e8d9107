"""How a running objective's reports reach the loop, and the answer gets back."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from robusttune.measures import Result


class Report(NamedTuple):
    trial: int
    step: float
    score: Result
    worker: str | None
    execution: str  # differs if the executor runs the trial again


Reply = bool | str  # whether to go on, or why the report is refused
Answerer = Callable[[Report], Reply]


class Line(Protocol):
    """The worker's end."""

    def connected(self) -> AbstractContextManager[Callable[[Report], bool]]: ...


def accepted(reply: Reply) -> bool:
    if isinstance(reply, str):
        raise ValueError(reply)
    return reply


@dataclass(frozen=True)
class DirectLine:
    answer: Answerer

    @contextmanager
    def connected(self) -> Iterator[Callable[[Report], bool]]:
        yield lambda report: accepted(self.answer(report))
