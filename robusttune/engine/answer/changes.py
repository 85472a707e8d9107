"""What the user is told of the levels: offsets, shifts, and a change too recent to judge."""

from __future__ import annotations

import numpy as np

from robusttune.common.arrays import Mask
from robusttune.engine.observations import ScoreLog, Scores
from robusttune.engine.surrogate.fits import Fit
from robusttune.engine.surrogate.levels import LEVEL_SCORES, Levels
from robusttune.engine.surrogate.model import Model
from robusttune.results import Shift

SETTLED_AFTER = 12  # scores; a change with fewer behind it may be an attack
SHORTEST_RUN = 3  # of the latest scores, that all miss on one side
CLEAR_MISS = 3.0  # standard deviations


def _offsets_and_typical(
    log: ScoreLog, levels: Levels, size: int | None = None
) -> tuple[dict[int, float], float]:
    sizes = {term.at: term.size for term in levels.offsets}
    if not sizes:
        return {}, 0.0
    offsets = {
        worker: sizes.get(worker, 0.0) for worker in set(log.workers[levels.first_row : size])
    }
    return offsets, float(np.median(list(offsets.values())))


def worker_offsets(log: ScoreLog, levels: Levels, sign: float) -> dict[int, float]:
    """By worker number, against the median worker."""
    offsets, typical = _offsets_and_typical(log, levels)
    return {worker: sign * (size - typical) for worker, size in offsets.items() if size != typical}


def current_level(log: ScoreLog, levels: Levels, size: int | None = None) -> float:
    """What the typical worker would add to a levelled score now, or when the log had this size."""
    in_time = levels.at(np.array([(size or len(log)) - 1]), np.array([-1]))
    return float(in_time[0]) + _offsets_and_typical(log, levels, size)[1]


def shifts(log: ScoreLog, levels: Levels, sign: float) -> list[Shift]:
    """A drift is one shift, from its start, of what it has added up to."""
    last = np.array([len(log) - 1])
    return [
        Shift(log.trials[term.at], sign * term.size * float(term.shape(last, last)[0]))
        for term in sorted((*levels.moves, *levels.terms), key=lambda term: term.at)
        if term.kind != "worker" and term.size and term.at <= len(log) - SETTLED_AFTER
    ]


def recent_change(log: ScoreLog, fit: Fit) -> str | None:
    """A warning, if the latest scores all read high or low, and are too few to say why."""
    start = fit.levels.last_step
    if not start or start <= len(log) - SETTLED_AFTER:
        start = _start_of_trailing_run(log, fit)
    if not start:
        return None
    return (
        f"The level of the scores changed {len(log) - start} scores ago, too recently to tell a "
        "lasting shift from an attack, so the pick is not confirmed. More trials will tell."
    )


def _start_of_trailing_run(log: ScoreLog, fit: Fit) -> int:
    """The row from which every score misses its prediction on one side; 0 if there is none."""
    scores = fit.model.scores
    window = min(SETTLED_AFTER, (len(log) - fit.levels.first_row) // 2)
    window = min([window, *(len(log) - outage.stop for outage in fit.outages)])
    earlier = scores.rows < len(log) - window
    if window < LEVEL_SCORES or not (earlier & scores.valid).any():
        return 0
    before = Model(scores.only(earlier), fit.model.kernel, warp=fit.model.fixed_warp)
    latest = fit.levels.removed_from(log.select(np.arange(len(log) - window, len(log))))
    mean, variance = before.predict(latest, leave_out=False)
    errors = before.warp.rewards(latest.values) - mean[latest.groups]
    errors /= np.sqrt(variance[latest.groups] + before.kernel.noise)
    errors, rows = errors[latest.valid], latest.rows[latest.valid]
    for start in range(len(errors) - SHORTEST_RUN + 1):
        run = errors[start:] * np.sign(errors[start])
        if run.min() > 1 and min(run[0], np.median(run)) > CLEAR_MISS:
            row = int(rows[start])
            return (
                0 if _is_new_ground(scores, earlier, row) or _only_repeats(fit.model, row) else row
            )
    return 0


def _is_new_ground(scores: Scores, earlier: Mask, row: int) -> bool:
    """Whether the scores from that row on share a value that no earlier one has, as at the end of
    a grid. Then that value explains their level, unless a repeat speaks against it."""
    since, points = scores.rows >= row, scores.points[scores.groups]
    shared = (points[since] == points[-1]).all(axis=0) & (points[earlier] != points[-1]).all(axis=0)
    return bool(shared.any() and not scores.repeated[since].any())


def _only_repeats(model: Model, row: int) -> bool:
    """Whether the scores from that row on are of one configuration that always scored so."""
    groups = model.scores.groups
    own = groups == groups[-1]
    is_steady = np.ptp(model.rewards[own]) < 2 * CLEAR_MISS * np.sqrt(model.kernel.noise)
    return bool(own[model.scores.rows >= row].all() and is_steady)
