"""What the columns say of each other, whatever their names. A result differs between the runs of
one configuration, and a parameter is set to a few values that move the score."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
from scipy.special import fdtrc

from robusttune.common.arrays import Array, Indices
from robusttune.readers.guess import ENOUGH_ROWS, REPEAT, Column, Guess

DIFFERS = "it differs between runs of one configuration"
FOLLOWS = "it follows from the other parameters"
SIGNIFICANCE = 0.001
EXPLAINED = 0.8  # of a column's variance, from which it follows from the configuration
BINS = 4  # of a continuous parameter, to take its effect out of the scores


def results_among(parameters: Mapping[str, Column], score: Column) -> dict[str, Guess]:
    """The supposed parameters that behave like results. Only in a repeated grid is that clear
    enough to leave one out."""
    rows = len(score.codes)
    if rows < ENOUGH_ROWS:
        return {}
    varied = {name: c for name, c in parameters.items() if c.is_numeric and c.is_varied}
    steady = {name: c for name, c in parameters.items() if name not in varied and c.levels > 1}
    coarse = _groups(steady.values(), rows)
    found = {name: Guess(None, FOLLOWS) for name, c in varied.items() if _follows(c, coarse)}
    drawn = {name: c for name, c in varied.items() if c.is_setting and name not in found}
    configs = _groups(drawn.values(), rows, coarse)
    grid = _grid(steady, rows)
    is_grid = len(grid) > 1 and _count(_groups(grid.values(), rows)) < rows and not drawn
    for name, column in varied.items():
        if _count(configs) > 1 and _count(_groups([column], rows, configs)) > _count(configs) + 1:
            found[name] = Guess(DIFFERS if is_grid and not column.is_setting else None, DIFFERS)
    if len(grid) > 1:  # then a further column of numbers, unless it is conditional, was not set
        for name, column in parameters.items():
            is_set = name in grid or column.is_setting or column.levels < 2
            if column.is_numeric and not is_set and not (column.blanks & ~score.blanks).any():
                found.setdefault(name, Guess(None, "it is no part of the grid"))
    return found


def parameters_among(
    ignored: Mapping[str, Column], parameters: Iterable[Column], score: Column
) -> list[str]:
    """The supposed labels and measures that behave like parameters."""
    scored = np.isfinite(score.numbers)
    factors = {name: column for name, column in ignored.items() if _is_factor(column)}
    if not factors or scored.sum() < ENOUGH_ROWS:
        return []
    parameters = list(parameters)
    configs = _groups((column for column in parameters if not column.is_varied), len(scored))
    left = _ranks(score.numbers[scored])
    for column in parameters * 2:  # twice, since they may be correlated
        left = left - _means(left, _levels(column)[scored])
    return [
        name
        for name, column in factors.items()
        if _count(_groups([column], len(scored), configs)) > _count(configs)
        and _chance(left, column.codes[scored]) < SIGNIFICANCE
    ]


def _is_factor(column: Column) -> bool:
    """A few values, each about as often. Seeds and folds are that too, and move the score."""
    counts = np.bincount(column.codes)
    is_even = counts.min() > 1 and counts.max() <= 3 * counts.min()
    return bool(column.distinct > 1 and is_even and not REPEAT.fullmatch(column.key))


def _grid(columns: Mapping[str, Column], rows: int) -> dict[str, Column]:
    """Columns whose values were run in every combination, each as often."""
    grid: dict[str, Column] = {}
    groups = _groups([], rows)
    for name, column in sorted(columns.items(), key=lambda item: item[1].levels):
        counts = np.bincount(crossed := _groups([column], rows, groups))
        if len(counts) == _count(groups) * column.levels and counts.min() == counts.max():
            grid[name], groups = column, crossed
    return grid


def _follows(column: Column, groups: Indices) -> bool:
    known = np.isfinite(column.numbers)
    ranks, groups = _ranks(column.numbers[known]), groups[known]
    unexplained = np.sum((ranks - _means(ranks, groups)) ** 2)
    is_close = unexplained < (1 - EXPLAINED) * np.sum(ranks**2)
    return bool(is_close and _chance(ranks, groups) < SIGNIFICANCE)


def _chance(values: Array, groups: Indices) -> float:
    """That the groups' means would differ as much by chance: a one-way analysis of variance."""
    means, count = _means(values, groups), len(np.unique(groups))
    between, within = np.sum((means - values.mean()) ** 2), np.sum((values - means) ** 2)
    if not 1 < count < len(values) or between < 1e-9:
        return 1.0
    ratio = between / (count - 1) / max(within / (len(values) - count), 1e-12)
    return float(fdtrc(count - 1, len(values) - count, ratio))


def _groups(columns: Iterable[Column], rows: int, within: Indices | None = None) -> Indices:
    """By row: a number from 0 for each combination of these columns' values."""
    groups = np.zeros(rows, dtype=int) if within is None else within
    for column in columns:
        groups = np.unique(groups * column.levels + column.codes, return_inverse=True)[1]
    return groups


def _count(groups: Indices) -> int:
    return int(groups.max()) + 1


def _levels(column: Column) -> Indices:
    if not (column.is_numeric and column.is_varied):
        return column.codes
    return np.argsort(np.argsort(column.numbers)) * BINS // len(column.numbers)


def _means(values: Array, groups: Indices) -> Array:
    """By row: the mean of its group."""
    return np.asarray(np.bincount(groups, values)[groups] / np.bincount(groups)[groups])


def _ranks(numbers: Array) -> Array:
    """Around 0."""
    ranks = np.unique(numbers, return_inverse=True)[1]
    return np.asarray(ranks - ranks.mean())
