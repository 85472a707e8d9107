"""How alike two points are: Matérn 5/2 with one length per axis, Hamming for categories."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from robusttune.arrays import Array
from robusttune.space import INACTIVE, Space


class Embedding:
    """Coordinates in which squared Euclidean distance is the distance that the kernel needs."""

    def __init__(self, space: Space) -> None:
        self.dimension = space.dimension
        widths = np.where(space.unordered, space.levels, 1).astype(int)
        self.axis_of = np.repeat(np.arange(space.dimension), widths)
        self._one_hot = space.unordered[self.axis_of]
        self._centres = np.concatenate([(np.arange(width) + 0.5) / width for width in widths])

    def __call__(self, points: Array) -> Array:
        columns = points[:, self.axis_of]
        chosen = (np.abs(columns - self._centres) < 1e-9) * math.sqrt(0.5)
        return np.where(self._one_hot, chosen, np.where(columns == INACTIVE, 0, columns - 0.5))


@dataclass(frozen=True)
class Kernel:
    embedding: Embedding
    lengths: Array
    signal: float  # variance of the smooth part of the objective
    quirk: float  # variance of the part that is a configuration's own
    noise: float  # variance of an honest score around its configuration's mean

    @classmethod
    def from_logs(cls, embedding: Embedding, logs: Array) -> Kernel:
        values = np.exp(logs)
        return cls(embedding, values[:-3], *map(float, values[-3:]))

    @property
    def logs(self) -> Array:
        return np.log([*self.lengths, self.signal, self.quirk, self.noise])

    def scaled(self, points: Array) -> Array:
        return self.embedding(points) / self.lengths[self.embedding.axis_of]

    def between(self, left: Array, right: Array) -> Array:
        """Covariance of the smooth part, for points that `scaled` gave."""
        return self.signal * matern(distances(left, right))

    def among(self, scaled: Array) -> Array:
        covariance = self.between(scaled, scaled)
        covariance.flat[:: len(scaled) + 1] += self.quirk
        return covariance


def distances(left: Array, right: Array) -> Array:
    """√5 times the Euclidean distance of each pair."""
    squared = left @ (-10 * right.T)
    squared += 5 * np.einsum("ij,ij->i", left, left)[:, None]
    squared += 5 * np.einsum("ij,ij->i", right, right)
    return np.sqrt(np.abs(squared, out=squared), out=squared)


def matern(distance: Array) -> Array:
    value = distance * (1 / 3)
    value += 1
    value *= distance
    value += 1
    value *= np.exp(-distance)
    return value
