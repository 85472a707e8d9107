"""Decides what each column of a results table is."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from robusttune.readers import vocabulary
from robusttune.readers.guess import RUN, Column, Guess, guess, guess_prefixed
from robusttune.readers.layouts import Layout, layout_of
from robusttune.readers.states import is_state_column
from robusttune.readers.table import Table, key_of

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


def assign_roles(
    table: Table,
    measures: list[str],
    params: Sequence[str],
    ignore: Sequence[str],
    worker: str | None,
) -> Roles:
    ignored = set(map(table.find, ignore))
    chosen = set(map(table.find, params))
    free = [column for column in table.columns if column not in {*measures, *ignored, *chosen}]
    roles = Roles(
        layout_of(list(map(key_of, table.columns))),
        measures,
        table.find(worker) if worker else _worker_among(table, free),
        next((column for column in free if is_state_column(table, column)), None),
    )
    roles.notes = dict.fromkeys(ignored, "ignored, as asked")
    scores = [(column, "score" if len(measures) == 1 else "measure") for column in measures]
    for column, note in (roles.worker, "worker"), (roles.state, "trial's state"), *scores:
        if column:
            roles.notes[column] = f"the {note}"
    rest = [column for column in table.columns if column not in roles.notes]
    if chosen:
        guesses = {c: Guess(None if c in chosen else "not in --params") for c in rest}
    else:
        guesses = _guesses(table, roles, rest)
    for column, found in guesses.items():
        if found.ignored:
            roles.notes[column] = f"ignored: {found.ignored}"
        else:
            name = _short_name(column, roles.layout)
            roles.parameters[column if name in roles.parameters else name] = column
    if not 0 < len(roles.parameters) <= MOST_PARAMETERS:
        raise ValueError(
            f"{table.source}: found {len(roles.parameters)} parameters, and 1 to "
            f"{MOST_PARAMETERS} are needed; name them with --params"
        )
    roles.warnings = _warnings(guesses, roles)
    return roles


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


def _guesses(table: Table, roles: Roles, names: list[str]) -> dict[str, Guess]:
    layout, score, order = roles.layout, Column(table, roles.score), list(table.columns)
    # Written by hand, a table has its parameters first and then its results.
    is_sorted = any(order == sorted(order, key=key) for key in (str, key_of))
    has_runs = any(RUN.fullmatch(key_of(c)) and not Column(table, c).is_unique for c in order)
    seen_parameter = seen_result = False
    guesses = {}
    for place, name in enumerate(order):
        key = key_of(name)
        if name not in names:
            seen_result |= name in roles.measures and seen_parameter
            continue
        if layout.prefix and re.match(layout.prefix, key):
            column = Column(table, name, _short_name(name, layout))
            found = Guess(None) if layout.only_tuned else guess_prefixed(column)
        elif layout.prefix and layout.tool:
            found = Guess(f"none of {layout.tool}'s parameters")
        elif layout.own and re.fullmatch(layout.own, key):
            found = Guess(f"{layout.tool}'s bookkeeping")
        elif layout.metrics_first:
            found = _guess_after_metrics(
                Column(table, name), score, place - order.index(roles.score)
            )
        else:
            column = Column(table, name)
            found = guess(column, score, seen_result and not is_sorted, has_runs)
            if layout.prefix and not found.ignored:
                found = Guess("it lacks the parameters' prefix", column.distinct < 2)
        seen_parameter |= not found.ignored
        guesses[name] = found
    return guesses


def _guess_after_metrics(column: Column, score: Column, distance: int) -> Guess:
    """Nothing marks where the metrics end, so the column just after the score may be one."""
    found = guess(column, score, among_results=distance < 0)
    is_named = column.words & vocabulary.SETTINGS or column.words == {"x"}
    if distance == 1 and column.is_varied and not (found.ignored or column.is_whole or is_named):
        return Guess(None, is_sure=False)
    return found


def _short_name(column: str, layout: Layout) -> str:
    spelled = re.sub(r"^(\w+) ", r"\1_", column)  # optuna-dashboard writes "Param x"
    found = layout.prefix and re.match(layout.prefix, spelled, re.IGNORECASE)
    return column[found.end() :] if found else column


def _warnings(guesses: dict[str, Guess], roles: Roles) -> list[str]:
    unclear = {column: found for column, found in guesses.items() if not found.is_sure}
    warnings = []
    if kept := [column for column, found in unclear.items() if not found.ignored]:
        warnings.append(
            f"Read as parameters, but perhaps results or labels: {', '.join(kept)}. "
            f"If so, give --ignore '{','.join(kept)}'."
        )
    if dropped := [column for column, found in unclear.items() if found.ignored]:
        warnings.append(
            f"Ignored, but perhaps parameters: {', '.join(dropped)}. "
            f"If so, give --params '{','.join([*roles.parameters.values(), *dropped])}'."
        )
    return warnings
