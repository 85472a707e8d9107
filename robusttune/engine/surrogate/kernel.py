"""How alike two points are, and the most probable such kernel under normal priors.

    k(x, y) = level + signal · (Matérn 5/2 (|s - t|) + trend · s·t) + curvature · e(x) · e(y)

s and t are x and y from the centre of the box, with an input warp and a length for each axis.
Categories are one-hot, which gives Hamming's distance. e is `Embedding.eccentricity`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from robusttune.common.arrays import ROUNDING, Array
from robusttune.engine.surrogate.process import Normal, cholesky
from robusttune.space import INACTIVE, Space

# The prior's centres, and the deviations of their logarithms. Rewards have a variance of 1.
LENGTH, LENGTH_SD = 0.22, 0.75  # the centre is that times √d
CHOICE_LENGTH = 0.6  # two choices are 1 apart, and two random numbers about 0.4
SIGNAL, SIGNAL_SD = 1.0, 0.75
NUGGET, NUGGET_SD = 0.015, 1.5
LOG_RATIO_SD = 2.0
TREND = 0.4  # many a parameter is simply better the larger, or the smaller, it is
CURVATURE = 8.0  # so that a few scores show whether the optimum lies inside or on the bounds
LEVEL = 1.0  # the search dwells on good points, so the mean reward is not the mean over the box
FURTHEST = 6.0  # standard deviations of the prior
FIT_STEPS = 5
FINE = 12  # only a range with more values than this can hide a log scale


class Embedding:
    """Coordinates in which squared Euclidean distance is the distance that the kernel needs."""

    def __init__(self, space: Space) -> None:
        self.dimension, self.ordered = space.dimension, ~space.unordered
        self.levels, self.unordered = space.levels, space.unordered
        widths = np.where(space.unordered, space.levels, 1).astype(int)
        self.axis_of = np.repeat(np.arange(space.dimension), widths)
        self.one_hot = space.unordered[self.axis_of]
        self._choices = np.concatenate([(np.arange(width) + 0.5) / width for width in widths])
        self.centre = np.where(self.one_hot, math.sqrt(0.5) / widths[self.axis_of], 0.5)
        self.range_shares = ~self.one_hot / max(np.sum(self.ordered), 1)

    def eccentricity(self, centred: Array) -> Array:
        """It is -1/3 at the centre of the ranges, 2/3 in a corner, and 0 on average."""
        return np.asarray((4 * np.square(centred) - 1 / 3) @ self.range_shares)

    def __call__(self, points: Array) -> Array:
        columns = points[:, self.axis_of]
        chosen = (np.abs(columns - self._choices) < ROUNDING) * math.sqrt(0.5)
        return np.where(self.one_hot, chosen, np.where(columns == INACTIVE, 0.5, columns))


@dataclass(frozen=True)
class Kernel:
    embedding: Embedding
    lengths: Array
    log_ratios: Array  # see `warp_input`
    signal: float  # variance of the smooth part of the objective
    nugget: float  # variance of the part that is a configuration's own

    def with_vector(self, vector: Array) -> Kernel:
        count = self.embedding.dimension
        lengths, log_ratios = np.exp(vector[:count]), vector[count : 2 * count]
        signal, nugget = np.exp(vector[2 * count :]).tolist()
        return replace(self, lengths=lengths, log_ratios=log_ratios, signal=signal, nugget=nugget)

    @property
    def vector(self) -> Array:
        """Return the hyperparameters as they are fitted."""
        variances = self.signal, self.nugget
        return np.concatenate([np.log(self.lengths), self.log_ratios, np.log(variances)])

    @cached_property
    def by_feature(self) -> tuple[Array, Array]:
        """Return the length and the log ratio of each of the embedding's coordinates."""
        return self.lengths[self.embedding.axis_of], self.log_ratios[self.embedding.axis_of]

    def scaled(self, points: Array) -> Array:
        lengths, log_ratios = self.by_feature
        return (warp_input(self.embedding(points), log_ratios) - self.embedding.centre) / lengths

    def between(self, left: Array, right: Array) -> Array:
        """Return the covariance of the smooth part, for points that `scaled` gave."""
        covariance = matern(distances(left, right))
        covariance *= self.signal
        covariance += self._basis(left) @ self._basis(right).T
        return covariance

    def variances(self, scaled: Array) -> Array:
        """Return the diagonal of `between`."""
        return np.asarray(self.signal + np.square(self._basis(scaled)).sum(axis=1))

    def _basis(self, scaled: Array) -> Array:
        """The level, the curvature and the trend are a linear model in these columns."""
        basis = np.empty((len(scaled), 2 + scaled.shape[1]))
        basis[:, 0] = math.sqrt(LEVEL)
        basis[:, 1] = math.sqrt(CURVATURE) * self.embedding.eccentricity(
            scaled * self.by_feature[0]
        )
        basis[:, 2:] = math.sqrt(self.signal * TREND) * scaled
        return basis

    def among(self, scaled: Array) -> Array:
        covariance = self.between(scaled, scaled)
        covariance.flat[:: len(scaled) + 1] += self.nugget
        return covariance


