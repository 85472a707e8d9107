"""The surface over each pair of parameters, with the others held. `static/contour.js` draws it."""

from __future__ import annotations

import base64
from collections.abc import Iterable
from itertools import combinations
from typing import Any

import numpy as np

from robusttune.common.arrays import Array
from robusttune.common.blas import single_threaded
from robusttune.report.overview import Overview
from robusttune.report.surface import Surface, point_of
from robusttune.space import INACTIVE

MOST_PARAMETERS = 10  # a saved page has no server to ask, so it holds every pair of them
GRID = 16  # points along a range, and the most choices


@single_threaded()
def contours_of(
    overview: Overview, surface: Surface, names: Iterable[str]
) -> dict[str, Any] | None:
    """Of the first `names`. None without a pair."""
    space, sign = surface.space, overview.measures[0].sign
    places = {name: place for place, name in enumerate(space.parameters)}
    lines = {places[name]: line for name in names if len(line := _line(space.parameters[name])) > 1}
    lines = dict(list(lines.items())[:MOST_PARAMETERS])
    picks = [point for best in overview.front[:1] if (point := point_of(space, best.params))]
    held = np.vstack([*picks, surface.points[np.argsort(-sign * surface.means)]])
    grids = {}
    for across, up in combinations(lines, 2):
        if len(with_both := held[(held[:, [across, up]] != INACTIVE).all(axis=1)]):
            heights = _heights(surface, with_both[0], {across: lines[across], up: lines[up]})
            grids[f"param{across} param{up}"] = _encoded(heights)
    sizes = {f"param{place}": len(line) for place, line in lines.items()}
    return {"grids": grids, "sizes": sizes, "axis": surface.axis.encoded()} if grids else None


def _line(parameter: Any) -> Array:
    """The coordinates of its choices, or of points from one end of its range to the other."""
    if hasattr(parameter, "choices"):
        count = len(parameter.choices)
        return (np.arange(count * (count <= GRID)) + 0.5) / count
    ends = parameter._position_of(parameter.low), parameter._position_of(parameter.high)
    return np.unique(np.linspace(*ends, GRID))


def _heights(surface: Surface, held: Array, lines: dict[int, Array]) -> Array:
    """Row by row. A parameter that the grid activates is held midway."""
    across, up = np.meshgrid(*lines.values())
    points = np.tile(np.where(held == INACTIVE, 0.5, held), (across.size, 1))
    points[:, list(lines)] = np.column_stack([across.ravel(), up.ravel()])
    snapped = surface.space.snap(points)
    is_smooth = (snapped != INACTIVE) & ~surface.space.unordered  # whole numbers need no steps
    points = np.where(is_smooth, points, snapped)
    return np.asarray(np.clip(surface(points), 0, 1))


def _encoded(heights: Array) -> dict[str, Any]:
    """A byte each, from the lowest to the highest."""
    low, high = float(heights.min()), float(heights.max())
    cells = np.rint(255 * (heights - low) / (high - low or 1)).astype(np.uint8)
    return {"low": low, "high": high, "cells": base64.b64encode(cells.tobytes()).decode()}
