"""What a trial that another pruner has stopped says of its configuration.

To leave such trials out would flatter poor regions, where only the lucky runs reach their end.
"""

from __future__ import annotations

import math
import statistics
from itertools import islice

import numpy as np
from optuna.trial import FrozenTrial

MOST_COMPARED = 40  # the latest complete trials


def implied_score(pruned: FrozenTrial, complete: list[FrozenTrial], sign: float) -> float | None:
    """A forecast of its final score from its last report; None if there is nothing to go by.

    A gap at that step counts for as much as it did among the complete trials (the slope of Theil
    and Sen). A retest is measured against the first complete run of its configuration. Any other
    trial is measured against all, and is taken to be no better than their median.
    """
    step = pruned.last_step
    if step is None or not math.isfinite(report := pruned.intermediate_values[step]):
        return None

    def is_comparable(trial: FrozenTrial) -> bool:
        return math.isfinite(trial.intermediate_values.get(step, math.nan) + trial.values[0])

    compared = list(islice(filter(is_comparable, reversed(complete)), MOST_COMPARED))
    if not compared:
        return None
    reports = np.array([trial.intermediate_values[step] for trial in compared])
    finals = np.array([trial.values[0] for trial in compared])
    first = next((t for t in complete if t.params == pruned.params and is_comparable(t)), None)
    with np.errstate(all="ignore"):  # reports may tie, or be huge
        slopes = np.subtract.outer(finals, finals) / np.subtract.outer(reports, reports)
        slopes = slopes[np.isfinite(slopes)]
        slope = max(float(np.median(slopes)), 0) if len(slopes) else 1
        forecast = float(np.median(finals + slope * (report - reports)))
    if first and slope:
        return float(first.values[0] + slope * (report - first.intermediate_values[step]))
    return sign * min(sign * forecast, statistics.median_low((sign * finals).tolist()))
