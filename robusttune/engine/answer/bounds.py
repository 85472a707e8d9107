"""Whether the pick presses on a bound of the space."""

from __future__ import annotations

import math

import numpy as np

from robusttune.common.arrays import Array, Point
from robusttune.engine.surrogate.kernel import unwarp_input, warp_input
from robusttune.engine.surrogate.model import Model
from robusttune.parameters import Float, Int
from robusttune.space import INACTIVE, Space

STRIDE = 0.1  # of an axis: the step inwards over which scores must fall. The pick is within half
FEW_VALUES = 3  # with no more than these, a pick on a bound means little


def pressed_bounds(space: Space, model: Model, pick: Point) -> list[str]:
    """An idle parameter may end up on a bound too, so the model must show a slope."""
    found = []
    for axis, (name, parameter) in enumerate(space.parameters.items()):
        if not isinstance(parameter, Float | Int) or parameter._levels <= FEW_VALUES:
            continue
        ends = [parameter._position_of(parameter._code_at(end)) for end in (0, 1)]
        log_ratio = model.kernel.log_ratios[[axis]]
        for side, end, inward in ("lower", ends[0], 1), ("upper", ends[1], -1):
            there, here = (
                float(warp_input(np.array(max(x, 0)), log_ratio)[0]) for x in (end, pick[axis])
            )
            stride = max(STRIDE, 1 / parameter._levels)
            if pick[axis] == INACTIVE or abs(here - there) > stride / 2:
                continue
            pair = np.array([pick, pick])
            pair[:, axis] = end, unwarp_input(np.array(there + inward * stride), log_ratio)[0]
            if _first_is_better(model, pair):
                found.append(
                    f"The pick presses on the {side} bound of {name!r}: scores still improve "
                    "towards it, so a wider range may do better."
                )
    return found


def _first_is_better(model: Model, pair: Array) -> bool:
    kernel, scaled = model.kernel, model.kernel.scaled(pair)
    cross = -np.diff(kernel.between(scaled, model.scaled), axis=0)
    prior = float(np.diff(np.diff(kernel.between(scaled, scaled), axis=0))[0, 0])
    lead = float(model.posterior.mean(cross)[0])
    return lead > 2 * math.sqrt(model.posterior.variance(cross, prior)[0])
