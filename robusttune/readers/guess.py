"""Whether a column is a parameter, from its name and its values together."""

from __future__ import annotations

import math
import re
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from robusttune.readers import vocabulary as known
from robusttune.readers.numerals import is_missing
from robusttune.readers.table import Table, key_of

REPEAT = re.compile(r"(.*_)?(seed|random_state|rng)|(cv_|k_?)?fold(_\w+)?|rep(eat|licate|etition)?")
BOOKKEEPING = re.compile(
    r"#|id|uuid|pid|(trial|run|job|exp|experiment)(_?(id|uuid|name|number|no|index|idx))?"
    r"|notes?|comments?|remarks?|user|tags?|(git_)?commit|is_retest|is_best|traceback|exception"
    r"|error_(message|msg)|(created|updated|started|finished)(_at)?|(tags|user_attrs|system_attrs)[._].*"
    r"|(.*_)?(date|datetime|timestamp)|(best|stopped|final|last)_(epoch|step|iter(ation)?|round)"
    r"|param(eter)?s?_(count|total)|(n|num|total|trainable)_(params|parameters)"
    r"|(actual_epochs|epochs_(run|trained|completed))"
)
MAYBE_A_LABEL = re.compile(r"(.*_)?(id|idx|index|name)|number|no|split|version|round|sweep")
RUN = re.compile(r"(trial|run)(_?(id|name|number))?")
PROGRESS = re.compile(r"(training_)?iter(ation)?|epoch|(global_)?step")
STAMP = re.compile(
    r".*\d{4}-\d\d-\d\d.*|.*\d:\d\d:\d\d.*|\d+[/.]\d+[/.]\d{4}.*"  # a date, a time
    r"|(.*[\W_])?(?=[a-f]*\d)[\da-f]{8,}([\W_].*)?|.*[/\\].*[/\\].*|.*\.(ckpt|pth?|h5|pkl|json|log)"
)
ENOUGH_ROWS = 8  # for a pattern in the values to be no chance
OPEN_NAME = "its name leaves it open"


class Guess(NamedTuple):
    ignored: str | None  # why; None for a parameter
    doubt: str | None = None  # why that may be wrong

    def unless(self, is_sure: object, doubt: str = OPEN_NAME) -> Guess:
        return self if is_sure else self._replace(doubt=doubt)


PARAMETER = Guess(None)
OF_EACH_RUN = Guess("a name, time or path of each run")
FEW_ROWS = "the rows are too few to tell"
AMONG_RESULTS = "it stands among the results"


class Column:
    def __init__(self, table: Table, name: str, short_name: str | None = None) -> None:
        self.key, self.words = key_of(short_name or name), known.words_of(short_name or name)
        self.blanks = np.array(list(map(is_missing, table.columns[name])))
        self.cells = list(compress(table.columns[name], ~self.blanks))
        self.distinct = len(set(self.cells))
        codes: dict[str, int] = {}
        self.codes = np.array([codes.setdefault(cell, len(codes)) for cell in table.columns[name]])
        self.levels = len(codes)  # blanks too
        self.numbers = np.array(_numbers_if_clear(table, name), dtype=float)
        finite = self.numbers[np.isfinite(self.numbers)]
        self.is_numeric = 2 * len(finite) > len(self.cells)
        self.is_whole = self.is_numeric and bool((finite == finite.round()).all())
        self.is_unique = self.distinct == len(self.cells) > 1
        # A measurement seldom repeats; a setting in a grid does.
        self.is_varied = self.is_unique or self.distinct > max(3, 0.6 * len(self.cells))

    @property
    def is_setting(self) -> bool:
        """By its whole name, as `weight_decay` or `x1`, and unlike `weight_norm`."""
        words = {word for word in self.words if len(word) > 1} - known.FILLERS
        return words <= known.SETTINGS

    @property
    def is_stamp(self) -> bool:
        """A different time, hash or path in nearly every row."""
        if self.is_numeric:
            seconds = (self.numbers > 1.4e9) & (self.numbers < 2.2e9)
            return self.is_varied and bool(seconds.sum() == len(self.cells))
        return self.is_varied and all(STAMP.fullmatch(cell[:300]) for cell in self.cells)


def guess_prefixed(column: Column) -> Guess:
    """Tools log the whole configuration, with each run's own folder and seed."""
    is_label = column.words & {"id", "name", *known.PLACES} and not column.is_numeric
    if column.is_stamp or (is_label and column.is_unique and column.distinct >= ENOUGH_ROWS):
        return OF_EACH_RUN.unless(column.distinct >= ENOUGH_ROWS, FEW_ROWS)
    if column.key.startswith("_"):
        return Guess("bookkeeping")
    return PARAMETER.unless(column.distinct < 2 or not REPEAT.fullmatch(column.key))


def guess(column: Column, score: Column, among_results: bool, has_runs: bool = False) -> Guess:
    """`among_results`: it stands where the file has its results, not its parameters.
    `has_runs`: a column names the runs, and some run has several rows."""
    if not column.cells:
        return Guess("empty")
    return (
        _as_bookkeeping(column, score, has_runs)
        or _as_measure(column, score)
        or _by_values(column, score, among_results)
    )


