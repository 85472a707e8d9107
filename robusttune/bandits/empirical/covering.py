"""Finds a point of the unit box outside a set of shrinking ℓ∞ balls, without any grid.

A stack holds the boxes that are not known to be covered. A ball that shrinks pushes the shell that
it gave up; a box is cleared by cutting out the balls that overlap it.
"""

from __future__ import annotations

import numpy as np

from robusttune.common.arrays import Point
from robusttune.common.randomness import uniform

Box = tuple[list[float], list[float]]

THINNEST = 1e-12
MOST_CUTS = 400  # for one point. Only many dimensions need more; the stack then keeps the rest.


class Covering:
    def __init__(self, dimension: int, seed: int) -> None:
        self._seed = seed
        self._centres, self._radii = np.empty((dimension, 16)), np.empty(16)
        self._count = 0
        self.unchecked: list[Box] = [([0.0] * dimension, [1.0] * dimension)]

    def add(self, centre: Point, radius: float) -> int:
        if self._count == len(self._radii):
            self._centres = np.hstack([self._centres, self._centres])
            self._radii = np.append(self._radii, self._radii)
        self._centres[:, self._count], self._radii[self._count] = centre, radius
        self._count += 1
        return self._count - 1

    def shrink(self, ball: int, radius: float) -> None:
        centre, old = self._centres[:, ball].tolist(), float(self._radii[ball])
        self._radii[ball] = radius
        box = [max(x - old, 0.0) for x in centre], [min(x + old, 1.0) for x in centre]
        self.unchecked += _outside(box, centre, radius)

    def uncovered(self, number: int) -> Point | None:
        """The box that holds the point stays on the stack until a new ball covers it."""
        shares = [uniform(self._seed, number, b"arm", axis) for axis in range(len(self._centres))]
        centres, radii = self._centres[:, : self._count], self._radii[: self._count]
        for _ in range(MOST_CUTS):
            if not self.unchecked:
                break
            low, high = self.unchecked[-1]
            point = [a + share * (b - a) for a, b, share in zip(low, high, shares, strict=True)]
            if not self._count:
                return tuple(point)
            depth = radii - np.abs(centres - np.array(point)[:, None]).max(axis=0)
            ball = depth.argmax()
            if depth[ball] <= 0:
                return tuple(point)
            box = self.unchecked.pop()
            self.unchecked += _outside(box, centres[:, ball].tolist(), float(radii[ball]))
        return None

    def anywhere(self, number: int) -> Point:
        return tuple(
            uniform(self._seed, number, b"any", axis) for axis in range(len(self._centres))
        )


def _outside(box: Box, centre: list[float], radius: float) -> list[Box]:
    """The box less a ball that overlaps it, as at most two boxes per axis."""
    low, high = box[0][:], box[1][:]
    pieces = []
    for axis, x in enumerate(centre):
        if x - radius > low[axis] + THINNEST:
            pieces.append((low[:], [*high[:axis], x - radius, *high[axis + 1 :]]))
            low[axis] = x - radius
        if x + radius < high[axis] - THINNEST:
            pieces.append(([*low[:axis], x + radius, *low[axis + 1 :]], high[:]))
            high[axis] = x + radius
    return pieces
