"""Gaussian process regression on one merged observation per configuration."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from robusttune.common.arrays import ROUNDING, Array


@dataclass(frozen=True)
class Targets:
    """Per configuration: the mean of its believed rewards, with variance noise / weight + doubt."""

    means: Array
    weights: Array
    doubts: Array
    scatter: float = 0.0  # sum of squares of repeats around their means
    freedom: float = 0.0  # its degrees of freedom

    def variances(self, noise: float) -> Array:
        return noise / self.weights + self.doubts

    def followed_by(self, guesses: Array) -> Targets:
        """With further configurations, each as if seen once."""
        zeros = np.zeros(len(guesses))
        return Targets(
            means=np.append(self.means, guesses),
            weights=np.append(self.weights, zeros + 1),
            doubts=np.append(self.doubts, zeros),
        )


class Posterior:
    def __init__(self, covariance: Array, seen: Targets, noise: float) -> None:
        self.seen, self._variances = seen, seen.variances(noise)
        self._factor = cholesky(covariance, self._variances)
        self._weights: Array = lapack.dpotrs(self._factor, seen.means, lower=1)[0]

    @cached_property
    def _inverse_factor(self) -> Array:
        return np.asarray(lapack.dtrtri(self._factor, lower=1)[0])

    @cached_property
    def from_others(self) -> tuple[Array, Array]:
        """Mean and variance at each configuration, its own observation left out."""
        precision = np.einsum("ij,ij->j", self._inverse_factor, self._inverse_factor)
        variance = np.maximum(1 / precision - self._variances, ROUNDING)
        return self.seen.means - self._weights / precision, variance

    @cached_property
    def at_observed(self) -> tuple[Array, Array]:
        mean, variance = self.from_others
        gain = variance / (variance + self._variances)
        return mean + gain * (self.seen.means - mean), gain * self._variances

    def mean(self, cross: Array) -> Array:
        return cross @ self._weights

    def variance(self, cross: Array, prior: float | Array) -> Array:
        whitened = blas.dtrmm(1.0, self._inverse_factor, cross.T, lower=1)
        return np.asarray(np.maximum(prior - np.einsum("ij,ij->j", whitened, whitened), ROUNDING))


def cholesky(covariance: Array, variances: Array) -> Array:
    """The lower factor of the covariance with `variances` added to its diagonal."""
    matrix = covariance.copy()
    matrix.flat[:: len(matrix) + 1] += variances + ROUNDING
    factor, failure = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
    if failure:
        raise np.linalg.LinAlgError("the covariance matrix is not positive definite")
    return np.asarray(factor)
