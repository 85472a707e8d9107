"""What the columns of a table say of each other, whatever their names.

A search sets its parameters independently of each other, and the score depends on them. A result
depends on them too, and differs between the runs of one configuration.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy.special import chdtr, fdtrc

from robusttune.common.arrays import Array, Indices
from robusttune.readers.column import ENOUGH_ROWS, Column

SIGNIFICANCE = 0.001
MOST_ROWS, MOST_TERMS = 500, 20  # of a regression; they bound the time on a large table
MOST_LEVELS = 5  # of numbers that get an effect each; more get a curve


def averaged_in(score: Column, columns: Mapping[str, Column]) -> set[str]:
    """The neighbouring columns whose mean is the score, as its folds, seeds or data sets are."""
    rows, names, found = _sample(np.isfinite(score.numbers))[:30], list(columns), set()
    if len(rows) < 3 or len(names) < 2:
        return set()
    with np.errstate(all="ignore"):
        gaps = np.array([(c.numbers - score.numbers)[rows] for c in columns.values()])
        gaps = np.where(np.isfinite(gaps), gaps, 0)
        sizes = np.linalg.norm(gaps, axis=1)
        for first in range(len(names)):
            mean_gaps = np.linalg.norm(np.cumsum(gaps[first:], axis=0), axis=1)
            mean_gaps /= np.arange(1, len(mean_gaps) + 1)
            (lasts,) = np.nonzero(mean_gaps < 0.25 * np.minimum.accumulate(sizes[first:]))
            found.update(names[first : first + lasts.max(initial=-1) + 1])
    return found


def resembles(column: Column, other: Column) -> bool:
    """Whether they lie near each other in each row and rise together, but are no copies."""
    with np.errstate(all="ignore"):
        gaps = np.abs(column.numbers - other.numbers)
        if not (both := np.isfinite(gaps)).any():
            return False
        least, most = sorted(np.std(one.numbers[both]) for one in (column, other))
        is_near = np.median(gaps[both]) < 2 * least > most and gaps[both].any()
    return bool(is_near and correlation(column, other) > max(0.7, 2 / math.sqrt(both.sum())))


def correlation(column: Column, other: Column) -> float:
    """Spearman's, over the rows in which both have a number."""
    both = np.isfinite(column.numbers) & np.isfinite(other.numbers)
    ranks = [_ranks(one.numbers[both]) for one in (column, other)]
    return float(np.corrcoef(ranks[0], ranks[1])[0, 1]) if all(map(np.any, ranks)) else 0.0


def share_following(column: Column, parameters: Sequence[Column]) -> float:
    """The share of its variance that the parameters explain, with each combination counted once."""
    is_first = np.zeros(len(column.codes), dtype=bool)
    is_first[np.unique(_groups([column, *parameters]), return_index=True)[1]] = True
    return _share_explained(column, parameters, [], is_first)


def moves(score: Column, column: Column, parameters: Sequence[Column]) -> bool:
    """Whether the score depends on the column, beyond what the parameters explain."""
    return _share_explained(score, [column], parameters, ~column.blanks | column.is_text) > 0


def splits(column: Column, parameters: Sequence[Column]) -> bool:
    """Whether it differs between rows that have the same parameters."""
    return not parameters or _groups([column, *parameters]).max() > _groups(parameters).max()


def is_planned(columns: Sequence[Column]) -> bool:
    """Whether these columns make a whole plan of runs: a grid, or changes to one base. Such a
    plan has no parameter that is drawn anew for each run."""
    if not 1 < len(columns) <= MOST_TERMS:
        return False
    changes = sum(column.codes != np.bincount(column.codes).argmax() for column in columns)
    if len(columns) > 2 and np.max(changes) == 1:
        return True
    counts, cells = np.bincount(_groups(columns)), math.prod(c.levels for c in columns)
    if cells > 1.2 * len(counts):
        return False
    rows = counts.sum()
    # Pearson's statistic is 0 for a grid, and with a few gaps still far below that of draws.
    statistic = cells * np.sum(counts**2) / rows - rows
    return bool(statistic < 1e-9 or chdtr(cells - 1, statistic + cells / rows) < 0.01)


def is_balanced(columns: Sequence[Column]) -> bool:
    """Whether each combination that was run was run equally often, as in a grid with branches."""
    return bool(np.ptp(np.bincount(_groups(columns))) == 0)


def is_repeated(columns: Sequence[Column]) -> bool:
    """Whether many configurations were run equally often, and more than once, as for each seed."""
    counts = np.bincount(_groups(columns))
    return len(counts) >= ENOUGH_ROWS and bool(
        np.bincount(counts)[2:].max(initial=0) > 0.8 * len(counts)
    )


def _share_explained(
    target: Column, by: Sequence[Column], given: Sequence[Column], where: Array
) -> float:
    """The adjusted partial R² of an additive model of ranks, or 0 if an F test puts it down to
    chance."""
    rows = _sample(where & np.isfinite(target.numbers))
    if len(rows) < ENOUGH_ROWS:
        return 0.0
    ranks, terms, fits = _ranks(target.numbers[rows]), [np.ones((len(rows), 1))], []
    for columns in given, by:
        terms += [_terms(column, rows) for column in columns[:MOST_TERMS]]
        weights, _, rank, _ = np.linalg.lstsq(matrix := np.hstack(terms), ranks, rcond=1e-9)
        fits.append((np.sum((ranks - matrix @ weights) ** 2), len(rows) - rank))
    (before, was_free), (after, free) = fits
    if not 0 < free < was_free or before < 1e-6:
        return 0.0
    ratio = (before - after) / (was_free - free) / max(after / free, 1e-12)
    is_significant = fdtrc(was_free - free, free, ratio) < SIGNIFICANCE
    return float(1 - after / free / (before / was_free)) if is_significant else 0.0


def _terms(column: Column, rows: Indices) -> Array:
    if column.is_numeric and column.distinct > MOST_LEVELS:
        places = _ranks(np.nan_to_num(column.numbers[rows])) / len(rows)
        return np.column_stack([places, places**2])
    codes = column.codes[rows]
    return np.asarray(codes[:, None] == np.unique(codes)[:MOST_TERMS], dtype=float)


def _groups(columns: Iterable[Column]) -> Indices:
    """By row: a number from 0 for each combination of these columns' values."""
    groups = np.zeros(1, dtype=int)
    for column in columns:
        groups = np.unique(groups * column.levels + column.codes, return_inverse=True)[1]
        if groups.max() + 1 == len(groups):  # each row stands alone already
            break
    return groups


def _sample(where: Array) -> Indices:
    return np.random.default_rng(0).permutation(np.flatnonzero(where))[:MOST_ROWS]


def _ranks(numbers: Array) -> Array:
    """Equal numbers have equal ranks, and the lowest has 0."""
    return np.searchsorted(np.sort(numbers), numbers).astype(float)
