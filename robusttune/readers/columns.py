"""Decides what each column of a results table is, and turns the parameters into a space."""

from __future__ import annotations

import math
import re
import statistics
from dataclasses import dataclass
from typing import Any

import robusttune as rt
from robusttune.readers.table_file import Table, is_missing, key_of

MOST_PARAMETERS, MOST_CHOICES = 200, 1000
PREFIXES = ("params_", "param_")  # Optuna's, and scikit-learn's
WORKER = re.compile(r"(user_attrs_)?(worker|host|hostname|machine|node)(_id|_name)?")
STATE = re.compile(r"state|status")
BOOKKEEPING = re.compile(
    r"#|id|index|number|no|unnamed:.*|(trial|run|job|experiment)(_?(id|name|number|no))?|name|(random_)?seed|random_state"
    r"|fold|split|repeat|rank(_.*)?|(.*_)?(date|datetime|time|timestamp|duration|runtime|seconds)(_.*)?"
    r"|notes?|comments?|remarks?|error|is_retest|created(_at)?|(.*_)?(path|url)"
)
METRIC = re.compile(
    r"(.*[_/.])?(loss|acc|accuracy|score|auc|f1|error|rmse|mse|mae|r2|precision|recall|perplexity|value)"
)


@dataclass
class Roles:
    score: str
    worker: str | None
    state: str | None
    parameters: dict[str, str]  # the column of each parameter
    notes: dict[str, str]  # how each column was read


def assign_roles(
    table: Table, score: str, params: list[str], ignore: list[str], worker: str | None
) -> Roles:
    score, ignored = table.find(score), set(map(table.find, ignore))
    chosen = set(map(table.find, params))
    free = [column for column in table.columns if column not in {score, *ignored, *chosen}]
    worker = (
        table.find(worker)
        if worker
        else next((c for c in free if WORKER.fullmatch(key_of(c))), None)
    )
    state = next((c for c in free if STATE.fullmatch(key_of(c))), None)
    roles = Roles(score, worker, state, {}, {})
    prefix = next((p for p in PREFIXES if any(key_of(column).startswith(p) for column in free)), "")
    for column in table.columns:
        note = {worker: "the worker", state: "the trial's state", score: "the score"}.get(column)
        if note is None and column in ignored:
            note = "ignored, as asked"
        elif note is None and column not in chosen:
            note = (
                "ignored: not in --params" if chosen else _reason_to_ignore(table, column, prefix)
            )
        if note is None:
            name = re.sub(r"(?i)^params?[_ ]", "", column)
            roles.parameters[column if name in roles.parameters else name] = column
        roles.notes[column] = note or ""
    if not 0 < len(roles.parameters) <= MOST_PARAMETERS:
        count = len(roles.parameters)
        raise ValueError(
            f"{table.path}: found {count} parameters, and 1 to {MOST_PARAMETERS} are needed; "
            "name them with --params"
        )
    return roles


def _reason_to_ignore(table: Table, column: str, prefix: str) -> str | None:
    key, cells = key_of(column), table.columns[column]
    if prefix:
        return None if key.startswith(prefix) else f"ignored: parameters start with {prefix}"
    if BOOKKEEPING.fullmatch(key):
        return "ignored: bookkeeping, by its name"
    if all(map(is_missing, cells)):
        return "ignored: empty"
    numeric = any(number is not None for number in table.numbers(column))
    if numeric and METRIC.fullmatch(key) and len(set(cells)) > min(3, len(cells) / 2):
        return "ignored: another metric, by its name"
    if not numeric and len(set(cells)) == len(cells) > 10:
        return "ignored: different text in every row"
    return None


class Axis:
    """One column as parameters. Where it mixes numbers with words or blanks, such as a depth of
    None, a choice of word comes first and the number is conditional on it."""

    def __init__(self, table: Table, column: str) -> None:
        self._word_axis, self._number_axis = f"word:{column}", f"number:{column}"
        numbers = [n if n is not None and math.isfinite(n) else None for n in table.numbers(column)]
        known = [number for number in numbers if number is not None]
        whole = all(number.is_integer() and abs(number) < 2**53 for number in known)
        spellings: dict[str, str] = {}
        self.values: list[Any] = [
            (int(number) if whole else number) if number is not None
            else None if is_missing(cell)
            else spellings.setdefault(cell.casefold(), cell)
            for cell, number in zip(table.columns[column], numbers, strict=True)
        ]  # fmt: skip
        words = list(dict.fromkeys(map(_word, self.values)))
        if len(words) > MOST_CHOICES:
            raise ValueError(
                f"column {column!r} has {len(words)} different words, "
                f"above the limit of {MOST_CHOICES}; --ignore it"
            )
        self.space: dict[str, Any] = {}
        parts = []
        if spellings:
            parts.append(f"one of {', '.join(spellings.values()):.200}")
        if words != [0]:
            self.space[self._word_axis] = rt.Categorical(words)
        if known:
            low, high = min(known), max(known)
            log = low > 0 and high / low >= 20 and statistics.median(set(known)) < (low + high) / 3
            kind: Any = rt.Int if whole else rt.Float
            when = {self._word_axis: [0]} if self.space else None
            self.space[self._number_axis] = kind(low, high, log=log, when=when)
            parts.append(
                f"{'whole ' * whole}numbers from {low:g} to {high:g}{', on a log scale' * log}"
            )
        self.note = f"parameter: {'; '.join([*parts, *['blank where inactive'] * (None in words)])}"

    def params(self, row: int) -> dict[str, Any]:
        value = self.values[row]
        both = {self._word_axis: _word(value)} | (
            {self._number_axis: value} if _word(value) == 0 else {}
        )
        return {name: item for name, item in both.items() if name in self.space}


def _word(value: Any) -> str | int | None:
    """0 stands for any number."""
    return value if value is None or isinstance(value, str) else 0
