"""The runs that are due whatever their value, since the model cannot ask for them itself.

The value of a run takes the model for granted, and knows nothing of what the answer must say. So
these go before it: the controls of a change in time, the confirmation at the end of a budget,
the baseline (`baseline.py`), and the audits of a leader and its rivals under a tolerance.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from robusttune.common.arrays import Array, best_first
from robusttune.engine.budget import Remainder
from robusttune.engine.curves.curves import Curves
from robusttune.engine.recommend import Ranking
from robusttune.engine.surrogate.fits import Fit
from robusttune.engine.surrogate.repeats import control_rows
from robusttune.engine.utility import Prediction
from robusttune.engine.value import POOR_GAP
from robusttune.storage.events import Role

SHORTEST_CONFIRMED = 10  # a smaller budget keeps no trial for its end
MOST_CONFIRMING = 0.1  # the share of a budget that a front's members get at its end
MOST_IN_BATCH = 0.25  # the share of a budget that its last batch may take
SPARE = 2  # trials, where scores are noisy, since a retest may change the pick
SHORTFALL = 1.0  # standard deviations
RERUN_WINDOW = 50  # the latest runs, of which those stopped for a check are run again


class Retest(NamedTuple):
    config: int
    role: Role | None = None  # "check" if its start will do
    is_last: bool = False  # The budget ends too soon to wait for the runs of it that are open.


def controls(fit: Fit, role: Role | None) -> Iterator[Retest]:
    """Yield the controls that are due. They are middling configurations of the opening.

    After a change, all of them run again. After a mere hint of one, they run one after another
    until one repeats its score.
    """
    log, levels, scores = fit.log, fit.levels, fit.model.scores
    for since in filter(None, (levels.first_row, levels.hinted)):
        doubted = scores.configs[scores.arms[fit.model.honest < 0.5]]
        for config in (log.configs[row] for row in control_rows(log)):
            if config not in log.configs[since:]:
                yield Retest(config, role)
            elif not levels.steps and config not in doubted:
                break


def is_confirming(
    ranking: Ranking, missing: Array, remainder: Remainder, *, width: int, is_checked: bool
) -> bool:
    """Return whether the trials that are left are needed for the runs that the answer is `missing`.

    With `width` trials at once, a new point among the last so many would end too late for a retest.
    An answer that `is_checked` by short runs, none of which has lied, gets no spare trials.
    """
    planned, left = remainder
    if planned < SHORTEST_CONFIRMED or left <= 0:
        return False
    spare = 0 if is_checked or ranking.belief.scores.is_exact else SPARE
    needed: float = ranking.confirming_scores - 1
    if missing.any():
        needed = min(missing.sum(), max(needed, MOST_CONFIRMING * planned)) + spare
    return int(left) <= max(needed, min(width, MOST_IN_BATCH * planned))


def of_leaders(ranking: Ranking, tolerance: float) -> Iterator[Retest]:
    """Yield the leaders with no more runs than the tolerance, since all of those may be false."""
    scores, front = ranking.belief.scores, ranking.front[~ranking.is_settled[ranking.front]]
    for arm in front[np.argsort(scores.counts[front], kind="stable")]:
        if scores.counts[arm] <= tolerance:
            yield Retest(int(scores.configs[arm]))


def of_rivals(ranking: Ranking, tolerance: float) -> Iterator[Retest]:
    """Yield the rivals that were eliminated on no more runs than the tolerance.

    A rival is an arm that fell short of what the other arms predict for it. Those with the best
    prediction come first, and those with a poor one get no run.
    """
    belief, objectives = ranking.belief, ranking.belief.objectives
    is_open = (belief.scores.counts <= tolerance) & ~ranking.is_settled
    if not is_open.any():
        return
    mean, variance = np.array([model.from_others for model in objectives]).swapaxes(0, 1)
    own = np.array([model.sites.mean for model in objectives])
    noise = np.array([[model.noise] for model in objectives])
    is_open &= (mean - own > SHORTFALL * np.sqrt(variance + noise)).any(axis=0)
    utility = belief.utility(belief.at_arms.mean[:, belief.feasible()], np.random.default_rng(0))
    predicted = Prediction(mean, np.sqrt(variance), belief.at_arms.log_feasible)
    order = best_first(utility.index(predicted, 1))
    is_open &= utility.index(predicted, 0) > -POOR_GAP
    for arm in order[is_open[order]]:
        yield Retest(int(belief.scores.configs[arm]))


def of_starts(ranking: Ranking, curves: Curves, tolerance: float) -> Iterator[Retest]:
    """With a budget in steps, a false leader would bar all honest runs, while a second start costs
    little. So every trial tolerates one more false start, in a leader or in a doubted run."""
    by_config = curves.runs.by_config
    for run in curves.ended[-RERUN_WINDOW:]:
        if run.to_check and by_config[run.config][-1] is run:
            yield Retest(run.config, "check")
    doubted = curves.configs[curves.is_false & curves.is_complete][-RERUN_WINDOW:]
    for config in (*ranking.belief.scores.configs[ranking.front].tolist(), *doubted.tolist()):
        if len(by_config[config]) <= 1 + tolerance and all(r.has_start for r in by_config[config]):
            yield Retest(config, "check")
