"""What a configuration's neighbours say of it, where its own repeats cannot.

A false entry in a cache and the luck of a fixed seed both repeat on every retest. A real peak has
slopes, however narrow it is, so some configuration next to it is nearly as good.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from robusttune.common.arrays import Array, Mask
from robusttune.engine.observations import Scores
from robusttune.engine.surrogate.kernel import Embedding, Kernel, distances
from robusttune.engine.surrogate.process import Posterior, Targets
from robusttune.space import INACTIVE, Space

NEAR = 0.002  # of a range; for a learning rate over four decades, 2%
BOLD = 2.5  # standard deviations above its neighbours, from which a score is a mere claim
BACKING = 0.6  # of a peak's height, that a neighbour must reach
NEIGHBOUR_CHECKS = 3
LEADING = 0.75  # the quantile of the rewards below which a peak matters to nothing
PREDICTABLE = 0.75  # the share of the variance that the neighbours' predictions may leave
COPY_DRAWS = 20
GRID = 65  # positions on an axis, among which the next value is looked for
CLOSING_IN = (1, 1 / 20, 1 / 400)
OF_ROOM = 0.04  # of the distance to a bound


class Peaks(NamedTuple):
    """Per configuration."""

    lone: Mask  # it is far above its neighbours, and none of them comes near
    checked: Mask  # it is lone, although those next to it have been run

    @property
    def doubted(self) -> Mask:
        """Once one has stood alone after its checks, the others need none."""
        return self.lone & self.checked.any()

    @property
    def real_share(self) -> float:
        """The chance that a doubted one is real. Needles are rare; a faulty cache has many."""
        return 1 / (1 + int(self.lone.sum()))


def fine_axes(space: Space | Embedding) -> Mask:
    """Those on which a value has others that are near."""
    return np.asarray(~space.unordered & (space.levels * NEAR >= 2))


def are_copies(points: Array, point: Array, fine: Mask) -> Mask:
    """Near copies: the same training but for its luck."""
    return np.asarray((np.abs(points - point) <= NEAR * fine).all(axis=1))


def lone_peaks(scores: Scores, kernel: Kernel, posterior: Posterior, believed: Mask) -> Peaks:
    seen, (others, variance) = posterior.seen, posterior.from_others
    height, none = seen.means - others, Peaks(*np.zeros((2, len(others)), dtype=bool))
    is_bold = believed & (height > BOLD * np.sqrt(variance + seen.variances(kernel.noise)))
    if not is_bold.any() or (rest := believed & ~is_bold).sum() <= kernel.embedding.dimension:
        return none
    scaled, fine = kernel.scaled(scores.points), fine_axes(kernel.embedding)
    lone, checked = np.zeros((2, len(others)), dtype=bool)
    for arm in np.flatnonzero(is_bold & (seen.means >= np.quantile(seen.means, LEADING))):
        close = believed & adjacent(scores.points, scores.points[arm], fine)
        nearest = np.argsort(distances(scaled, scaled[[arm]])[:, 0], kind="stable")
        nearest = nearest[believed[nearest] & (nearest != arm)][: kernel.embedding.dimension]
        backing = max(seen.means[close].max(initial=-np.inf), seen.means[nearest].max())
        lone[arm] = backing < others[arm] + BACKING * height[arm]
        checked[arm] = close.sum() >= NEIGHBOUR_CHECKS and scores.is_independent(
            close[scores.groups]
        )
    if not lone.any() or not _is_predictable(kernel, scaled[rest], seen, rest):
        return none
    return Peaks(lone, lone & checked)


def _is_predictable(kernel: Kernel, scaled: Array, seen: Targets, chosen: Mask) -> bool:
    """Among unrelated choices, or on scattered optima, neighbours say nothing."""
    seen = Targets(seen.means[chosen], seen.weights[chosen], seen.doubts[chosen])
    errors = seen.means - Posterior(kernel.among(scaled), seen, kernel.noise).from_others[0]
    return bool(errors.var() < PREDICTABLE * seen.means.var())


def next_to(
    space: Space, kernel: Kernel, point: Array, rng: np.random.Generator, closing_in: bool
) -> Iterator[Array]:
    """Near copies; or where it can have none, one step on one axis, the least telling first.
    With `closing_in`, the first copies lie on one line, each far nearer than the one before."""
    fine = fine_axes(space) & (point != INACTIVE)
    if (continuous := fine & np.isinf(space.levels)).any():  # rounding would bend the line
        fine = continuous
    centre = np.where(point == INACTIVE, 0.5, point)
    if fine.any():
        # Close to a bound the range may hide a log scale, so there the move is smaller.
        room = np.minimum(centre, 1 - centre) * fine
        reach = np.minimum(NEAR, OF_ROOM * room) if room.any() else NEAR * OF_ROOM * fine
        moves = reach * rng.uniform(0.25, 0.5, (COPY_DRAWS, len(point)))
        moves *= np.where(room > 0, rng.choice([-1, 1], moves.shape), np.sign(0.5 - centre))
        if closing_in:
            yield from centre + np.outer(CLOSING_IN, moves[0])
        yield from centre + moves
        return
    steps = []
    for axis in np.flatnonzero(point != INACTIVE):
        line = np.tile(centre, (GRID, 1))
        line[:, axis] = np.linspace(0, 1, GRID)
        values = np.unique(space.snap(line)[:, axis])
        sides = values[values < point[axis]], values[values > point[axis]]
        others = np.concatenate(sides if space.unordered[axis] else (sides[0][-1:], sides[1][:1]))
        steps += [np.where(np.arange(len(point)) == axis, value, centre) for value in others]
    if steps:
        gaps = distances(kernel.scaled(space.snap(np.array(steps))), kernel.scaled(point[None]))
        yield from (steps[place] for place in np.argsort(gaps[:, 0], kind="stable"))


def adjacent(points: Array, point: Array, fine: Mask) -> Mask:
    changes = (points != point).sum(axis=1)
    if (fine & (point != INACTIVE)).any():
        return np.asarray(are_copies(points, point, fine) & (changes > 0))
    return np.asarray(changes == 1)
