"""What Zooming and RMEL need from an estimator of the mean f and the radius r."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Protocol

from robusttune.common.arrays import Array, Mask, Point


class Arms(Protocol):
    """The active arms of Zooming and their balls."""

    def estimates(self, budget: float) -> tuple[Array, Array]:
        """f and r of each active arm, if corruption of up to `budget` is tolerated."""

    def remove(self, arms: Mask) -> None:
        """Take these arms and their balls out of the active space."""

    def uncovered(self, number: int, leader: int | None) -> Point | None:
        """A point of the active space outside every ball. `leader` has the best index."""

    def point(self, arm: int) -> Point: ...

    def start(self, point: Point) -> None: ...

    def observe(self, point: Point, reward: float | None) -> None: ...


class Regions(Protocol):
    """The active regions of each layer of RMEL. Layer 0 tolerates the least corruption."""

    def due(self, drawn: int) -> Iterable[int]:
        """The layers whose elimination rule is to be applied now."""

    def estimates(self, layer: int) -> tuple[Array, Array]:
        """f and r of each region of the layer."""

    def named(self, layer: int, regions: Mask) -> Any:
        """Name these regions in a way that holds in every layer."""

    def eliminate(self, layer: int, names: Any) -> None:
        """Drop the layer's regions that lie inside the named ones."""

    def refresh(self, layer: int) -> None:
        """If the layer's epoch is over, divide its regions and start afresh."""

    def choose(self, layer: int, number: int) -> Point | None:
        """A point in the region that is next to be played; None if the layer has none left."""

    def start(self, layer: int, point: Point) -> None: ...

    def observe(self, layer: int, point: Point, reward: float | None) -> None: ...
