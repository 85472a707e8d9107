"""The numeric types that every layer shares."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Point = tuple[float, ...]  # in the unit box

ROUNDING = 2.0**-24  # hides the float error of a shift or a rescaling


def best_first(values: Array) -> Indices:
    # Rounded, so that float error does not decide between equals.
    return np.argsort(-np.rint(values / ROUNDING), kind="stable")


def rank_correlation(one: Array, other: Array) -> float:
    """Spearman's; 0 if either has no spread."""
    ranks = np.array([np.sort(each).searchsorted(each) for each in (one, other)])
    return float(np.corrcoef(ranks)[0, 1]) if ranks.any(axis=1).all() else 0.0


def narrowed(chosen: Mask, *wishes: Mask | bool) -> Mask:
    """By each wish in turn, unless that would leave nothing."""
    for wish in wishes:
        chosen = both if (both := chosen & wish).any() else chosen
    return chosen
