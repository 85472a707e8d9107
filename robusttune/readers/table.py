"""Results as named columns, whatever they were read from."""

from __future__ import annotations

import ast
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from robusttune.measures import Direction, Limits
from robusttune.readers.numerals import decimal_mark, number_in

MOST_CELLS = 5_000_000
LONGEST_NEST = 100_000  # characters of a dict in one cell
NESTS = {"params", "parameters", "hyperparameters", "hparams", "config", "summary", "metrics"}


class Table:
    """`values` are as the source had them, and `columns` the same as text."""

    def __init__(
        self, source: str, values: dict[str, list[Any]], lines: Sequence[int], unit: str = "row"
    ) -> None:
        if not lines:
            raise ValueError(f"{source} has a header but no results")
        self.source, self.lines, self._unit = source, lines, unit
        self.values = _with_nests_opened(source, values)
        self.columns = {name: list(map(text_of, cells)) for name, cells in self.values.items()}
        # None: nothing shows which it is.
        self.decimal = decimal_mark(
            cell for cells in self.values.values() for cell in cells if isinstance(cell, str)
        )
        self.is_typed = False  # its numbers are numbers, so a comma is only ever text
        self.score: str | None = None  # where the source says so
        self.direction: Direction | None = None  # a dict is by column
        self.limits: Limits = {}
        self.name: str | None = None  # of its study
        self.details: dict[int, dict[str, Any]] = {}  # by row: more fields of a `Trial`, to show

    def place(self, row: int) -> str:
        return f"{self.source}, {self._unit} {self.lines[row]}"

    def find(self, name: str) -> str:
        """In any letter case, and without a prefix such as `metrics.` if that is clear."""
        if name in self.columns:
            return name
        found = [column for column in self.columns if key_of(column) == key_of(name)][:1]
        found = found or [column for column in self.columns if names_column(name, column)]
        if len(found) > 1:
            raise ValueError(f"{self.source}: {name!r} may be {' or '.join(found)}")
        if not found:
            raise ValueError(
                f"{self.source} has no column {name!r}; it has {', '.join(self.columns):.2000}"
            )
        return found[0]

    def numbers(self, column: str) -> list[float | None]:
        """None for a cell that is no number."""
        return [self._number(column, row) for row in range(len(self.lines))]

    def _number(self, column: str, row: int) -> float | None:
        cell = self.columns[column][row]
        if self.is_typed or not isinstance(self.values[column][row], str):
            return None if "," in cell else number_in(cell, ".")
        number = number_in(cell, self.decimal or ".")
        if "," in cell and not self.decimal and number is not None:
            raise ValueError(
                f"{self.place(row)}: the comma in {cell!r} may be decimal or separate "
                "thousands; give --decimal , or --decimal ."
            )
        if number is None and self.decimal:  # if it can only be read the other way, it is that
            return number_in(cell, ",."[self.decimal == ","])
        return number


def key_of(name: str) -> str:
    return re.sub(r"[\s_]+", "_", name.strip().casefold())


def names_column(name: str, column: str) -> bool:
    prefix = r"((metrics|summary|params|config|scores)[./]|params?_|user_attrs_|scores_)?"
    return bool(re.fullmatch(prefix + re.escape(key_of(name)), key_of(column)))


def text_of(value: Any) -> str:
    if value is None or value is np.ma.masked:
        return ""
    return str(value).strip()


def table_of_records(
    source: str, records: Sequence[Mapping[str, Any]], lines: Sequence[int] | None = None
) -> Table:
    if not records:
        raise ValueError(f"{source} has no results")
    columns = columns_of(source, records)
    table = Table(source, columns, lines or range(len(records)), "line" if lines else "row")
    table.is_typed = True
    return table


def columns_of(source: str, records: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """Nested names are joined with a point."""
    rows = [dict(_flattened(record)) for record in records]
    names = dict.fromkeys(name for row in rows for name in row)
    check_size(source, len(names) * len(rows))
    return {name: [row.get(name) for row in rows] for name in names}


def check_size(source: str, cells: int) -> None:
    if cells > MOST_CELLS:
        raise ValueError(f"{source} is above the limit of {MOST_CELLS:,} cells")


def _flattened(record: Mapping[Any, Any], prefix: str = "") -> Iterable[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{str(key).strip()}.")
        else:
            yield prefix + str(key).strip(), value


def _with_nests_opened(source: str, values: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """A column of dicts, as W&B's API leaves it, becomes a column for each key."""
    opened: dict[str, list[Any]] = {}
    is_unpacked = any(name.startswith("param_") for name in values)  # scikit-learn has both
    for name, cells in values.items():
        is_nest = key_of(name) in NESTS and not (name == "params" and is_unpacked)
        nests = [_as_dict(cell) for cell in cells] if is_nest else []
        if not any(nests):
            opened[name] = cells
        elif None in nests:
            raise ValueError(
                f"{source}: column {name!r} holds dicts, but row {nests.index(None)} is unreadable"
            )
        else:
            opened |= columns_of(source, [{name: nest} for nest in nests])
    return opened


def _as_dict(cell: Any) -> Mapping[str, Any] | None:
    if isinstance(cell, Mapping):
        return cell
    text = text_of(cell)
    if text.casefold() in ("", "nan"):
        return {}
    if text.startswith("{") and len(text) <= LONGEST_NEST:
        with suppress(ValueError, RecursionError):
            return dict(json.loads(text))
        with suppress(ValueError, SyntaxError, RecursionError, MemoryError):
            if isinstance(tree := ast.parse(text, mode="eval").body, ast.Dict):
                return dict(_literal(tree))
    return None


def _literal(node: ast.expr) -> Any:
    """Nothing is run: np.float64(0.1) gives its argument, and other code its own text."""
    if isinstance(node, ast.Dict):
        pairs = zip(node.keys, node.values, strict=True)
        return {str(_literal(key)): _literal(value) for key, value in pairs if key}
    if isinstance(node, ast.Call) and ast.unparse(node.func).startswith("np.") and node.args:
        return _literal(node.args[0])
    with suppress(ValueError, TypeError):
        return ast.literal_eval(node)
    return ast.unparse(node)
