"""An outage is a run of scores that say nothing of their configurations, as when a disk is full.

While it lasts it looks like a step or a move. It is known once it is over, and then left out.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from robusttune.arrays import Array, Indices, Mask
from robusttune.model.evidence import EVIDENCE
from robusttune.model.kernel import Kernel
from robusttune.model.model import Model
from robusttune.model.scores import Scores
from robusttune.model.witnesses import repeats_across

SHORTEST_OUTAGE = 6  # scores; as many must come before it, and after
NEAR_A_CHANGE = 6  # rows
APART = 4.0  # scores in its range, for each one there that is not its own
EDGE_GAP = 4.0  # of repeats across its ends, in gaps of those around it


def during(outages: Iterable[range], rows: Indices) -> Mask:
    inside = np.zeros(len(rows), dtype=bool)
    for outage in outages:
        inside |= (outage.start <= rows) & (rows < outage.stop)
    return inside


def counted_rows(start: int, stop: int, outages: Iterable[range]) -> Indices:
    rows = np.arange(start, stop)
    return rows[~during(outages, rows)]


def odd_run(scores: Scores, changes: list[int]) -> range | None:
    """Of the runs that begin or end at a change, the least likely to fall by chance within its own
    range of values: (share of all scores in that range) ^ length. None if that may be chance, if
    many other scores share the range, or if few come before or after it."""
    rows, values = scores.rows[scores.valid], scores.values[scores.valid]
    ordered, places = np.sort(values), np.arange(len(values))
    lengths = places - places[:, None] + 1  # by first and last place
    tops = np.maximum.accumulate((lengths > 0) * ordered.searchsorted(values, "right"), axis=1)
    bottoms = np.where(lengths > 0, ordered.searchsorted(values), len(values))
    in_range = np.maximum(tops - np.minimum.accumulate(bottoms, axis=1), 1)
    at_change = np.abs(places[:, None] - rows.searchsorted(changes)).min(axis=1) <= NEAR_A_CHANGE
    possible = (lengths >= SHORTEST_OUTAGE) & (at_change | at_change[:, None])
    surprise = possible * lengths * np.log(len(values) / in_range)
    if surprise.max(initial=0) < 2 * EVIDENCE:
        return None
    first, last = np.unravel_index(surprise.argmax(), surprise.shape)
    enclosed = first >= SHORTEST_OUTAGE and last < len(rows) - SHORTEST_OUTAGE
    apart = APART * (in_range - lengths)[first, last] < in_range[first, last]
    return range(rows[first], rows[last] + 1) if enclosed and apart else None


def repeats_around(scores: Scores, run: range) -> tuple[Indices, Indices]:
    """From before the run to after it."""
    outside = ~during([run], scores.rows)
    earlier, later = repeats_across(scores.only(outside), run.start)
    return np.flatnonzero(outside)[earlier], np.flatnonzero(outside)[later]


def is_outage(scores: Scores, run: range, kernel: Kernel) -> bool:
    model = Model(scores.only(scores.rows < run.start), kernel).refitted()
    if not _shown_by_repeats(scores, model.scale.rewards(scores.values), run):
        return False
    own = scores.only(scores.valid & during([run], scores.rows))
    predicted = model.scale.scores(model.predict(own, leave_out=False)[0])[own.groups]
    told = own.values / 2  # so that no difference overflows
    # Scores that still follow the prediction are only shifted, and stay useful.
    return _spread(told - predicted / 2) >= _spread(told) / 2


def _shown_by_repeats(scores: Scores, rewards: Array, run: range) -> bool:
    """Whether those around the run agree far better than those into it and those out of it.
    After a move, too, some may agree around it, but only one of its ends shows a change."""
    inside, (earlier, later) = during([run], scores.rows), scores.successive_repeats
    gaps = np.abs(rewards[later] - rewards[earlier])
    into, out_of = gaps[~inside[earlier] & inside[later]], gaps[inside[earlier] & ~inside[later]]
    earlier, later = repeats_around(scores, run)
    around = np.median(np.abs(rewards[later] - rewards[earlier]))
    return all(len(end) and np.median(end) > EDGE_GAP * around for end in (into, out_of))


def _spread(values: Array) -> float:
    """The mean distance from the median, halved."""
    return float(np.sum(np.abs(values / 2 - np.median(values / 2)) / len(values)))
