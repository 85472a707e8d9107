"""How well a model explains its scores. In score units, so that any two models compare."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import solve_triangular

from robusttune.arrays import Array
from robusttune.model.model import VAGUE, Model, poor_variance
from robusttune.model.noise import student
from robusttune.model.process import cholesky
from robusttune.model.scale import ROUNDING

EVIDENCE = 8.0  # the log-likelihood that a change of the levels must gain
OUTLIER_RATE = 0.05


def log_densities(model: Model) -> Array:
    """Of each score, given those before it. Any one of them may be an outlier."""
    factor = factor_by_score(model, model.honest)
    errors = solve_triangular(factor, model.rewards, lower=True) * factor.diagonal()
    variance = np.maximum(factor.diagonal() ** 2 - _doubt(model, model.honest), model.kernel.noise)
    density = student(errors**2, variance) + OUTLIER_RATE / (np.ptp(model.rewards) + 1)
    in_scores = np.log(density * model.scale.slope(model.rewards)) - math.log(model.scale.spread)
    return np.asarray(np.where(model.scores.valid, in_scores, 0))


def factor_by_score(model: Model, honest: Array) -> Array:
    """The Cholesky factor of the scores' covariance, in order of arrival."""
    groups = model.scores.groups
    covariance = model.covariance + np.diag(poor_variance(model.seen.means))
    return cholesky(covariance[np.ix_(groups, groups)], model.kernel.noise + _doubt(model, honest))


def _doubt(model: Model, honest: Array) -> Array:
    return (1 / honest - 1) * (VAGUE + model.kernel.noise) + ~model.scores.valid / ROUNDING
