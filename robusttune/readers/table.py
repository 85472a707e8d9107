"""Results as named columns, whatever they were read from."""

from __future__ import annotations

import ast
import copy
import json
import math
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from robusttune.measures import Direction, Limits
from robusttune.readers.numerals import LIST, decimal_mark, number_in
from robusttune.storage.definitions import encode_value

MOST_CELLS, MOST_COLUMNS = 5_000_000, 100_000
LONGEST_NEST = 100_000  # characters of a dict in one cell
NESTS = {"params", "parameters", "hyperparameters", "hparams", "config", "summary", "metrics"}
PREFIX = re.compile(r"((metrics|summary|params|config|scores)[./]|params?_|user_attrs_|scores_)?")
BLANK = math.nan  # in place of a value that a run lacks. None may be a value


class TooLargeASpace(ValueError):
    """It has too many parameters or choices."""


class Table:
    """`values` are as the source had them, and `columns` the same as text."""

    def __init__(
        self,
        source: str,
        values: dict[str, list[Any]],
        lines: Sequence[int],
        unit: str = "row",
        is_typed: bool = True,
    ) -> None:
        if not lines:
            raise ValueError(f"{source} has a header but no results")
        self.source, self.lines, self._unit = source, lines, unit
        self.values = _with_nests_opened(source, values)
        self.columns = {name: list(map(text_of, cells)) for name, cells in self.values.items()}
        self._nested = self.values.keys() - values.keys()
        # The columns whose numbers are numbers, so that their text is only ever text.
        self.typed = set(self.values if is_typed else self._nested)
        self.decimal: str | None = None  # None: nothing shows which it is
        self.is_decimal_given = False
        self.skipped: dict[str, int] = {}  # by reason: the file's rows that are no runs
        self.score: str | None = None  # where the source says so
        self.direction: Direction | None = None  # a dict is by column
        self.limits: Limits = {}
        self.aliases: dict[str, str] = {}  # the columns of further names
        self.name: str | None = None  # of its study
        self.details: dict[int, dict[str, Any]] = {}  # by row: more fields of a `Trial`, to show

    def head(self, rows: int) -> Table:
        head = copy.copy(self)
        head.values = {name: cells[:rows] for name, cells in self.values.items()}
        head.columns = {name: cells[:rows] for name, cells in self.columns.items()}
        head.lines, head.typed = self.lines[:rows], set(self.typed)
        return head

    def place(self, row: int) -> str:
        return f"{self.source}, {self._unit} {self.lines[row]}"

    def find(self, name: str) -> str:
        """In any letter case, and without a prefix such as `metrics.` if that is clear."""
        if name in self.aliases or name in self.columns:
            return self.aliases.get(name, name)
        found = [column for column in self.columns if key_of(column) == key_of(name)]
        found = found or [column for column in self.columns if names_column(name, column)]
        if len(found) > 1:
            raise ValueError(f"{self.source}: {name!r} may be {' or '.join(found):.2000}")
        if not found:
            names = ", ".join([*self.aliases, *self.columns])
            raise ValueError(f"{self.source} has no column {name!r}; it has {names:.2000}")
        return found[0]

    def settle_numbers(self, score: str, decimal: str | None) -> None:
        """The scores show how numbers are written, since they alone are sure to be numbers."""
        if decimal or not any(isinstance(cell, int | float) for cell in self._filled(score)):
            self.typed &= self._nested
        texts = (text for name in self.values.keys() - self.typed for text in self.texts(name))
        unlisted = (text for text in texts if text.startswith("0,") or not LIST.fullmatch(text))
        self.decimal = decimal or decimal_mark(self.texts(score)) or decimal_mark(unlisted)
        self.is_decimal_given = bool(decimal)

    def numbers(self, column: str) -> list[float | None]:
        """None for a cell that is no number."""
        mark = self._mark_of(column)
        return [self._number(column, row, mark) for row in range(len(self.lines))]

    def _filled(self, column: str) -> Iterable[Any]:
        return (cell for cell in self.values[column] if not is_blank(cell))

    def texts(self, column: str) -> set[str]:
        return {cell for cell in self.values[column] if isinstance(cell, str)}

    def _mark_of(self, column: str) -> str | None:
        """A column that never has the file's mark may show that it has the other."""
        texts = self.texts(column)
        if self.is_decimal_given or any((self.decimal or ".") in text for text in texts):
            return self.decimal
        return decimal_mark(texts) or self.decimal

    def _number(self, column: str, row: int, mark: str | None) -> float | None:
        cell = self.columns[column][row]
        if column in self.typed or not isinstance(self.values[column][row], str):
            return None if "," in cell else number_in(cell, ".")
        number = number_in(cell, mark or ".")
        if "," in cell and not mark and number is not None:
            raise ValueError(
                f"{self.place(row)}: the comma in {cell!r:.60} may be decimal or separate "
                "thousands; give --decimal , or --decimal . (a list needs brackets)"
            )
        if number is None and mark:  # if it can only be read the other way, it is that
            return number_in(cell, ",."[mark == ","])
        return number


