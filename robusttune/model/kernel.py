"""How alike two points are: Matérn 5/2, a length and a bend per axis, Hamming for categories."""

from __future__ import annotations

import math
from dataclasses import dataclass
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
        self._centres = np.concatenate([(np.arange(width) + 0.5) / width for width in widths])

    def __call__(self, points: Array) -> Array:
        columns = points[:, self.axis_of]
        chosen = (np.abs(columns - self._centres) < ROUNDING) * math.sqrt(0.5)
        return np.where(self.one_hot, chosen, np.where(columns == INACTIVE, 0.5, columns))


@dataclass(frozen=True)
class Kernel:
    embedding: Embedding
    lengths: Array
    bends: Array  # see `bent`
    signal: float  # variance of the smooth part of the objective
    quirk: float  # variance of the part that is a configuration's own
    noise: float  # variance of an honest score around its configuration's mean

    @classmethod
    def from_vector(cls, embedding: Embedding, vector: Array) -> Kernel:
        logs, bends, variances = np.split(vector, [embedding.dimension, 2 * embedding.dimension])
        return cls(embedding, np.exp(logs), bends, *np.exp(variances).tolist())

    @property
    def vector(self) -> Array:
        variances = self.signal, self.quirk, self.noise
        return np.concatenate([np.log(self.lengths), self.bends, np.log(variances)])

    @cached_property
    def by_feature(self) -> tuple[Array, Array]:
        """The length and the bend of each of the embedding's coordinates."""
        return self.lengths[self.embedding.axis_of], self.bends[self.embedding.axis_of]

    def scaled(self, points: Array) -> Array:
        lengths, bends = self.by_feature
        return (bent(self.embedding(points), bends) - 0.5) / lengths

    def between(self, left: Array, right: Array) -> Array:
        """Covariance of the smooth part, for points that `scaled` gave."""
        return self.signal * matern(distances(left, right))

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
