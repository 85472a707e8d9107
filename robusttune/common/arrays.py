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
