"""A doubt that changes what the tuner does buys a retest.

Of n such doubts about √n are checked, so that neither a rough objective nor a flood of lies can use
up the budget.
"""

from __future__ import annotations

import numpy as np

from robusttune.common.arrays import Array, Mask
from robusttune.engine.surrogate.divergence import FALL
from robusttune.engine.surrogate.model import Model

CHECKS = 4.0  # the square of the number of checks, per doubt


def doubted_claim(model: Model, scores_so_far: int = 1) -> int | None:
    """A configuration that would lead, were one of its scores not taken for a lie."""
    scores = model.scores
    claims = (model.trust.too_high > 0.5) & (model.worker_trust[scores.workers] > 0.5)
    claims &= model.rewards > model.posterior.at_observed[0].max()
    counts = scores.counts[scores.groups]
    rate = CHECKS / scores_so_far**2
    unchecked, checked = claims & (counts == scores_so_far), claims & (counts > scores_so_far)
    return _due(model, unchecked, checked, model.honest, rate)


def believed_fall(model: Model) -> int | None:
    """A configuration whose one poor score keeps the search from a promising place."""
    scores = model.scores
    others = model.posterior.from_others[0][scores.groups]
    fell = (others - model.rewards > FALL) & (others > 0)
    lone = fell & ~scores.repeated & (model.honest > 0.5)
    rate = CHECKS * model.repeats.has_lies
    return _due(model, lone, fell & scores.repeated, 2 * others - model.rewards, rate)


def _due(model: Model, unchecked: Mask, checked: Mask, urgency: Array, rate: float) -> int | None:
    if np.count_nonzero(model.scores.total(checked)) ** 2 >= rate * unchecked.sum():
        return None
    return int(model.scores.groups[unchecked][urgency[unchecked].argmax()])
