"""Which parameters matter: the total Sobol' effects of a surface, over the whole space."""

from __future__ import annotations

import numpy as np

from robusttune.common.blas import single_threaded
from robusttune.common.sobol import sobol_points
from robusttune.report.surface import Surface

SAMPLES = 512


@single_threaded()
def importance_of(surface: Surface) -> dict[str, float]:
    """Shares that add up to 1, the largest first. By Jansen's estimator, an effect is half the mean
    squared change when one parameter is drawn anew."""
    space = surface.space
    points = sobol_points(2 * space.dimension, SAMPLES, np.random.default_rng(0))
    first, second = np.hsplit(points, 2)
    before, effects = surface(space.snap(first)), {}
    for axis, name in enumerate(space.parameters):
        redrawn = first.copy()
        redrawn[:, axis] = second[:, axis]
        effects[name] = float(np.mean(np.square(surface(space.snap(redrawn)) - before))) / 2
    total = sum(effects.values()) or 1
    return {name: effects[name] / total for name in sorted(effects, key=lambda n: -effects[n])}
