"""Whether a run goes on at a rung."""

from __future__ import annotations

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from robusttune.common.arrays import Point
from robusttune.engine.curves.reports import reading
from robusttune.engine.stopping.disputes import LATEST
from robusttune.engine.stopping.forecast import Belief
from robusttune.engine.stopping.outlook import HOPE, Outlook
from robusttune.engine.stopping.runs import Run
from robusttune.storage.events import Role

# Standard deviations by which a run may fall short of the best, before the gate and at it.
EARLY_REACH, GATE_REACH = 2.5, 1.2
FIRST_CHECKS = 2  # runs that must bear out a bold start; at the first rung they cost little
BEST_HOPES = 3  # at a rung; the least of them is a bar


class Verdict(Enum):
    GO_ON = auto()
    STOP = auto()
    CHECK = auto()  # stop, and run it again


class Passage(NamedTuple):
    """A run at a rung. Its worker's offset is off every score."""

    rung: int
    point: Point
    window: list[float]  # its latest reports
    previous: float  # its reading at the rung before; NaN at the first
    trend: float  # where a straight line would end, if it has drawn the patient rule; or -inf
    role: Role | None
    earlier: list[Run]  # of its configuration
    may_repeat: bool


def judge(outlook: Outlook, run: Passage) -> Verdict:
    kindest = outlook.kindest_reading(run.rung, run.window)
    harshest = reading(run.window) if len(run.window) > 2 else min(run.window)
    finished = [
        other
        for other in run.earlier
        if other.is_complete and not outlook.disputes.is_refuted(other)
    ]
    if run.role == "check" and run.rung >= min(
        max(other.depth for other in run.earlier), outlook.check_depth(run.earlier[0].config)
    ):
        return Verdict.STOP
    if finished:
        return _judge_retest(outlook, run, finished, harshest, kindest)
    if outlook.best == -math.inf or run.role == "check":
        return Verdict.GO_ON
    harsh, *finals = _forecast(outlook, run, [harshest, reading(run.window), kindest])
    is_owed = run.role == "promotion" and run.rung <= outlook.gate
    is_rising = run.trend > outlook.table.warp.final_score(outlook.best)
    if not (is_owed or is_rising or _is_promising(outlook, run, finals)):
        return Verdict.STOP
    is_bold = outlook.disputes.has_lies and run.may_repeat and harsh.reward > outlook.best
    return Verdict.CHECK if is_bold and _is_unbacked(outlook, run, harshest) else Verdict.GO_ON


def _is_unbacked(outlook: Outlook, run: Passage, harshest: float) -> bool:
    """No earlier run of its configuration read as high, or one read lower."""
    if len(run.earlier) >= LATEST or run.rung > max(outlook.gate, outlook.disputes.check_depth):
        return False
    believed = [other for other in run.earlier if not outlook.disputes.is_refuted(other)]
    readings = [o.readings[run.rung] - outlook.level_of(o) for o in believed if o.depth >= run.rung]
    if readings and harshest > min(readings) + outlook.disputes.tolerance:
        return True
    return len(believed) < (1 if run.rung else FIRST_CHECKS)


def _judge_retest(
    outlook: Outlook, run: Passage, finished: list[Run], harshest: float, kindest: float
) -> Verdict:
    """It goes on for as long as it may still agree with a complete run."""
    readings = [other.readings[run.rung] - outlook.level_of(other) for other in finished]
    if any(map(math.isnan, readings)):
        return Verdict.GO_ON
    widest = outlook.disputes.widest
    if kindest < min(readings) - widest or harshest > max(readings) + widest:
        return Verdict.STOP
    return Verdict.GO_ON


def _forecast(outlook: Outlook, run: Passage, readings: list[float]) -> list[Belief[float]]:
    scale = outlook.table.warp
    rewards = [scale.reward(value, run.rung) for value in readings]
    before = scale.reward(run.previous, run.rung - 1) if run.rung else None
    cases = [Belief(r, 0.0 if before is None else r - before, 0.0) for r in rewards]
    return outlook.forecast.of_run(outlook.kernel.scaled(np.array([run.point])), run.rung, cases)


def _is_promising(outlook: Outlook, run: Passage, finals: list[Belief[float]]) -> bool:
    def hope(deviations: float) -> float:
        return max(final.hope(deviations) for final in finals)

    def may_win(deviations: float) -> bool:
        """Without retests the best may be false, so then only the rank counts."""
        return not run.may_repeat or hope(deviations) > outlook.best

    bar, reach = outlook.bar(run.rung), EARLY_REACH if run.rung < outlook.gate else 0
    if run.rung == outlook.gate:
        reach = GATE_REACH
        if run.may_repeat and not outlook.has_long_steps_left:
            return may_win(-GATE_REACH)  # any other can wait in line
        if run.may_repeat:
            bar = max(bar, outlook.next_in_line[1])
        elif not outlook.has_long_steps_left:
            bar = max(bar, np.sort(outlook.hopes(run.rung))[-BEST_HOPES:].min(initial=math.inf))
    return may_win(reach) and bool(hope(HOPE) >= bar)