def _as_bookkeeping(column: Column, score: Column, has_runs: bool) -> Guess | None:
    key, is_text = column.key, not column.is_numeric
    if key.startswith("unnamed:"):  # pandas' index, unless its values recur
        return Guess("it has no name").unless(column.is_unique or column.distinct < 2, "it recurs")
    if BOOKKEEPING.fullmatch(key) or REPEAT.fullmatch(key) or (key == "error" and is_text):
        return Guess("bookkeeping")
    if column.is_stamp:
        is_named = bool(column.words & {"id", *known.PLACES, *known.COSTS})
        return OF_EACH_RUN.unless(is_named or column.distinct >= ENOUGH_ROWS, FEW_ROWS)
    if "rank" in column.words and _ranks(column, score):
        return Guess("the score's rank")
    if key == "split" and column.is_whole and np.nanmax(column.numbers) <= column.distinct:
        return Guess("bookkeeping")
    if MAYBE_A_LABEL.fullmatch(key) or (is_text and column.words & known.PLACES):
        if column.distinct == 1:
            return Guess("bookkeeping")
        if column.is_unique:  # or one row for each model
            is_sure = not is_text or column.distinct >= ENOUGH_ROWS
            return Guess("different in every row").unless(is_sure, FEW_ROWS)
        return Guess(None, OPEN_NAME)
    if PROGRESS.fullmatch(key):  # without runs to tell apart, when to stop is as good as a setting
        return Guess("a run's progress") if has_runs else PARAMETER.unless(column.distinct < 2)
    return None


def _as_measure(column: Column, score: Column) -> Guess | None:
    words = column.words
    measures = known.METRICS | known.COSTS | (score.words - known.QUALIFIERS - known.SETTINGS)
    is_plain = words <= measures | known.QUALIFIERS
    if not column.is_numeric:  # `loss` may be hinge, but `time` is 1m 20s
        timed = is_plain and words & known.COSTS and all(c[0].isdigit() for c in column.cells)
        return Guess("another measure") if timed else None
    if not words & measures:
        return None
    if words & known.SETTINGS and "per" not in words:
        return PARAMETER.unless(column.is_whole or not column.is_varied)
    if words <= {"f", "r"} and len(column.key) == 1:  # not f1 or r2
        return None
    is_double = words & measures <= known.DOUBLE_MEANINGS and not words & known.STAGES
    if is_double and (column.is_whole or (not column.is_varied and "top" in words)):
        return PARAMETER.unless(column.distinct < 2)
    if is_plain or column.is_varied:
        is_sure = is_plain or (not column.is_whole and "max" not in words)
        return Guess("another measure").unless(is_sure)
    return PARAMETER.unless(column.distinct < 2)


def _by_values(column: Column, score: Column, among_results: bool) -> Guess:
    is_setting, is_long = bool(column.words & known.SETTINGS), column.distinct >= ENOUGH_ROWS
    if column.distinct == 1:
        return PARAMETER
    if not column.is_numeric:
        if column.is_unique and column.distinct > 10 and not is_setting:
            return Guess("different text in every row", "it may name what was run")
        return PARAMETER.unless(is_setting or not among_results, AMONG_RESULTS)
    if score.blanks.any() and (column.blanks == score.blanks).all() and not column.is_setting:
        return Guess("blank just where the score is", OPEN_NAME)
    if is_setting:
        return PARAMETER.unless(not among_results, AMONG_RESULTS)
    if is_long and all(b == a + 1 for a, b in pairwise(column.numbers)):
        return Guess(None, "it may count the rows")
    if not column.is_whole and (
        among_results or (column.is_varied and column.words & known.STAGES)
    ):
        return Guess("probably another measure", OPEN_NAME)
    if is_long and column.is_varied and abs(_rank_correlation(column, score)) > 0.9:
        return Guess(None, "it follows the score")
    return PARAMETER.unless(not among_results, AMONG_RESULTS)


def _ranks(column: Column, score: Column) -> bool:
    """As opposed to the rank of a matrix."""
    counts_rows = (
        np.nanmin(column.numbers, initial=2) <= 1
        and not (column.numbers > len(column.numbers)).any()
    )
    return bool(column.is_numeric and counts_rows) and abs(_rank_correlation(column, score)) > 0.99


def _rank_correlation(column: Column, score: Column) -> float:
    both = np.isfinite(column.numbers) & np.isfinite(score.numbers)
    ranks = [np.unique(one.numbers[both], return_inverse=True)[1] for one in (column, score)]
    return float(np.corrcoef(ranks[0], ranks[1])[0, 1]) if all(map(np.any, ranks)) else 0.0


def _numbers_if_clear(table: Table, name: str) -> list[float]:
    """An unclear comma is refused later, and only if the column is used."""
    try:
        return [math.nan if number is None else number for number in table.numbers(name)]
    except ValueError:
        return [math.nan] * len(table.lines)
