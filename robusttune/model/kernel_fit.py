"""The most probable kernel, under normal priors on `Kernel.vector`."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from robusttune.arrays import Array
from robusttune.model.kernel import Embedding, Kernel, bend_slope, bent, distances
from robusttune.model.process import PRIOR_MEAN, Observations, cholesky

LENGTH = 0.3  # times √d
NOISE = 0.03  # also the prior's centre for the quirk
LOG_SD = 0.75  # of the lengths and the signal; the small variances and the bends have twice that
FURTHEST = 6.0  # standard deviations of the prior
FIT_STEPS = 10
FINE = 12  # only a range with more values than this can hide a log scale


def prior_kernel(embedding: Embedding) -> Kernel:
    lengths = np.full(embedding.dimension, LENGTH * math.sqrt(embedding.dimension))
    return Kernel(embedding, lengths, 0 * lengths, signal=1.0, quirk=NOISE, noise=NOISE)


def fit_kernel(start: Kernel, prior: Kernel, points: Array, seen: Observations) -> Kernel:
    """A few L-BFGS steps from `start`."""
    embedding, centre = start.embedding, prior.vector
    ones = [1] * embedding.dimension
    width = LOG_SD * np.array([*ones, *[2] * embedding.dimension, 1, 2, 2])
    free = np.array([*ones, *(embedding.ordered & (embedding.levels > FINE)), 1, 1, 1])
    features = embedding(points)
    size = math.sqrt(len(points))  # keeps L-BFGS's first step short

    def cost(standardised: Array) -> tuple[float, Array]:
        kernel = Kernel.from_vector(embedding, centre + width * standardised)
        value, gradient = negative_log_likelihood(kernel, features, seen)
        value += float(standardised @ standardised) / 2
        return value / size, free * (width * gradient + standardised) / size

    result = minimize(
        cost,
        (start.vector - centre) / width,
        jac=True,
        method="L-BFGS-B",
        bounds=[(-FURTHEST, FURTHEST)] * len(centre),
        options={"maxiter": FIT_STEPS, "maxfun": FIT_STEPS + 2},
    )
    return Kernel.from_vector(embedding, centre + width * result.x)


def negative_log_likelihood(
    kernel: Kernel, features: Array, seen: Observations
) -> tuple[float, Array]:
    """The value, and its gradient in `Kernel.vector` (Rasmussen and Williams, equation 5.9)."""
    lengths, bends = kernel.by_feature
    scaled = (bent(features, bends) - 0.5) / lengths
    distance = distances(scaled, scaled)
    decay = kernel.signal * np.exp(-distance)
    linear = (1 + distance) * decay
    smooth = linear + distance * distance * decay / 3
    factor = cholesky(smooth, seen.variances(kernel.noise) + kernel.quirk)
    residuals = seen.means - PRIOR_MEAN
    weights = lapack.dpotrs(factor, residuals, lower=1)[0]
    value = residuals @ weights / 2 + np.log(factor.diagonal()).sum()
    value += (seen.scatter / kernel.noise + seen.freedom * math.log(kernel.noise)) / 2

    inverse_factor = lapack.dtrtri(factor, lower=1)[0]
    slope = (inverse_factor.T @ inverse_factor - np.outer(weights, weights)) / 2  # d value / d K
    pull = slope * linear * (5 / 3)
    by_scaled = 2 * (pull @ scaled - pull.sum(axis=1)[:, None] * scaled)
    by_bend = np.einsum("ij,ij->j", by_scaled, bend_slope(features, bends)) / lengths
    by_noise = kernel.noise * slope.diagonal() @ (1 / seen.weights)
    gradient = [
        *np.bincount(kernel.embedding.axis_of, -np.einsum("ij,ij->j", by_scaled, scaled)),
        *np.bincount(kernel.embedding.axis_of, by_bend),
        np.vdot(slope, smooth),
        kernel.quirk * slope.trace(),
        by_noise + (seen.freedom - seen.scatter / kernel.noise) / 2,
    ]
    return float(value), np.array(gradient)
