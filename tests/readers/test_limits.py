"""Input past a limit of docs/audit.md is refused before it is built."""

import io
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

from tests.fixtures.results import read

CELLS = 5_000_001


def workbook_of_cells():
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", b"<c/>" * CELLS)
    return saved.getvalue()


TOO_MANY_CELLS = {
    "rows": lambda: "x,loss\n" + "10,20\n" * (CELLS // 2),
    "after a stray quote": lambda: 'x,loss\n1",2\n' + ("," * 999 + "1\n") * 5001,
    "empty lines": lambda: "x,loss\n" + "1,2\n" * 60 + "\n" * CELLS,
    "columns": lambda: "x," * 100_000 + "loss\n",
    "records": lambda: "[" + "{}," * CELLS + "{}]",
    "JSON Lines": lambda: "{}\n" * CELLS,
    "dicts in cells": lambda: "config,loss\n" + ('"{' + "1:1," * 1000 + '}",1\n') * 5001,
    "workbook": workbook_of_cells,
    "DataFrame": lambda: pd.DataFrame(np.zeros((CELLS // 2 + 1, 2), "int8")),
    "arrays": lambda: dict.fromkeys(("x", "loss"), np.zeros(CELLS // 2 + 1, "int8")),
    "sparse records": lambda: [{f"k{n}": 1} for n in range(3000)],
}


@pytest.mark.parametrize("make", TOO_MANY_CELLS.values(), ids=TOO_MANY_CELLS)
def test_too_many_cells(make, tmp_path):
    source = make()
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="limit of 5,000,000 cells"):
            read(source, tmp_path)
        assert tracemalloc.get_traced_memory()[1] < 150e6  # 100 MiB are reserved for any file
    finally:
        tracemalloc.stop()


def test_commas_in_text_are_no_cells(tmp_path):
    note = '\\",' * 10**6
    runs = "".join(f'{{"x": {n}, "note": "{note}", "loss": {n}}}\n' for n in range(6))
    assert len(read(runs, tmp_path, params=["x"]).rows) == 6


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: f'x,loss\n"{"a" * CELLS}', "line 2: the row is above the limit"),
        (lambda: [dict.fromkeys([*map("x{}".format, range(201)), "loss"], 1)], "1 to 200"),
        (lambda: [{"params_x": f"w{n}", "loss": n} for n in range(1001)], "limit of 1000"),
    ],
    ids=["a row", "parameters", "words"],
)
def test_the_other_limits(make, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(make(), tmp_path)


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("".join(map("x{},".format, range(201))), ["0.123456789," * 201 + "1"] * 2, "1 to 200"),
        ("kind,", [f"{'word' * 9}{n},1" for n in range(1001)], "limit of 1000"),
    ],
    ids=["parameters", "words"],
)
def test_too_large_a_space_is_refused_before_the_last_line_is_parsed(
    header, rows, message, tmp_path
):
    lines = "".join(f"{row}\n" for row in rows)
    with pytest.raises(ValueError, match=message):
        read(f"{header}loss\n{lines * (3_000_000 // len(lines))}torn\n", tmp_path)


def test_too_large_a_space_is_refused_before_the_last_rows_are_typed(monkeypatch):
    monkeypatch.setattr("robusttune.readers.replayed_table.FIRST_CELLS", 2400)
    with pytest.raises(ValueError, match="at least 1200 different words"):
        read({"params_x": [f"w{n}" for n in range(5000)], "loss": [1] * 5000})


def test_the_first_rows_refuse_nothing_else_and_settle_nothing(monkeypatch, tmp_path):
    monkeypatch.setattr("robusttune.readers.replayed_table.FIRST_CELLS", 4)
    monkeypatch.setattr("robusttune.readers.sources.FIRST_CHARACTERS", 30)
    runs = '{"x": null, "loss": null}\n' * 2 + '{"x": "1e3", "loss": 1}\n' * 9
    assert read(runs, tmp_path).trials[-1].params == {"x": "1e3"}


def test_too_large_a_file(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(2**32)
    with pytest.raises(ValueError, match="limit of 100 MiB"):
        read(tmp_path / "large.csv")
