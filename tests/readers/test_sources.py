"""The same results give the same answer in every format."""

import io
import json
import re
import sqlite3
import zipfile
from contextlib import closing

import openpyxl
import optuna
import pandas as pd
import pytest
from optuna.storages import journal

import robusttune as rt
from tests.fixtures.results import CLEAN
from tests.fixtures.shell import as_json, robusttune
from tests.fixtures.studies import MIXED, minimise, mixed_loss

FRAME = pd.read_csv(io.StringIO(CLEAN))
RECORDS = json.loads(FRAME.to_json(orient="records"))
LINES = "".join(f"{json.dumps(record)}\n" for record in RECORDS)
EXPORT = '{"direction": "maximize", "space": {}, "limits": %s, "trials": [{"a": %s}]}'


@pytest.fixture
def audit(tmp_path):
    def call(source, score="val_acc", **options):
        if isinstance(source, str | bytes):
            (tmp_path / "results").write_bytes(source.encode() if type(source) is str else source)
            source = tmp_path / "results"
        return rt.audit(source, score, "maximize", **options)

    return call


def workbook(change=lambda book: None, frame=FRAME, **options):
    saved = io.BytesIO()
    with pd.ExcelWriter(saved, "openpyxl") as writer:
        frame.to_excel(writer, sheet_name="runs", **options)
        change(writer.book)
    return saved.getvalue()


def nested(record):
    config = {name: record[name] for name in ("lr", "steps", "optimizer")}
    return {"config": config, "metrics": {"val_acc": record["val_acc"], "loss": 1}}


def with_title(book):
    book["runs"]["A1"] = "Results, by val_acc"
    book.create_sheet("notes", 0)["A1"] = "see the runs"


SOURCES = {
    **{f"JSON by {o}": FRAME.to_json(orient=o) for o in ("records", "columns", "index", "split")},
    "JSON table": FRAME.to_json(orient="table"),
    "JSON of lists": json.dumps(FRAME.to_dict("list")),
    "JSON under a key": json.dumps({"about": "runs", "results": RECORDS}, indent=2),
    "JSON, nested": json.dumps(list(map(nested, RECORDS))),
    "JSON Lines": LINES,
    "JSON Lines in UTF-16": LINES.replace("\n", "\r\n\r\n").encode("utf-16"),
    "dicts in CSV": pd.DataFrame(map(nested, RECORDS)).to_csv(),
    "workbook": workbook(index=False),
    "workbook with a title": workbook(with_title, startrow=2, startcol=1),
    "workbook of text": workbook(frame=FRAME.map(lambda cell: str(cell).replace(".", ","))),
    "DataFrame": FRAME,
    "DataFrame with NA": FRAME.convert_dtypes(),
    "DataFrame with an index": FRAME.set_index(["lr", "steps"]),
    "columns": {name: FRAME[name].to_numpy() for name in FRAME},
    "records": RECORDS,
}


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
def test_every_format_reads_like_csv(audit, source):
    found, expected = audit(source), audit(CLEAN)
    assert (found.recommendation, found.suspects, found.rows, found.warnings) == (
        expected.recommendation,
        expected.suspects,
        {"scored": 47, "failed": 1, "unfinished": 0},
        (),
    )


def test_a_merged_cell_holds_for_all_its_rows(audit):
    frame = pd.DataFrame({"kind": list("aabb"), "depth": [1, 2, 1, 2], "val_acc": [1, 2, 3, 4]})
    found = audit(workbook(frame=frame.set_index(["kind", "depth"])))
    assert found.recommendation.params == {"kind": "b", "depth": 2}


def test_values_keep_their_kind(audit):
    runs = [{"bias": n > 0, "sizes": [64, n], "text": f"64,12{n}", "val_acc": n} for n in range(2)]
    assert audit(runs).recommendation.params == {"bias": True, "sizes": [64, 1], "text": "64,121"}
    saved = 'sizes,val_acc\n"64,32",0.1\n"64,128",0.9\n'
    assert audit(saved).recommendation.params == {"sizes": "64,128"}


def test_rows_sorted_by_score_are_no_drift(audit):
    found = audit(FRAME.sort_values("val_acc"))
    assert ([s.score for s in found.suspects], found.shifts, found.warnings) == ([0.999], [], ())
    assert 3e-4 < found.recommendation.params["lr"] < 3e-3


def second_sheet(book):
    book.copy_worksheet(book["runs"]).title = "again"


def formula(book):
    book["runs"]["H3"] = "=1-G3"


def far_apart(book):
    for row in range(100, 500):
        book["runs"].cell(row, 16384, 1)


