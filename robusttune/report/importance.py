"""Which parameters matter: total Sobol' effects, over the whole space, of a surface that is fitted
to the believed scores. The tuner's own surface will not do, since it flattens poor scores."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from robusttune.common.arrays import Array
from robusttune.common.blas import single_threaded
from robusttune.common.sobol import sobol_points
from robusttune.engine.study import Study
from robusttune.engine.surrogate.kernel import fit_kernel, prior_kernel
from robusttune.engine.surrogate.process import Posterior, Targets
from robusttune.report.axes import NumberAxis
from robusttune.space import Space

FEWEST_CONFIGURATIONS = 15
SAMPLES = 512
LEAST_FIT = 0.2  # below it, the shares would be those of the noise


class Importance(NamedTuple):
    shares: dict[str, float]  # add up to 1; the largest first
    fit: float  # R² of the surface, for configurations that it has not seen
    configurations: int
    is_log: bool
    is_early: bool  # of the first reports, which stopped runs have too


def importance_of(study: Study, parameter_of: Mapping[str, str]) -> Importance | None:
    """None if the scores cannot say."""
    model, space = study.belief().first_fits[0].model, study.settings.space
    scores = model.scores.only(model.scores.valid & (model.honest > 0.5))
    if len(scores.configs) < FEWEST_CONFIGURATIONS:
        return None
    told = (study.settings.measures[0].sign * scores.values).tolist()
    axis = NumberAxis.for_scores(told)
    means = scores.total(np.clip([axis.position(value) for value in told], 0, 1)) / scores.counts
    if means.min() == means.max():
        return None
    seen = Targets((means - means.mean()) / means.std(), scores.counts, 0 * means)
    with single_threaded():
        prior = prior_kernel(model.kernel.embedding)
        kernel = fit_kernel(prior, prior, scores.points, seen)
        scaled = kernel.scaled(scores.points)
        surface = Posterior(kernel.among(scaled), seen, kernel.noise)
        fit = 1 - float(np.mean(np.square(surface.from_others[0] - seen.means)))
        effects = _total_effects(
            lambda points: surface.mean(kernel.between(kernel.scaled(points), scaled)),
            space,
            parameter_of,
        )
    if fit < LEAST_FIT or not (total := sum(effects.values())):
        return None
    shares = {name: effects[name] / total for name in sorted(effects, key=lambda n: -effects[n])}
    return Importance(shares, fit, len(means), axis.log, bool(study.belief().curves))


def _total_effects(
    surface: Callable[[Array], Array], space: Space, parameter_of: Mapping[str, str]
) -> dict[str, float]:
    """Jansen's estimator: half the mean squared change when one parameter is drawn anew."""
    axes = defaultdict(list)
    for axis, name in enumerate(space.parameters):
        axes[parameter_of.get(name, name)].append(axis)
    points = sobol_points(2 * space.dimension, SAMPLES, np.random.default_rng(0))
    first, second = np.hsplit(points, 2)
    before, effects = surface(space.snap(first)), {}
    for name, own in axes.items():
        redrawn = first.copy()
        redrawn[:, own] = second[:, own]
        effects[name] = float(np.mean(np.square(surface(space.snap(redrawn)) - before))) / 2
    return effects
