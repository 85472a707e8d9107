"""What as many trials again are expected to add to the pick's score.

    remaining gain = RUNS_WORTH · (the value of the best next run) · d score / d reward

Summing over the posterior of many candidates predicted no better than this. A model cannot know of
a better region that it has seen no sign of, so the figure is right only on average.
"""

from __future__ import annotations

import numpy as np

from robusttune.engine.belief import Belief
from robusttune.engine.candidates import Candidates
from robusttune.engine.estimates import STRIDE
from robusttune.engine.opening import OPENING
from robusttune.engine.study import Study
from robusttune.engine.surrogate.warp import first_scores
from robusttune.engine.value import ValueOfRun

RUNS_WORTH = 2.0  # measured at 25 trials


def remaining_gain(study: Study, belief: Belief, pick: int) -> float | None:
    model, space = belief.models[0], study.settings.space
    if belief.is_front or len(belief.scores.rows) < OPENING or not np.ptp(model.rewards):
        return None
    rng = np.random.default_rng(0)
    value = ValueOfRun(belief, np.empty(0), [], rng)
    new = Candidates(space, value, study.history.is_new, study.rule, rng).best()
    worth = max(new[1] if new else 0, value.of_retests().max())
    # The scores are halved, so that no difference overflows.
    own, lower = model.warp.scores(model.posterior.mean[pick] - np.array([0, STRIDE])) / 2
    # A few very poor scores stretch the warp. So one reward is worth no more than the pick's lead
    # over the typical configuration.
    lead = own - np.median(first_scores(model.scores) / 2)
    with np.errstate(over="ignore"):
        slope = min((own - lower) / STRIDE, lead if lead > 0 else np.inf)
        return float(np.nan_to_num(2 * RUNS_WORTH * worth * slope))