def zipped(name, data):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, data)
    return saved.getvalue()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LINES[:-20], "line 48: not JSON"),
        (lambda: LINES + "3\n", "line 49: expected one object"),
        (lambda: LINES.replace("0.999", '"good"'), "line 21: the score 'good'"),
        (lambda: LINES.replace('"seed"', '"lr"'), "'lr' is given twice"),
        (lambda: json.dumps({"a": RECORDS, "b": RECORDS}), "several lists"),
        (lambda: '{"val_acc": [1, 2], "lr": [1]}', "one length"),
        (lambda: "[" * 10**5, "nested too deeply"),
        (lambda: json.dumps([{f"k{n}": 1} for n in range(3000)]), "limit of 5,000,000 cells"),
        (lambda: workbook(second_sheet), "runs, again; choose one with --name"),
        (lambda: workbook(formula), "formula in H3"),
        (lambda: workbook(far_apart), "limit of 5,000,000 cells"),
        (lambda: workbook(frame=FRAME[["lr"]]), "no column 'val_acc'; runs has.*lr"),
        (lambda: zipped("large", bytes(101 * 2**20)), "limit of 100 MiB"),
        (lambda: zipped("results.csv", CLEAN), "cannot be read as an .xlsx"),
        (lambda: b"SQLite format 3\0" + bytes(200), "cannot read"),
        (lambda: FRAME[["lr", "lr", "val_acc"]], "two columns"),
        (lambda: '[{"a.b": 1, "a": {"b": 2}, "val_acc": 1}]', "'a.b' is given twice"),
        (lambda: '[["lr", "val_acc"], [1, 2], [3]]', "row 1: 1 cells"),
        (lambda: "lr,val_acc\n-1e308,1\n1e308,2\n", "column 'lr': the range .* too wide"),
        (lambda: EXPORT % ('{"": [0, 1]}', 1), "not as `export` writes it.*name"),
        (lambda: EXPORT % ('{"a": [[], 1]}', 1), "not as `export` writes it.*number"),
        (lambda: EXPORT % ("{}", '{"$dict": [[[], 2]]}'), "not as `export` writes it"),
    ],
)
def test_what_cannot_be_read_is_named(audit, make, message):
    with pytest.raises(ValueError, match=message):
        audit(make())


def test_a_sheet_can_be_chosen(audit):
    assert audit(workbook(second_sheet), name="again").rows["scored"] == 47


def test_a_workbooks_xml_may_define_no_entities(audit):
    original, saved = zipfile.ZipFile(io.BytesIO(workbook())), io.BytesIO()
    with zipfile.ZipFile(saved, "w") as archive:
        for part in original.namelist():
            declared = b'<!DOCTYPE w [<!ENTITY e "x">]><worksheet'
            archive.writestr(part, original.read(part).replace(b"<worksheet", declared))
    assert openpyxl.DEFUSEDXML
    with pytest.raises(ValueError, match="cannot be read"):
        audit(saved.getvalue())


def objective(trial):
    x, flag = trial.suggest_float("x", 0, 1), trial.suggest_categorical("flag", [False, True])
    if trial.number == 3:
        trial.report(-9, 0)
        raise optuna.TrialPruned
    return {5: float("nan"), 30: -9}.get(trial.number, (x - 0.3) ** 2 - 0.2 * flag)


@pytest.mark.parametrize("kind", ["sqlite", "journal"])
def test_optunas_own_files_are_read_and_left_untouched(tmp_path, kind):
    path = tmp_path / "optuna.data"
    storage = f"sqlite:///{path}"
    if kind == "journal":
        storage = journal.JournalStorage(journal.JournalFileBackend(str(path)))
    sampler = optuna.samplers.RandomSampler(0)
    study = optuna.create_study(storage=storage, sampler=sampler, study_name="first")
    study.optimize(objective, 40)
    before, found = path.read_bytes(), rt.audit(path)
    of_frame = rt.audit(study.trials_dataframe(), "value", "minimize").recommendation
    assert found.recommendation.params == of_frame.params
    assert found.recommendation.score == pytest.approx(of_frame.score, abs=1e-3)
    assert (found.recommendation.params["flag"], found.suspects[0].trial_id) == (True, 30)
    assert found.rows == {"scored": 38, "failed": 1, "unfinished": 1}
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])
    with pytest.warns(UserWarning, match="run to minimize"):
        rt.audit(path, direction="maximize")

    two = optuna.create_study(storage=storage, directions=["minimize"] * 2, study_name="two")
    two.optimize(lambda trial: (0, trial.suggest_int("n", 1, 1)), 2)
    assert re.search("--name.*first.*two", robusttune("audit", path).stderr)
    second = as_json("audit", path, "--name", "two", "--score", "values_1", "--minimize")
    assert second["recommendation"]["score"] == 1


def test_other_databases_are_named_and_our_own_study_and_export_are_read(tmp_path):
    tuner = minimise(MIXED, mixed_loss, 30, storage=tmp_path / "ours.db")
    with closing(sqlite3.connect(tmp_path / "other.db")) as connection:
        connection.execute("CREATE TABLE runs (id)")
    with pytest.raises(ValueError, match="not Optuna's"):
        rt.audit(tmp_path / "other.db")
    assert rt.audit(tmp_path / "ours.db").recommendation == tuner.recommend()
    robusttune("export", tmp_path / "ours.db", "-o", tmp_path / "out.json")
    assert rt.audit(tmp_path / "out.json").recommendation.params == tuner.recommend().params
