"""Decides what each column of a results table is."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from robusttune.readers import guess
from robusttune.readers.column import Column
from robusttune.readers.guess import Guess, Signs
from robusttune.readers.layouts import Layout, layout_of
from robusttune.readers.options import HowToRead
from robusttune.readers.states import States
from robusttune.readers.table import Table, TooLargeASpace, key_of

MOST_PARAMETERS = 200
WORKER = re.compile(r"(user_attrs_|tags\.)?(worker|host|hostname|machine|node)(_id|_name|_?list)?")


@dataclass
class Roles:
    layout: Layout
    measures: list[str]  # their columns, the first objective's first
    worker: str | None
    states: list[str]  # by row: empty for a finished run, "failed", or why it is unfinished
    parameters: dict[str, str] = field(default_factory=dict)  # the column of each parameter
    notes: dict[str, str] = field(default_factory=dict)  # how each other column was read
    warnings: list[str] = field(default_factory=list)

    @property
    def score(self) -> str:
        return self.measures[0]


def assign_roles(table: Table, measures: list[str], how: HowToRead) -> Roles:
    ignored, params = set(map(table.find, _names(table, how.ignore))), _names(table, how.params)
    # With a + before it, a name is added to the guessed parameters.
    added = {name for name in params if name.startswith("+") and name not in table.columns}
    chosen = {table.find(name[1:] if name in added else name) for name in params}
    taken = {*measures, *ignored, *chosen}
    free = [column for column in table.columns if column not in taken]
    layout = layout_of(list(map(key_of, table.columns)))
    unmarked = [c for c in free if not (layout.marks_parameter(c) or layout.owns(c))]
    states = States(table, unmarked, measures[0], _names(table, how.finished))
    worker = table.find(how.worker) if how.worker else _worker_among(table, free)
    roles = Roles(layout, measures, worker, states.by_row, warnings=states.warnings)
    roles.notes = {
        **dict.fromkeys(ignored, "ignored, as asked"),
        **dict.fromkeys([worker] if worker else [], "the worker"),
        **dict.fromkeys(states.columns, "the trial's state"),
        **dict.fromkeys(measures, "the measure" if measures[1:] else "the score"),
    }
    guesses = {name: Guess(name in chosen, "not in --params") for name in table.columns}
    if added == set(params):
        guesses |= _guesses(table, roles, chosen)
    guesses = {column: found for column, found in guesses.items() if column not in roles.notes}
    for column, found in guesses.items():
        if found.is_parameter:
            name = layout.short_name(column)
            is_taken = name in roles.parameters or guesses.get(name, Guess(False)).is_parameter
            roles.parameters[column if is_taken else name] = column
        else:
            roles.notes[column] = f"ignored: {found.reason}"
        if not found.is_clear:
            roles.warnings.append(_warning(column, found))
    check_parameters(table, len(roles.parameters))
    return roles


def check_parameters(table: Table, count: int) -> None:
    if not 0 < count <= MOST_PARAMETERS:
        raise (TooLargeASpace if count else ValueError)(
            f"{table.source}: found {count} parameters, and 1 to {MOST_PARAMETERS} are needed; "
            "name them with --params"
        )


def _names(table: Table, given: Sequence[str]) -> list[str]:
    """Commas part names, unless they are part of a column's."""
    names: list[str] = []
    for text in given:
        is_one = text.removeprefix("+") in table.columns
        names += [text] if is_one else filter(None, map(str.strip, text.split(",")))
    return names


def _worker_among(table: Table, columns: list[str]) -> str | None:
    named = (name for name in columns if WORKER.fullmatch(key_of(name)))
    return next((name for name in named if not _is_size(Column(table, name))), None)


def _is_size(column: Column) -> bool:
    """A number of workers or of nodes, such as 1, 4 and 16, is a parameter and names no machine."""
    sizes = column.values[column.values > 1]
    is_even = column.key == "node" or ((sizes % 2 == 0) | (sizes % 5 == 0)).all()
    return bool(column.is_whole and is_even and column.distinct < sizes.max(initial=0) <= 1024)


