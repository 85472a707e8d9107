"""Decides what each column of a results table is."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from robusttune.readers import vocabulary
from robusttune.readers.design import parameters_among, results_among
from robusttune.readers.guess import (
    AMONG_RESULTS,
    PARAMETER,
    RUN,
    Column,
    Guess,
    guess,
    guess_prefixed,
)
from robusttune.readers.layouts import Layout, layout_of
from robusttune.readers.options import HowToRead
from robusttune.readers.states import is_state_column
from robusttune.readers.table import Table, TooLargeASpace, key_of

MOST_PARAMETERS = 200
WORKER = re.compile(r"(user_attrs_|tags\.)?(worker|host|hostname|machine|node)(_id|_name)?")


@dataclass
class Roles:
    layout: Layout
    measures: list[str]  # their columns, the first objective's first
    worker: str | None
    state: str | None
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
    roles = Roles(
        layout_of(list(map(key_of, table.columns))),
        measures,
        table.find(how.worker) if how.worker else _worker_among(table, free),
        next((column for column in free if is_state_column(table, column)), None),
    )
    scores = [(column, "score" if len(measures) == 1 else "measure") for column in measures]
    for column, note in (roles.worker, "worker"), (roles.state, "trial's state"), *scores:
        if column:
            roles.notes[column] = f"the {note}"
    if added == set(params):
        guesses = _guesses(table, roles, ignored | chosen)
    else:
        guesses = dict.fromkeys(table.columns, Guess("not in --params"))
    roles.notes = dict.fromkeys(ignored, "ignored, as asked") | roles.notes
    guesses = {
        column: PARAMETER if column in chosen else found
        for column, found in guesses.items()
        if column not in roles.notes
    }
    _settle(roles, guesses)
    check_parameters(table, len(roles.parameters))
    if roles.worker and not how.worker and _is_size(table, roles.worker):
        roles.warnings.append(
            f"Read as the worker, but perhaps a parameter: {roles.worker}. "
            f"If so, give --params {_quoted('+' + roles.worker)}."
        )
    return roles


def _settle(roles: Roles, guesses: dict[str, Guess]) -> None:
    for column, found in guesses.items():
        if found.ignored:
            roles.notes[column] = f"ignored: {found.ignored}"
        else:
            name = _short_name(column, roles.layout)
            is_taken = name in roles.parameters or (name in guesses and not guesses[name].ignored)
            roles.parameters[column if is_taken else name] = column
    roles.warnings = _warnings(guesses, roles)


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
    for name in columns:
        # A number of nodes is a network's width.
        if WORKER.fullmatch(key_of(name)) and not (
            key_of(name) == "node" and _is_size(table, name)
        ):
            return name
    return None


def _is_size(table: Table, name: str) -> bool:
    column = Column(table, name)
    return column.is_whole and bool((column.numbers > column.distinct).any())


def _guesses(table: Table, roles: Roles, settled: set[str]) -> dict[str, Guess]:
    """The caller has `settled` some columns. That must not change what their places say."""
    layout, score, order = roles.layout, Column(table, roles.score), list(table.columns)
    # Written by hand, a table has its parameters first and then its results.
    is_sorted = any(order == sorted(order, key=key) for key in (str, key_of))
    has_runs = any(RUN.fullmatch(key_of(c)) and not Column(table, c).is_unique for c in order)
    seen_parameter = seen_result = False
    guesses, unmarked = {}, {}
    for distance, name in enumerate(order, -order.index(roles.score)):
        key = key_of(name)
        if name in roles.notes:
            seen_result |= name in roles.measures and seen_parameter
            continue
        if layout.prefix and re.match(layout.prefix, key):
            short = _short_name(name, layout)
            found = PARAMETER if layout.only_tuned else guess_prefixed(Column(table, name, short))
        elif layout.prefix and layout.tool:
            found = Guess(f"none of {layout.tool}'s parameters")
        else:
            unmarked[name] = column = Column(table, name)
            if layout.metrics_first:
                found = _guess_after_metrics(column, score, distance)
            else:
                found = guess(column, score, seen_result and not is_sorted, has_runs)
            found = _in_layout(found, column, layout)
        seen_parameter |= not found.ignored
        guesses[name] = found
    unsettled = {name: column for name, column in unmarked.items() if name not in settled}
    return guesses if layout.prefix else guesses | _by_design(guesses, unsettled, score)


def _in_layout(found: Guess, column: Column, layout: Layout) -> Guess:
    """What the tool's own names change about a guess."""
    is_shared = layout.shared and re.fullmatch(layout.shared, column.key)
    if (layout.own and re.fullmatch(layout.own, column.key)) or (is_shared and column.distinct < 2):
        return Guess(f"{layout.tool}'s bookkeeping")
    if is_shared:
        return found._replace(doubt=f"{layout.tool} has a column of that name too")
    if layout.prefix and not found.ignored:
        return Guess("it lacks the parameters' prefix").unless(column.distinct < 2)
    return found


def _by_design(
    guesses: dict[str, Guess], columns: dict[str, Column], score: Column
) -> dict[str, Guess]:
    kept = {name: column for name, column in columns.items() if not guesses[name].ignored}
    if len(kept) > MOST_PARAMETERS:
        return {}
    # A column that was ignored with a doubt may prove a result too, and then needs no advice.
    unsure = {name: c for name, c in columns.items() if guesses[name].doubt and c.is_varied}
    verdicts = results_among(kept | unsure, score)
    changed = {name: found for name, found in verdicts.items() if name in kept or found.ignored}
    parameters = [c for name, c in kept.items() if not changed.get(name, PARAMETER).ignored]
    dropped = {name: column for name, column in columns.items() if name not in kept}
    for name in parameters_among(dropped, parameters, score):
        changed[name] = guesses[name]._replace(doubt="the score depends on it")
    return changed


def _guess_after_metrics(column: Column, score: Column, distance: int) -> Guess:
    """Nothing marks where the metrics end, so the column just after the score may be one."""
    found = guess(column, score, among_results=distance < 0)
    is_named = column.words & vocabulary.SETTINGS or column.words == {"x"}
    if distance == 1 and column.is_varied and not (found.ignored or column.is_whole or is_named):
        return Guess(None, AMONG_RESULTS)
    return found


def _short_name(column: str, layout: Layout) -> str:
    spelled = re.sub(r"^(\w+) ", r"\1_", column)  # optuna-dashboard writes "Param x"
    found = layout.prefix and re.match(layout.prefix, spelled, re.IGNORECASE)
    return column[found.end() :] if found else column


def _warnings(guesses: dict[str, Guess], roles: Roles) -> list[str]:
    """One for each column, so that taking its advice settles no other."""
    unclear = {column: found for column, found in guesses.items() if found.doubt}
    warnings = []
    for column, found in unclear.items():
        if not found.ignored:
            warnings.append(
                f"Read as a parameter, but perhaps a result or a label: {column} ({found.doubt}). "
                f"If so, give --ignore {_quoted(column)}."
            )
        elif found.ignored == found.doubt:
            warnings.append(
                f"Ignored as a result: {column} ({found.ignored}). Only if it was drawn at "
                "random for each run does it belong in --params."
            )
        else:
            names = [*roles.parameters.values(), column]
            is_all_known = len(unclear) == 1 and not any("," in name for name in names)
            warnings.append(
                f"Ignored, but perhaps a parameter: {column} ({found.doubt}). If so, give "
                f"--params {_quoted(','.join(names) if is_all_known else '+' + column)}."
            )
    return warnings


def _quoted(text: str) -> str:
    """For a POSIX shell."""
    return "'" + text.replace("'", "'\\''") + "'"
