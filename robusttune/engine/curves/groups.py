"""Compares the runs that are under way together, while too few have ended for a forecast.

Nothing has shown yet what an early score says of the end. So a run is stopped only once it and the
leader both rise ever more slowly, and its rise cannot close the gap.
"""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from robusttune.engine.curves.reports import LARGEST, usual_move
from robusttune.engine.curves.runs import Runs
from robusttune.storage.history import Record

FIRST_LOOK = 4  # reports; the others are at each doubling
FEWEST_PEERS = 4
DOUBLINGS = 3.0  # for how many a run's lead in pace is taken to last


class Pace(NamedTuple):
    reading: float
    rise: float  # over the last doubling of its reports
    earlier_rise: float  # over the doubling before
    jitter: float


def trails_its_group(runs: Runs, record: Record) -> bool:
    """Judge a run by its earlier reports, which the runs after it in the turn have too."""
    history, count = runs.history, len(record.steps)
    is_due = count > FIRST_LOOK and not (count - 1) & (count - 2)  # one more than a power of two
    if not (is_due and runs.settings.is_simple) or record.is_retest:
        return False
    running = (history.records[number] for number in history.deadlines)
    peers = [other for other in running if other is not record and len(other.steps) >= count]
    if len(peers) < FEWEST_PEERS or runs.settings.is_warming_up(record.steps[-1]):
        return False
    curves = [runs.curve(r, 0)[:count].clip(-LARGEST, LARGEST).tolist() for r in (record, *peers)]
    own, *others = map(_held_at_best, curves) if runs.keeps_best else curves
    return _trails(own, others)


def _held_at_best(scores: Sequence[float]) -> list[float]:
    """Raise each score to the best that two reports in a row have shown so far."""
    shown = accumulate(map(min, pairwise(scores)), max)
    return [scores[0], *map(max, scores[1:], shown)]


def _trails(own: Sequence[float], peers: Sequence[Sequence[float]]) -> bool:
    run, others = _pace(own), sorted(map(_pace, peers))
    leader = others[-2]  # the best may be false
    jitter = statistics.median(other.jitter for other in others)
    levels_off = leader.rise < leader.earlier_rise > 3 * jitter
    levels_off &= run.rise <= run.earlier_rise + 2 * jitter
    hope = run.reading + DOUBLINGS * max(run.rise - leader.rise, 0) + max(leader.rise, 3 * jitter)
    return levels_off and hope < leader.reading and run < others[len(others) // 2]


def _pace(scores: Sequence[float]) -> Pace:
    """Each reading is the median of a report and its neighbours."""
    quarter = len(scores) // 4
    around = (
        scores[max(n - 2, 0) : n + 1] if n > 1 else scores[:1]
        for n in (quarter, 2 * quarter, 4 * quarter)
    )
    first, middle, last = map(statistics.median, around)
    moves = [later - score for score, later in pairwise(scores[quarter:])]
    return Pace(last, last - middle, middle - first, usual_move(moves) / 2)
