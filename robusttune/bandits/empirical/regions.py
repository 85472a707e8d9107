"""RMEL's regions, each estimated from its own rewards, as in the paper."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterable
from typing import Protocol

import numpy as np

from robusttune.bandits.empirical.cells import Cell, children, finer
from robusttune.bandits.empirical.tallies import Statistic, Tally, estimates_of
from robusttune.common.arrays import Array, Mask, Point
from robusttune.common.randomness import uniform

COLLAPSE = 5.0  # radii, on each side, by which the leaders must fall to count as exposed
FINEST = 40  # halvings of an axis; beyond that, floats no longer tell cells apart


class Schedule(Protocol):
    """RMEL's constants. `width` is the regions' side, 1 / 2^m."""

    halvings: int  # per epoch
    steady: bool  # whether a region always plays the same arm
    recovers: bool  # whether to start over when the leaders turn out to have been lies

    def quota(self, layer: int, width: float) -> int:
        """Rewards per region in an epoch."""

    def radius(self, layer: int, width: float, counts: Array) -> Array:
        """r of each region: half the gap at which it is eliminated."""

    def until_check(self, counts: Array, quota: int) -> int:
        """Rewards after which the elimination rule is next applied."""


class Layer:
    def __init__(self, dimension: int, halvings: int) -> None:
        self.eliminated: dict[tuple[int, ...], set[tuple[int, ...]]] = defaultdict(set)
        self.bar = -np.inf  # a level that its leader has surely reached
        self.divide([Cell.whole(dimension)], halvings)

    def divide(self, parents: list[Cell], halvings: int) -> None:
        self.bits = finer(parents[0].bits, halvings)
        self.width = 2.0 ** -min(self.bits)
        self.regions: dict[Cell, Tally] = {}  # those played so far
        self.turns: deque[Cell] = deque()  # in rotation, so the first is the least played
        self.until_check = 1
        self._unplayed = children(parents, self.bits)
        self.find_unplayed()

    def find_unplayed(self) -> None:
        self.unplayed = next(
            (
                c
                for c in self._unplayed
                if c not in self.regions and not c.is_within(self.eliminated)
            ),
            None,
        )

    def counts(self) -> Array:
        return np.array([tally.n for tally in self.regions.values()], dtype=float)


class EmpiricalRegions:
    def __init__(
        self, dimension: int, n_layers: int, statistic: Statistic, schedule: Schedule, seed: int
    ) -> None:
        self._dimension, self._seed = dimension, seed
        self._statistic, self._schedule = statistic, schedule
        self._open: dict[tuple[int, Point], list[Tally | None]] = defaultdict(list)
        self._chosen: tuple[Point, Cell] | None = None
        self._start_over(n_layers)

    def due(self, drawn: int) -> Iterable[int]:
        due = sorted(self._due, reverse=True) if self._due else ()
        self._due.clear()
        return due

    def estimates(self, layer: int) -> tuple[Array, Array]:
        state = self.layers[layer]
        f, doubt = estimates_of(state.regions.values())
        counts = state.counts()
        if state.unplayed or not counts.all() or not len(f):
            return f, np.full(len(f), np.inf)
        r = self._schedule.radius(layer, state.width, counts) + doubt
        if self._schedule.recovers and (f + COLLAPSE * r).max() < state.bar:
            self._start_over(len(self.layers))
            return f[:0], r[:0]
        state.bar = max(state.bar, (f - COLLAPSE * r).max())
        return f, r

    def named(self, layer: int, regions: Mask) -> list[Cell]:
        return [
            cell for cell, chosen in zip(self.layers[layer].regions, regions, strict=True) if chosen
        ]

    def eliminate(self, layer: int, names: list[Cell]) -> None:
        state = self.layers[layer]
        indices = {cell.place for cell in names}
        state.eliminated[names[0].bits] |= indices
        gone = {names[0].bits: indices}
        state.regions = {
            cell: tally for cell, tally in state.regions.items() if not cell.is_within(gone)
        }
        state.turns = deque(cell for cell in state.turns if cell in state.regions)
        if state.unplayed and state.unplayed.is_within(gone):
            state.find_unplayed()
        state.until_check = 1

    def refresh(self, layer: int) -> None:
        state = self.layers[layer]
        if state.unplayed or not state.regions:
            return
        counts, quota = state.counts(), self._schedule.quota(layer, state.width)
        if counts.min() >= quota and min(state.bits) < FINEST:
            state.divide(list(state.regions), self._schedule.halvings)
        else:
            state.until_check = self._schedule.until_check(counts, quota)

    def choose(self, layer: int, number: int) -> Point | None:
        state = self.layers[layer]
        cell = state.unplayed or (state.turns[0] if state.turns else None)
        if cell is None:
            return None
        if self._schedule.steady and not state.unplayed:
            point = state.regions[cell].point
        else:
            shares = [uniform(self._seed, number, b"arm", axis) for axis in range(self._dimension)]
            point = cell.at([0.4 + 0.2 * s for s in shares] if self._schedule.steady else shares)
        self._chosen = point, cell
        return point

    def start(self, layer: int, point: Point) -> None:
        state = self.layers[layer]
        if self._chosen and self._chosen[0] == point and self._chosen[1].bits == state.bits:
            cell = self._chosen[1]
        else:
            cell = Cell.around(point, state.bits)
        if cell == state.unplayed:
            state.regions[cell] = self._statistic.tally(point)
            state.turns.append(cell)
            state.find_unplayed()
        elif state.turns and cell == state.turns[0]:
            state.turns.rotate(-1)
        self._open[layer, point].append(state.regions.get(cell))

    def observe(self, layer: int, point: Point, reward: float | None) -> None:
        """A reward that outlives its region or its epoch goes to a tally that nothing reads."""
        waiting = self._open[layer, point]
        tally = waiting.pop(0)
        if not waiting:
            del self._open[layer, point]
        if reward is None or tally is None:
            return
        tally.add(reward)
        state = self.layers[layer]
        state.until_check -= 1
        if state.until_check <= 0 and not state.unplayed:
            self._due.add(layer)

    def _start_over(self, n_layers: int) -> None:
        self.layers = [Layer(self._dimension, self._schedule.halvings) for _ in range(n_layers)]
        self._due: set[int] = set()
