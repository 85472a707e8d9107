"""The most probable kernel, under normal priors on `Kernel.vector`."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from robusttune.arrays import Array
from robusttune.model.kernel import Embedding, Kernel, bend_slope, bent, distances
from robusttune.model.process import Observations, cholesky

# The prior's centres, and the deviations of their logarithms. Rewards have a variance of 1.
LENGTH, LENGTH_SD = 0.24, 0.75  # the centre is that times √d
CHOICE_LENGTH = 0.6  # two choices are 1 apart, and two random numbers about 0.4
SIGNAL, SIGNAL_SD = 1.0, 0.75
QUIRK, QUIRK_SD = 0.015, 1.5
NOISE, NOISE_SD = 0.015, 1.5
BEND_SD = 2.0
TREND = 0.4  # many a parameter is simply better the larger, or the smaller, it is
CURVATURE = 8.0  # so that a few scores show whether the optimum lies inside or on the bounds
LEVEL = 1.0  # the search dwells on good points, so the mean reward is not the mean over the box
FURTHEST = 6.0  # standard deviations of the prior
FIT_STEPS = 5
FINE = 12  # only a range with more values than this can hide a log scale


def prior_kernel(embedding: Embedding) -> Kernel:
    lengths = np.where(embedding.ordered, LENGTH, CHOICE_LENGTH) * math.sqrt(embedding.dimension)
    return Kernel(embedding, lengths, 0 * lengths, SIGNAL, QUIRK, NOISE, TREND, LEVEL, CURVATURE)


def fit_kernel(start: Kernel, prior: Kernel, points: Array, seen: Observations) -> Kernel:
    """A few L-BFGS steps from `start`."""
    if not np.ptp(seen.means):  # it would be so flat that the first other score passed for noise
        return prior
    embedding, centre = start.embedding, prior.vector
    ones = np.ones(embedding.dimension)
    width = np.array([*LENGTH_SD * ones, *BEND_SD * ones, SIGNAL_SD, QUIRK_SD, NOISE_SD])
    free = np.array([*ones, *(embedding.ordered & (embedding.levels > FINE)), 1, 1, 1])
    features = embedding(points)
    size = math.sqrt(len(points))  # keeps L-BFGS's first step short

    def cost(standardised: Array) -> tuple[float, Array]:
        kernel = prior.with_vector(centre + width * standardised)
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
    return prior.with_vector(centre + width * result.x)


def negative_log_likelihood(
    kernel: Kernel, features: Array, seen: Observations
) -> tuple[float, Array]:
    """The value, and its gradient in `Kernel.vector` (Rasmussen and Williams, equation 5.9)."""
    lengths, bends = kernel.by_feature
    centred = bent(features, bends) - kernel.embedding.centre
    scaled, eccentricity = centred / lengths, kernel.embedding.eccentricity(centred)
    distance = distances(scaled, scaled)
    decay = kernel.signal * np.exp(-distance)
    linear = (1 + distance) * decay
    sloped = kernel.signal * kernel.trend * scaled
    smooth = linear + distance * distance * decay / 3 + sloped @ scaled.T
    curved = kernel.curvature * eccentricity
    covariance = smooth + kernel.level + curved[:, None] * eccentricity
    factor = cholesky(covariance, seen.variances(kernel.noise) + kernel.quirk)
    weights = lapack.dpotrs(factor, seen.means, lower=1)[0]
    value = seen.means @ weights / 2 + np.log(factor.diagonal()).sum()
    value += (seen.scatter / kernel.noise + seen.freedom * math.log(kernel.noise)) / 2

    inverse_factor = lapack.dtrtri(factor, lower=1)[0]
    slope = (inverse_factor.T @ inverse_factor - np.outer(weights, weights)) / 2  # d value / d K
    pull = slope * linear * (5 / 3)
    by_scaled = 2 * (pull @ scaled - pull.sum(axis=1)[:, None] * scaled + slope @ sloped)
    by_centred = by_scaled / lengths
    by_centred += 16 * (slope @ curved)[:, None] * centred * kernel.embedding.range_shares
    by_bend = np.einsum("ij,ij->j", by_centred, bend_slope(features, bends))
    by_noise = kernel.noise * slope.diagonal() @ (1 / seen.weights)
    gradient = [
        *np.bincount(kernel.embedding.axis_of, -np.einsum("ij,ij->j", by_scaled, scaled)),
        *np.bincount(kernel.embedding.axis_of, by_bend),
        np.vdot(slope, smooth),
        kernel.quirk * slope.trace(),
        by_noise + (seen.freedom - seen.scatter / kernel.noise) / 2,
    ]
    return float(value), np.array(gradient)
