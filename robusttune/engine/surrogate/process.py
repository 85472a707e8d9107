"""Gaussian process regression on one observation for each arm."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from robusttune.common.arrays import ROUNDING, Array


class Normal(NamedTuple):
    """Independent normal distributions, or observations with their variances."""

    mean: Array
    variance: Array

    def times(self, other: Normal) -> Normal:
        """Return the product of the densities, as of a prior and a likelihood."""
        gain = self.variance / (self.variance + other.variance)
        return Normal(self.mean + gain * (other.mean - self.mean), gain * other.variance)


class Process:
    """The posterior of a process with this covariance among the arms, given their `sites`."""

    def __init__(self, covariance: Array, sites: Normal) -> None:
        self.sites = sites
        self._factor = cholesky(covariance, sites.variance)
        self._weights: Array = lapack.dpotrs(self._factor, sites.mean, lower=1)[0]

    @cached_property
    def from_others(self) -> Normal:
        """Predict each arm with its own site left out (Rasmussen and Williams, equation 5.12)."""
        precision = np.einsum("ij,ij->j", self._inverse_factor, self._inverse_factor)
        variance = np.maximum(1 / precision - self.sites.variance, ROUNDING)
        return Normal(self.sites.mean - self._weights / precision, variance)

    def mean(self, cross: Array) -> Array:
        """Predict the mean at other points, given their covariances with the arms."""
        return cross @ self._weights

    def at(self, cross: Array, prior: float | Array) -> Normal:
        """Predict the mean and the variance at other points, given also their `prior` variances."""
        whitened = blas.dtrmm(1.0, self._inverse_factor, cross.T, lower=1)
        variance = np.maximum(prior - np.einsum("ij,ij->j", whitened, whitened), ROUNDING)
        return Normal(self.mean(cross), variance)

    @cached_property
    def _inverse_factor(self) -> Array:
        return np.asarray(lapack.dtrtri(self._factor, lower=1)[0])


def cholesky(covariance: Array, variances: Array) -> Array:
    """Return the lower factor of the covariance, with `variances` added to its diagonal."""
    matrix = covariance.copy()
    matrix.flat[:: len(matrix) + 1] += variances + ROUNDING
    factor, failure = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
    if failure:
        raise np.linalg.LinAlgError("the covariance matrix is not positive definite")
    return np.asarray(factor)