def key_of(name: str) -> str:
    return re.sub(r"[\s_]+", "_", name.strip().casefold())


def names_column(name: str, column: str) -> bool:
    key, ending = key_of(column), key_of(name)
    return key.endswith(ending) and bool(PREFIX.fullmatch(key.removesuffix(ending)))


def is_blank(value: Any) -> bool:
    """As NumPy and pandas mark a gap."""
    if isinstance(value, float):
        return math.isnan(value)
    return value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType")


def text_of(value: Any) -> str:
    is_empty = not isinstance(value, str) and (value is None or is_blank(value))
    return "" if is_empty else str(value).strip()


def table_of_records(
    source: str, records: Sequence[Mapping[str, Any]], lines: Sequence[int] | None = None
) -> Table:
    if not records:
        raise ValueError(f"{source} has no results")
    columns = columns_of(source, records)
    return Table(source, columns, lines or range(len(records)), "line" if lines else "row")


def columns_of(source: str, records: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """Nested names are joined with a point."""
    columns: dict[str, list[Any]] = {}
    for row, record in enumerate(records):
        for name, value in _flattened(record):
            if name not in columns:
                check_size(source, (len(columns) + 1) * len(records), len(columns) + 1)
                columns[name] = [BLANK] * len(records)
            earlier = columns[name][row]
            if earlier is not BLANK and text_of(earlier) != text_of(value):
                raise ValueError(f"{source}, row {row}: {name!r:.60} is given twice")
            columns[name][row] = value.item() if isinstance(value, np.generic) else value
    return columns


def check_size(source: str, cells: int, columns: int = 0) -> None:
    if cells > MOST_CELLS or columns > MOST_COLUMNS:
        raise ValueError(
            f"{source} is above the limit of {MOST_CELLS:,} cells, in {MOST_COLUMNS:,} columns "
            "at most"
        )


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
        nests = []
        if key_of(name) in NESTS and not (name == "params" and is_unpacked):
            check_size(source, sum(cell.count(":") for cell in cells if isinstance(cell, str)))
            nests = list(map(_as_dict, cells))
        if not any(nests):
            opened[name] = cells
        elif None in nests:
            raise ValueError(
                f"{source}: column {name!r} holds dicts, but row {nests.index(None)} is unreadable"
            )
        else:
            opened |= columns_of(source, [{name: nest} for nest in nests])
        check_size(source, len(opened) * len(cells), len(opened))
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
        with (
            suppress(ValueError, SyntaxError, RecursionError, MemoryError),
            warnings.catch_warnings(action="ignore"),  # about the syntax
        ):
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
        encode_value(value := ast.literal_eval(node))  # refuses what JSON cannot show
        return value
    text = ast.unparse(node)
    return float(text) if text in ("nan", "inf", "-inf") else text
