"""Tells a table's parameters from its results and labels, where no prefix marks them.

Each sign in a column's name, place and values has a weight, which is positive if it speaks for a
parameter. The likeliest columns are taken first, and each further one is also checked against
those. A column is a parameter if its weights add up to more than 0, so no word decides alone.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping
from itertools import combinations, starmap
from typing import NamedTuple

import numpy as np

from robusttune.readers import design
from robusttune.readers import vocabulary as known
from robusttune.readers.column import ENOUGH_ROWS, Column

Signs = dict[str, float]  # the weight of each, by what it says of the column

UNCLEAR = -3, 1  # a sum between these gets a warning
MOST_CHECKED = 400  # columns; in a wider table, the others are judged by themselves
REPEAT = re.compile(r"(.*_)?(seed|random_state|rng)|(cv_|k_?)?fold(_\w+)?|rep(eat|licate|etition)?")
RUN = re.compile(r"(trial|run)(_?(id|name|number))?")
PROGRESS = re.compile(r"(training_)?iter(ation)?|epoch|(global_)?step")
BOOKKEEPING = re.compile(
    r"#|id|uuid|pid|(trial|run|job|exp|experiment)(_?(id|uuid|name|number|no|index|idx))?"
    r"|is_retest|is_best|traceback|exception|error_(message|msg)|(.*_)?(date|datetime|timestamp)"
    r"|(created|updated|started|finished)(_at)?|(tags|user_attrs|system_attrs)[._].*"
    r"|(best|stopped|final|last)_(epoch|step|iter(ation)?|round)"
    r"|param(eter)?s?_(count|total)|(n|num|total|trainable)_(params|parameters)"
    r"|actual_epochs|epochs_(run|trained|completed)"
)
REMARK = re.compile(r"notes?|comments?|remarks?|user|tags?|(git_)?commit|unnamed:.*")
LABEL = re.compile(
    r"(.*_)?(id|idx|index|name)|description|label|number|no|split|version|round|sweep"
)


class Guess(NamedTuple):
    is_parameter: bool
    reason: str = ""
    is_clear: bool = True


def why_ignored(column: Column, score: Column) -> str | None:
    """For the columns that need no weighing. Seeds and folds look just like parameters, so only
    their names can tell."""
    if not column.cells:
        return "empty"
    is_fold = column.key == "split" and column.is_whole and column.values[-1] <= column.distinct
    if REPEAT.fullmatch(column.key) or is_fold:
        return "it marks the repeats of a configuration"
    if BOOKKEEPING.fullmatch(column.key):
        return "bookkeeping"
    is_ranking = "rank" in column.words and column.is_whole and column.values[0] <= 1
    if is_ranking and abs(design.correlation(column, score)) > 0.99:
        return "the score's rank"
    return "a name, time or path of each run" if names_each_run(column) else None


def names_each_run(column: Column) -> bool:
    is_named = bool(column.words & {"id", "name", *known.PLACES, *known.COSTS})
    is_long = column.distinct >= ENOUGH_ROWS
    if column.is_stamp:
        return is_named or is_long
    return is_named and is_long and column.is_unique and not column.is_numeric


def weigh(
    columns: Mapping[str, Column],
    places: Mapping[str, Signs],
    score: Column,
    parameters: list[Column],
    repeats: list[Column],
) -> dict[str, Guess]:
    """A guess for each of `columns`, which are in the table's order.

    `places` has the signs in each one's place, and its order breaks ties. `parameters` are those
    that are known already, and `repeats` are the seeds and folds.
    """
    signs = {name: place | _own_signs(columns[name], score) for name, place in places.items()}
    _add_signs_of_neighbours(signs, columns, score)
    taken, guesses = [column for column in parameters if column.levels > 1], {}

    def turn(name: str) -> tuple[bool, bool, float]:
        """Columns of a few steps come first, since the others are checked against their grid."""
        column = columns[name]
        is_stepped = not column.is_varied or column.counts_rows
        return _is_named_result(column, score), not is_stepped, -sum(signs[name].values())

    for rank, name in enumerate(sorted(signs, key=turn)):
        column, own = columns[name], signs[name]
        if column.levels > 1 and rank < MOST_CHECKED:
            own |= _signs_of_design(column, score, taken, repeats)
        total = sum(own.values())
        reason = min(own, key=own.__getitem__)
        is_unclear = UNCLEAR[0] < total < UNCLEAR[1] and column.distinct > 1
        guesses[name] = Guess(total > 0, reason, is_clear=not is_unclear)
        if total > 0 and column.levels > 1:
            taken.append(column)
    return guesses


def _add_signs_of_neighbours(
    signs: Mapping[str, Signs], columns: Mapping[str, Column], score: Column
) -> None:
    """Results stand together, and those of several folds, seeds or data sets look alike."""
    numeric = [name for name, column in columns.items() if not column.is_text][:MOST_CHECKED]
    for name in design.averaged_in(score, {name: columns[name] for name in numeric}):
        signs[name]["the score is the mean of it and its neighbours"] = -9
    measured = [name for name in numeric if columns[name].is_varied and not columns[name].is_round]
    families = defaultdict(list)
    for name in measured:
        families[re.sub(r"\d+", "", name)].append(name)
    for family in families.values():
        pairs = combinations(map(columns.__getitem__, family[:5]), 2)
        if sum(starmap(design.resembles, pairs)) >= len(family[:5]) // 2 > 0:
            for name in family:
                signs[name]["it resembles the columns that are numbered with it"] = -6
    last = None  # the last column whose kind is plain
    for name, column in columns.items():
        total = sum(signs[name].values())
        if total >= 3 and column.levels > 1:
            last = "parameter"
        elif total <= -3 and last and name in measured:
            last = "result"
        elif last == "result" and name in measured:
            signs[name]["it stands among the results"] = -2.5


def _own_signs(column: Column, score: Column) -> Signs:
    name = {"its name is a result's or a label's": _weight_of_name(column, score)}
    if column.distinct < 2:
        return name | {"it has one value": -9 if _is_label(column) else 2}
    has_gaps_of_score = score.blanks.any() and (column.blanks == score.blanks).all()
    has_amounts = column.is_text and column.is_numeric and column.distinct >= ENOUGH_ROWS
    return name | {
        "it has words": 2 * (not column.is_numeric),
        "its values recur": 1.0 * (not column.is_varied),
        "its values are round": min(1.75 * column.round_values, 4.5),
        "it has measured amounts with a unit": -4 * has_amounts,
        "it differs in every row": -4 * _tells_rows_apart(column),
        "it is blank just where the score is": -4 * bool(has_gaps_of_score),
        "it resembles the score": _weight_of_resemblance(column, score),
    }


def _weight_of_resemblance(column: Column, score: Column) -> float:
    """A parameter that drives the score may share its scale, but hardly a band far from 0."""
    if not design.resembles(column, score):
        return 0
    return -4 if np.abs(column.values).min() > np.abs(column.values).max() / 2 else -0.25


def _is_label(column: Column) -> bool:
    return bool(LABEL.fullmatch(column.key) or (column.is_text and column.words & known.PLACES))


def _tells_rows_apart(column: Column) -> bool:
    if column.is_numeric:
        is_counter = column.counts_rows and column.distinct >= ENOUGH_ROWS
        return is_counter or (_is_label(column) and column.is_unique)
    return column.is_unique and column.distinct > 10


def _is_named_result(column: Column, score: Column) -> bool:
    return column.is_varied and _weight_of_name(column, score) < 0


def _weight_of_name(column: Column, score: Column) -> float:
    words = {word for word in column.words if len(word) > 1} - known.FILLERS
    measures = known.METRICS | known.COSTS | (score.words - known.QUALIFIERS - known.SETTINGS)
    is_measure = bool(words & measures)
    if REMARK.fullmatch(column.key):
        return -7.5
    if words & known.SETTINGS and "per" not in words:
        return 4 if words <= known.SETTINGS else 1 if words & (measures | known.STAGES) else 2
    if not column.is_numeric or not (is_measure or words & known.STAGES):
        return 0.0 if words else 1.0  # `loss` may be hinge, and a single letter is a symbol
    if is_measure and words & known.STAGES:
        return -11
    is_plain = is_measure and column.words <= measures | known.QUALIFIERS
    weight = -1.5 if not is_plain else -2 if words & known.DOUBLE_MEANINGS else -3
    # Measurements may be round too, but those of a sweep recur, or span a wide range.
    is_wide = column.round_values and column.values[-1] / 5 >= column.values[0]
    return weight * (1 if is_wide or (column.is_round and not column.is_varied) else 2)


def _signs_of_design(
    column: Column, score: Column, parameters: list[Column], repeats: list[Column]
) -> Signs:
    """What the `parameters` that were taken so far say of the column."""
    splits, is_planned = design.splits(column, parameters), design.is_planned(parameters)
    following = 0.0 if column.is_round else design.share_following(column, parameters)
    together, is_crossed, is_twin = [*parameters, column], False, False
    if column.is_varied:
        is_seeded = bool(repeats) and design.is_planned(parameters + repeats)
        is_repeated = is_seeded or (splits and design.is_repeated(parameters))
        is_extra = column.is_numeric and (is_planned or is_repeated)
        # Another measure of a run shares the score's noise, so that it seems to move the score.
        is_twin = is_repeated or design.resembles(column, score)
    elif splits:
        is_crossed = design.is_planned(together) or (is_planned and design.is_balanced(together))
        is_extra = is_planned and not is_crossed
    else:
        is_extra = is_planned and not column.is_text and not column.is_round
    is_conditional = (column.blanks & ~score.blanks).any()
    is_extra = is_extra and not (is_conditional or column.round_values)
    # The scores of a search improve as it goes on, so they seem to depend on a row's number too.
    is_free = splits and following < 0.5 and not (is_twin or column.counts_rows)
    is_needed = not parameters or (column.is_text and splits and not (is_planned or repeats))
    is_named_result = _is_named_result(column, score)
    is_only_key = is_needed and not _is_label(column) and _tells_rows_apart(column)
    return {
        "it follows from the parameters": -12 * max(following - 0.5, 0),
        "it is no part of the parameters' plan": -3.5 * is_extra,
        "it has a result's name, and tells no runs apart": -3 * (is_named_result and not splits),
        "it is part of that plan": 2 * is_crossed,
        "the score depends on it": 3 * (is_free and design.moves(score, column, parameters)),
        "nothing else tells the runs apart": (1.5 if parameters else 3.5) * is_only_key,
    }