def warp_input(x: Array, log_ratios: Array) -> Array:
    """Map [0, 1] as a log scale would, if the range's ends had this log ratio."""
    log_ratios = _nonzero(log_ratios)
    return np.asarray(np.log1p(np.expm1(log_ratios) * x) / log_ratios)


def unwarp_input(x: Array, log_ratios: Array) -> Array:
    log_ratios = _nonzero(log_ratios)
    return np.asarray(np.expm1(log_ratios * x) / np.expm1(log_ratios))


def input_warp_slope(x: Array, log_ratios: Array) -> Array:
    """d warp_input / d log ratio."""
    log_ratios = _nonzero(log_ratios)
    return np.asarray(
        (np.exp(log_ratios) * x / (1 + np.expm1(log_ratios) * x) - warp_input(x, log_ratios))
        / log_ratios
    )


def _nonzero(log_ratios: Array) -> Array:
    return np.where(np.abs(log_ratios) < ROUNDING, ROUNDING, log_ratios)


def distances(left: Array, right: Array) -> Array:
    """Return √5 times the Euclidean distance of each pair."""
    squared = left @ (-2 * right.T)
    squared += np.einsum("ij,ij->i", left, left)[:, None]
    squared += np.einsum("ij,ij->i", right, right)
    squared *= 5
    return np.sqrt(np.abs(squared, out=squared), out=squared)


def matern(distance: Array) -> Array:
    """(1 + r + r²/3) e^-r (Rasmussen and Williams, equation 4.17)."""
    value = distance * (1 / 3)
    value += 1
    value *= distance
    value += 1
    value *= np.exp(-distance)
    return value


def prior_kernel(embedding: Embedding) -> Kernel:
    lengths = np.where(embedding.ordered, LENGTH, CHOICE_LENGTH) * math.sqrt(embedding.dimension)
    return Kernel(embedding, lengths, log_ratios=0 * lengths, signal=SIGNAL, nugget=NUGGET)


def fit_kernel(start: Kernel, points: Array, seen: Normal) -> Kernel:
    """Take a few L-BFGS steps from `start` towards the most probable kernel."""
    prior = prior_kernel(start.embedding)
    if not np.ptp(seen.mean):  # it would be so flat that the first other score passed for noise
        return prior
    embedding, centre = start.embedding, prior.vector
    ones = np.ones(embedding.dimension)
    width = np.array([*LENGTH_SD * ones, *LOG_RATIO_SD * ones, SIGNAL_SD, NUGGET_SD])
    free = np.array([*ones, *(embedding.ordered & (embedding.levels > FINE)), 1, 1])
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


def negative_log_likelihood(kernel: Kernel, features: Array, seen: Normal) -> tuple[float, Array]:
    """Return it with its gradient in `Kernel.vector` (Rasmussen and Williams, equation 5.9)."""
    lengths, log_ratios = kernel.by_feature
    centred = warp_input(features, log_ratios) - kernel.embedding.centre
    scaled, eccentricity = centred / lengths, kernel.embedding.eccentricity(centred)
    distance = distances(scaled, scaled)
    decay = kernel.signal * np.exp(-distance)
    linear = (1 + distance) * decay
    sloped = kernel.signal * TREND * scaled
    smooth = linear + distance * distance * decay / 3 + sloped @ scaled.T
    curved = CURVATURE * eccentricity
    covariance = smooth + LEVEL + curved[:, None] * eccentricity
    factor = cholesky(covariance, seen.variance + kernel.nugget)
    weights = lapack.dpotrs(factor, seen.mean, lower=1)[0]
    value = seen.mean @ weights / 2 + np.log(factor.diagonal()).sum()

    inverse_factor = lapack.dtrtri(factor, lower=1)[0]
    slope = (inverse_factor.T @ inverse_factor - np.outer(weights, weights)) / 2  # d value / d K
    pull = slope * linear * (5 / 3)
    by_scaled = 2 * (pull @ scaled - pull.sum(axis=1)[:, None] * scaled + slope @ sloped)
    by_centred = by_scaled / lengths
    by_centred += 16 * (slope @ curved)[:, None] * centred * kernel.embedding.range_shares
    by_log_ratio = np.einsum("ij,ij->j", by_centred, input_warp_slope(features, log_ratios))
    gradient = [
        *np.bincount(kernel.embedding.axis_of, -np.einsum("ij,ij->j", by_scaled, scaled)),
        *np.bincount(kernel.embedding.axis_of, by_log_ratio),
        np.vdot(slope, smooth),
        kernel.nugget * slope.trace(),
    ]
    return float(value), np.array(gradient)
