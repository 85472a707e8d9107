"""What a trial that another pruner has stopped says of its configuration."""

from __future__ import annotations

import math
import statistics
from itertools import combinations

from optuna.trial import FrozenTrial

MOST_COMPARED = 40  # the latest complete trials


def implied_score(retest: FrozenTrial, complete: list[FrozenTrial], sign: float) -> float | None:
    """The score of its configuration's first complete run, less what it trailed that run by.

    None if there is no such run. A gap at that step counts for as much as it did among the
    complete trials (the slope of Theil and Sen).
    """
    if (step := retest.last_step) is None:
        return None

    def is_comparable(trial: FrozenTrial) -> bool:
        return math.isfinite(trial.intermediate_values.get(step, math.nan))

    first = next((t for t in complete if t.params == retest.params and is_comparable(t)), None)
    if first is None or not math.isfinite(retest.intermediate_values[step] + first.values[0]):
        return None
    comparable = list(filter(is_comparable, complete))
    points = [(t.intermediate_values[step], t.values[0]) for t in comparable[-MOST_COMPARED:]]
    slopes = [(y - b) / (x - a) for (a, b), (x, y) in combinations(points, 2) if x != a]
    slope = max(statistics.median([s for s in slopes if math.isfinite(s)] or [1]), 0)
    gap = sign * (first.intermediate_values[step] - retest.intermediate_values[step])
    return float(first.values[0] - sign * slope * max(gap, 0))