def _guesses(table: Table, roles: Roles, chosen: set[str]) -> dict[str, Guess]:
    """For the columns that have no role yet. The caller has `chosen` some as parameters."""
    layout, score = roles.layout, Column(table, roles.score)
    names = [name for name in table.columns if name not in roles.notes and name not in chosen]
    if layout.prefix and layout.tool:  # the tool has marked them all
        marked = [name for name in names if layout.marks_parameter(name)]
        guesses = dict.fromkeys(names, Guess(False, f"none of {layout.tool}'s parameters"))
        return guesses | {name: _guess_marked(table, name, layout) for name in marked}
    columns = {name: Column(table, name) for name in [*names, *chosen]}
    has_runs = any(guess.RUN.fullmatch(c.key) and not c.is_unique for c in columns.values())
    guesses = {}
    for name in names:
        column = columns[name]
        is_shared = layout.shared and re.fullmatch(layout.shared, column.key)
        if layout.marks_parameter(name):
            guesses[name] = _guess_marked(table, name, layout)
        elif layout.owns(name) or (is_shared and column.distinct < 2):
            guesses[name] = Guess(False, f"{layout.tool}'s bookkeeping")
        elif reason := guess.why_ignored(column, score):
            guesses[name] = Guess(False, reason)
        elif has_runs and _is_progress(column):
            guesses[name] = Guess(False, "a run's progress; only its last row counts")
    known = [c for n, c in columns.items() if guesses.get(n, Guess(n in chosen)).is_parameter]
    seeds = [c for c in columns.values() if guess.REPEAT.fullmatch(c.key) and not c.is_varied]
    left = {name: columns[name] for name in names if name not in guesses}
    return guesses | guess.weigh(left, _places(table, roles, list(left)), score, known, seeds)


def _guess_marked(table: Table, name: str, layout: Layout) -> Guess:
    """Some tools log the whole configuration, with each run's own folder and seed."""
    if layout.only_tuned:
        return Guess(True)
    column = Column(table, name, layout.short_name(name))
    if guess.names_each_run(column):
        return Guess(False, "a name, time or path of each run")
    if guess.REPEAT.fullmatch(column.key) and column.distinct > 1:
        return Guess(False, "it marks the repeats of a configuration")
    return Guess(not column.key.startswith("_"), "bookkeeping")


def _is_progress(column: Column) -> bool:
    """A log goes in even steps, whereas 10, 20 and 50 epochs were set."""
    is_even = len(np.unique(np.diff(column.values / 2))) < 2  # halves cannot overflow
    return bool(guess.PROGRESS.fullmatch(column.key)) and (is_even or column.round_values < 2)


def _places(table: Table, roles: Roles, names: list[str]) -> dict[str, Signs]:
    """People write the parameters before the score, and Ax writes them after it. The columns
    that are farthest from the score come first, since results tend to stand together."""
    layout, order = roles.layout, {name: place for place, name in enumerate(table.columns)}
    is_sorted = any(list(order) == sorted(order, key=key) for key in (str, key_of))
    says_nothing = is_sorted or all(order[name] > order[roles.score] for name in names)
    group = re.match(r".+[./]", roles.score)
    places = {}
    for name in sorted(names, key=lambda name: -abs(order[name] - order[roles.score])):
        is_among_results = (order[name] > order[roles.score]) != layout.metrics_first
        places[name] = {
            "it stands among the results": -2.5 if is_among_results and not says_nothing else 1,
            "it has the score's prefix": -5 * bool(group and name.startswith(group[0])),
            "it lacks the parameters' prefix": -4 * bool(layout.prefix),
        }
    return places


def _warning(column: str, found: Guess) -> str:
    if found.is_parameter:
        return (
            f"Read as a parameter, but perhaps a result or a label: {column} ({found.reason}). "
            f"If so, give --ignore {_quoted(column)}."
        )
    return (
        f"Ignored, but perhaps a parameter: {column} ({found.reason}). "
        f"If so, give --params {_quoted('+' + column)}."
    )


def _quoted(text: str) -> str:
    """For a POSIX shell."""
    return "'" + text.replace("'", "'\\''") + "'"
