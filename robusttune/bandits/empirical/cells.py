"""RMEL's regions: the unit box halved again and again, one axis after the other."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from robusttune.common.arrays import Point


class Cell(NamedTuple):
    bits: tuple[int, ...]  # how often each axis was halved
    place: tuple[int, ...]

    @classmethod
    def whole(cls, dimension: int) -> Cell:
        return cls((0,) * dimension, (0,) * dimension)

    @classmethod
    def around(cls, point: Point, bits: tuple[int, ...]) -> Cell:
        return cls(
            bits, tuple(min(int(x * 2**b), 2**b - 1) for x, b in zip(point, bits, strict=True))
        )

    def at(self, shares: Iterable[float]) -> Point:
        return tuple(
            (i + share) / 2**b for b, i, share in zip(self.bits, self.place, shares, strict=True)
        )

    def is_within(self, cells: dict[tuple[int, ...], set[tuple[int, ...]]]) -> bool:
        """`cells` holds indices by their `bits`."""
        return any(
            bits <= self.bits
            and tuple(
                i >> (ours - theirs)
                for i, ours, theirs in zip(self.place, self.bits, bits, strict=True)
            )
            in indices
            for bits, indices in cells.items()
        )


def finer(bits: tuple[int, ...], halvings: int) -> tuple[int, ...]:
    total, dimension = sum(bits) + halvings, len(bits)
    return tuple((total + dimension - 1 - axis) // dimension for axis in range(dimension))


def children(parents: list[Cell], bits: tuple[int, ...]) -> Iterator[Cell]:
    """Lazily, since there may be 2^20 each, and scrambled, so that the first few are spread out."""
    if not parents:
        return
    axes = [axis for axis, b in enumerate(bits) if b > parents[0].bits[axis]]
    count = 2 ** len(axes)
    stride = int(count * 0.6180339887) | 1  # odd, so every child comes once
    for turn in range(count):
        halves = turn * stride % count
        for parent in parents:
            index = list(parent.place)
            for digit, axis in enumerate(axes):
                index[axis] = 2 * index[axis] + (halves >> digit & 1)
            yield Cell(bits, tuple(index))
