"""Gaussian process regression on one merged observation per configuration."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack
from scipy.optimize import minimize

from robusttune.arrays import Array
from robusttune.model.kernel import Embedding, Kernel, distances

PRIOR_MEAN = -1.0  # the search dwells on good points, so an unseen one is below average
# Log-normal priors: the centres, and the spreads of their logs.
LENGTH, LENGTH_SD = 0.28, 0.8  # the centre is this times √d
QUIRK, NOISE = 0.02, 0.05


@dataclass(frozen=True)
class Observations:
    """Per configuration: the mean of its believed rewards, with variance noise / weight + doubt."""

    means: Array
    weights: Array
    doubts: Array
    apart: Array  # variance by which its true value may stand out from the smooth surface
    scatter: float = 0.0  # sum of squares of repeats around their means
    freedom: float = 0.0  # its degrees of freedom

    def variances(self, noise: float) -> Array:
        return noise / self.weights + self.doubts

    def followed_by(self, guesses: Array) -> Observations:
        """With further configurations, each as if seen once."""
        zeros = np.zeros(len(guesses))
        return Observations(
            means=np.append(self.means, guesses),
            weights=np.append(self.weights, zeros + 1),
            doubts=np.append(self.doubts, zeros),
            apart=np.append(self.apart, zeros),
        )


class Posterior:
    def __init__(self, covariance: Array, seen: Observations, noise: float) -> None:
        self._seen, self._noise = seen, noise
        self._variances = seen.variances(noise) + seen.apart
        self._factor = _cholesky(covariance, self._variances)
        self._weights: Array = lapack.dpotrs(self._factor, seen.means - PRIOR_MEAN, lower=1)[0]

    @cached_property
    def _inverse_factor(self) -> Array:
        return np.asarray(lapack.dtrtri(self._factor, lower=1)[0])

    @cached_property
    def from_others(self) -> tuple[Array, Array]:
        """Mean and variance at each configuration, its own observation left out."""
        precision = np.einsum("ij,ij->j", self._inverse_factor, self._inverse_factor)
        variance = np.maximum(1 / precision - self._variances, 1e-9)
        return self._seen.means - self._weights / precision, variance

    @cached_property
    def at_observed(self) -> tuple[Array, Array]:
        mean, variance = self.from_others
        own, others = self._seen.variances(self._noise), variance + self._seen.apart
        gain = others / (others + own)
        return mean + gain * (self._seen.means - mean), gain * own

    def mean(self, cross: Array) -> Array:
        return cross @ self._weights + PRIOR_MEAN

    def variance(self, cross: Array, prior: float) -> Array:
        whitened = blas.dtrmm(1.0, self._inverse_factor, cross.T, lower=1)
        return np.asarray(np.maximum(prior - np.einsum("ij,ij->j", whitened, whitened), 1e-9))


def _cholesky(covariance: Array, variances: Array) -> Array:
    matrix = covariance.copy()
    matrix.flat[:: len(matrix) + 1] += variances + 1e-8
    factor, failure = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
    if failure:
        raise np.linalg.LinAlgError("the covariance matrix is not positive definite")
    return np.asarray(factor)


def prior_kernel(embedding: Embedding) -> Kernel:
    lengths = np.full(embedding.dimension, LENGTH * math.sqrt(embedding.dimension))
    return Kernel(embedding, lengths, signal=1.0, quirk=QUIRK, noise=NOISE)


def fit_kernel(start: Kernel, points: Array, seen: Observations, steps: int) -> Kernel:
    """A few L-BFGS steps towards the most probable kernel under log-normal priors."""
    embedding = start.embedding
    centre = prior_kernel(embedding).logs
    width = np.array([*[LENGTH_SD] * embedding.dimension, 0.7, 1.2, 1.2])
    features = embedding(points)

    def cost(standardised: Array) -> tuple[float, Array]:
        kernel = Kernel.from_logs(embedding, centre + width * standardised)
        value, gradient = negative_log_likelihood(kernel, features, seen)
        size = len(points) ** 0.5  # keeps L-BFGS's first step short
        return (value + standardised @ standardised / 2) / size, (
            width * gradient + standardised
        ) / size

    result = minimize(
        cost,
        (start.logs - centre) / width,
        jac=True,
        method="L-BFGS-B",
        bounds=[(-5, 4)] * len(centre),
        options={"maxiter": steps, "maxfun": steps + 2},
    )
    return Kernel.from_logs(embedding, centre + width * result.x)


def negative_log_likelihood(
    kernel: Kernel, features: Array, seen: Observations
) -> tuple[float, Array]:
    """The value, and its gradient in `Kernel.logs` (Rasmussen and Williams, equation 5.9)."""
    scaled = features / kernel.lengths[kernel.embedding.axis_of]
    distance = distances(scaled, scaled)
    decay = kernel.signal * np.exp(-distance)
    linear = (1 + distance) * decay
    smooth = linear + distance * distance * decay / 3
    factor = _cholesky(smooth, seen.variances(kernel.noise) + seen.apart + kernel.quirk)
    residuals = seen.means - PRIOR_MEAN
    weights = lapack.dpotrs(factor, residuals, lower=1)[0]
    value = residuals @ weights / 2 + np.log(factor.diagonal()).sum()
    value += (seen.scatter / kernel.noise + seen.freedom * math.log(kernel.noise)) / 2

    inverse_factor = lapack.dtrtri(factor, lower=1)[0]
    slope = (inverse_factor.T @ inverse_factor - np.outer(weights, weights)) / 2  # d value / d K
    pull = slope * linear * (5 / 3)
    by_feature = 2 * (pull.sum(axis=1) @ scaled**2 - np.einsum("ij,ij->j", scaled, pull @ scaled))
    by_noise = kernel.noise * slope.diagonal() @ (1 / seen.weights)
    gradient = [
        *np.bincount(kernel.embedding.axis_of, by_feature),
        np.vdot(slope, smooth),
        kernel.quirk * slope.trace(),
        by_noise + (seen.freedom - seen.scatter / kernel.noise) / 2,
    ]
    return float(value), np.array(gradient)
