"""Without --metric, the last line that is only a number is a guess at the score. This tests it."""

from __future__ import annotations

import itertools
import math
import threading
from collections.abc import Callable
from typing import NamedTuple

import robusttune as rt
from robusttune.cli.child import Child
from robusttune.cli.metric import WrongCommand
from robusttune.readers.training_log import Mention, is_bare, lines_of, mentions

CONSTANT_AFTER = 5  # configurations; fewer often tie honestly, as at the level of chance
MOST_RUNS = 20  # A small space may never have so many configurations.
ANY_LINE = r"--metric '^([-+.\d]\S*)$'"
ADVICE = f"Name the score's label with --metric. If that line is the score, give {ANY_LINE}."


class Run(NamedTuple):
    trial: rt.Trial
    score: float
    numbers: set[float]  # all that it printed near the end of either stream
    later: list[Mention]  # what looks like a result, after the score's line
    others: list[Mention]  # what else may be the score, anywhere


class ScoreLine:
    """Compares the first runs, since only a number that changes between them can be the score."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._runs: list[Run] = []
        self._is_settled = False
        self._problem: str | None = None  # It also holds for the runs that end after it is found.

    def check(self, trial: rt.Trial, score: float, child: Child, *, has_steps: bool) -> None:
        """Raises `WrongCommand` if the score is probably elsewhere in the program's output."""
        if self._is_settled or not math.isfinite(score):
            return
        run = _read(trial, score, child, has_steps)
        with self._lock:
            self._runs.append(run)
            if not (self._is_settled or self._problem):
                self._problem = self._find_problem()
            if self._problem:
                misread = [one.trial for one in self._runs]
                raise WrongCommand(f"{self._problem} {ADVICE}", misread=misread)

    def _find_problem(self) -> str | None:
        runs = self._runs
        if rival := _changing(runs, lambda run: run.later):
            return (
                f"the score would be {runs[-1].score:g}, the last line that is only a number, but "
                f"{rival.line!r} comes later and changes from run to run."
            )
        if len({repr(run.trial.params) for run in runs}) < CONSTANT_AFTER:
            self._is_settled = len(runs) >= MOST_RUNS
            return None
        is_constant = len({run.score for run in runs}) == 1
        if is_constant and (rival := _changing(runs, lambda run: run.others)):
            return (
                f"the last line that is only a number was {runs[-1].score:g} for "
                f"{CONSTANT_AFTER} configurations in a row, while {rival.line!r} changes."
            )
        self._is_settled = True
        return None


def _read(trial: rt.Trial, score: float, child: Child, has_steps: bool) -> Run:
    output = lines_of(child.output.tail)
    later = list(itertools.takewhile(lambda line: not is_bare(line), reversed(output)))[::-1]
    lines = output + lines_of(child.errors.tail)
    printed = mentions([line for line in lines if not (has_steps and is_bare(line))])
    known = [score, trial.id, trial.seed, *trial.params.values()]

    def is_news(one: Mention) -> bool:
        return not any(map(one.shows, known))

    # An honest plateau is at 0 or at chance, and a clock that changes says nothing against it.
    may_be_count = abs(score) > 1
    return Run(
        trial=trial,
        score=score,
        numbers={one.number for one in printed},
        later=[one for one in mentions(later) if one.is_result and is_news(one)],
        others=[one for one in printed if (one.is_result or may_be_count) and is_news(one)],
    )


def _changing(runs: list[Run], rivals: Callable[[Run], list[Mention]]) -> Mention | None:
    """A rival of the score, if two runs each have one that the other did not print."""
    for first, second in itertools.combinations(runs, 2):
        new = [one for one in rivals(second) if one.number not in first.numbers]
        if new and any(one.number not in second.numbers for one in rivals(first)):
            return new[-1]
    return None
