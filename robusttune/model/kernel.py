"""How alike two points are.

    k(x, y) = level + signal · (Matérn 5/2 (|s - t|) + trend · s·t) + curvature · e(x) · e(y)

s and t are x and y from the centre of the box, with a bend and a length for each axis. Categories
are one-hot, which gives Hamming's distance. e is `Embedding.eccentricity`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from robusttune.arrays import Array
from robusttune.model.scale import ROUNDING
from robusttune.space import INACTIVE, Space


class Embedding:
    """Coordinates in which squared Euclidean distance is the distance that the kernel needs."""

    def __init__(self, space: Space) -> None:
        self.dimension, self.ordered = space.dimension, ~space.unordered
        self.levels = space.levels
        widths = np.where(space.unordered, space.levels, 1).astype(int)
        self.axis_of = np.repeat(np.arange(space.dimension), widths)
        self.one_hot = space.unordered[self.axis_of]
        self._choices = np.concatenate([(np.arange(width) + 0.5) / width for width in widths])
        self.centre = np.where(self.one_hot, math.sqrt(0.5) / widths[self.axis_of], 0.5)
        self.range_shares = ~self.one_hot / max(np.sum(self.ordered), 1)

    def eccentricity(self, centred: Array) -> Array:
        """Over the ranges: -1/3 at the centre, 2/3 in a corner, and 0 on average."""
        return np.asarray((4 * np.square(centred) - 1 / 3) @ self.range_shares)

    def __call__(self, points: Array) -> Array:
        columns = points[:, self.axis_of]
        chosen = (np.abs(columns - self._choices) < ROUNDING) * math.sqrt(0.5)
        return np.where(self.one_hot, chosen, np.where(columns == INACTIVE, 0.5, columns))


@dataclass(frozen=True)
class Kernel:
    embedding: Embedding
    lengths: Array
    bends: Array  # see `bent`
    signal: float  # variance of the smooth part of the objective
    quirk: float  # variance of the part that is a configuration's own
    noise: float  # variance of an honest score around its configuration's mean
    trend: float = 0.0  # variance of a slope, per length and as a share of the signal
    level: float = 0.0  # variance of the objective's mean
    curvature: float = 0.0  # variance of how much better a corner is than the centre

    def with_vector(self, vector: Array) -> Kernel:
        count = self.embedding.dimension
        lengths, bends = np.exp(vector[:count]), vector[count : 2 * count]
        signal, quirk, noise = np.exp(vector[2 * count :]).tolist()
        return replace(self, lengths=lengths, bends=bends, signal=signal, quirk=quirk, noise=noise)

    @property
    def vector(self) -> Array:
        """What is fitted."""
        variances = self.signal, self.quirk, self.noise
        return np.concatenate([np.log(self.lengths), self.bends, np.log(variances)])

    @cached_property
    def by_feature(self) -> tuple[Array, Array]:
        """The length and the bend of each of the embedding's coordinates."""
        return self.lengths[self.embedding.axis_of], self.bends[self.embedding.axis_of]

    def scaled(self, points: Array) -> Array:
        lengths, bends = self.by_feature
        return (bent(self.embedding(points), bends) - self.embedding.centre) / lengths

    def between(self, left: Array, right: Array) -> Array:
        """Covariance of the smooth part, for points that `scaled` gave."""
        covariance = matern(distances(left, right))
        covariance *= self.signal
        covariance += self._basis(left) @ self._basis(right).T
        return covariance

    def variances(self, scaled: Array) -> Array:
        """The diagonal of `between`."""
        return np.asarray(self.signal + np.square(self._basis(scaled)).sum(axis=1))

    def _basis(self, scaled: Array) -> Array:
        """The level, the curvature and the trend are a linear model in these columns."""
        basis = np.empty((len(scaled), 2 + scaled.shape[1]))
        basis[:, 0] = math.sqrt(self.level)
        basis[:, 1] = math.sqrt(self.curvature) * self.embedding.eccentricity(
            scaled * self.by_feature[0]
        )
        basis[:, 2:] = math.sqrt(self.signal * self.trend) * scaled
        return basis

    def among(self, scaled: Array) -> Array:
        covariance = self.between(scaled, scaled)
        covariance.flat[:: len(scaled) + 1] += self.quirk
        return covariance


def bent(x: Array, bends: Array) -> Array:
    """[0, 1] as a log scale would show it, if the range's ends were a factor of e^bend apart."""
    bends = _nonzero(bends)
    return np.asarray(np.log1p(np.expm1(bends) * x) / bends)


def unbent(x: Array, bends: Array) -> Array:
    bends = _nonzero(bends)
    return np.asarray(np.expm1(bends * x) / np.expm1(bends))


def bend_slope(x: Array, bends: Array) -> Array:
    """d bent / d bend."""
    bends = _nonzero(bends)
    return np.asarray((np.exp(bends) * x / (1 + np.expm1(bends) * x) - bent(x, bends)) / bends)


def _nonzero(bends: Array) -> Array:
    return np.where(np.abs(bends) < ROUNDING, ROUNDING, bends)


def distances(left: Array, right: Array) -> Array:
    """√5 times the Euclidean distance of each pair."""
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
