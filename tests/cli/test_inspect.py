import csv
import io
import json
import re

import pytest

import robusttune as rt
from tests.fixtures.histories import go_on, recorded
from tests.fixtures.shell import as_json, robusttune
from tests.fixtures.studies import PLANE, bowl

FORMULAS = ["=1+1", "+cmd", "-cmd", "@SUM(A1)", "\t=2", " =3", "\x1b[31mred"]


@pytest.fixture
def study(tmp_path):
    recorded(lambda trial: -5.0 if trial.id == 9 else bowl(trial), 40, storage=tmp_path / "s.db")
    return tmp_path / "s.db"


@pytest.mark.quick
def test_reading_and_retracting(study):
    best = rt.load(study).recommend()
    assert as_json("best", study)["params"] == best.params
    assert f"{best.score:.6g}" in robusttune("best", study).stdout
    assert (
        len(robusttune("trials", study).stdout.splitlines())
        == 1 + len(as_json("trials", study))
        == 41
    )
    assert as_json("suspects", study)[0]["trial_id"] == 9
    assert robusttune("retract", study, 9, 99).returncode == 2
    assert "better than" in robusttune("suspects", study).stdout
    assert as_json("retract", study, 9) == {"retracted": [9]}
    assert rt.load(study).trial(9).state == "retracted"


def test_exit_codes(study, tmp_path):
    rt.Tuner(PLANE, "minimize", storage=study, name="empty")
    assert robusttune("best", study, "--name", "empty").returncode == 1
    assert robusttune("best", study, "--name", "typo").returncode == 2
    assert robusttune("best", tmp_path / "missing.db").returncode == 3
    for writer in "export", "report":
        assert robusttune(writer, study, "-o", study).returncode == 2
    assert rt.load(study).n_finished == 40


def test_an_export_can_be_audited(study, tmp_path):
    for name in "out.csv", "out.json":
        assert robusttune("export", study, "-o", tmp_path / name).returncode == 0
    assert json.loads((tmp_path / "out.json").read_text())["trials"] == as_json("trials", study)
    audit = as_json("audit", tmp_path / "out.csv", "--score", "score", "--minimize")
    assert audit["suspects"][0]["trial_id"] == 9
    assert audit["recommendation"]["params"].keys() == {"x", "y"}


def test_text_becomes_no_formula_and_no_control_code(tmp_path):
    tuner = rt.Tuner({"=name": rt.Categorical(FORMULAS)}, "minimize", storage=tmp_path / "s.db")
    for text in FORMULAS:
        tuner.tell(tuner.ask(text, params={"=name": text}), -1.5, error=text)
    rows = list(csv.reader(io.StringIO(robusttune("export", tmp_path / "s.db").stdout)))
    risky = {cell for row in rows for cell in row if cell.lstrip().startswith(tuple("=+-@"))}
    assert (len(rows), risky) == (8, {"-1.5"})
    assert "\x1b" not in robusttune("trials", tmp_path / "s.db").stdout


@pytest.mark.parametrize(
    "command",
    [
        "run",
        "best",
        "trials",
        "suspects",
        "retract",
        "export",
        "report",
        "backup",
        "audit",
        "serve",
        "token",
    ],
)
def test_help(command):
    done = robusttune(command, "--help")
    assert done.returncode == 0
    assert f"robusttune {command}" in done.stdout


def test_corrections_warnings_and_an_unknown_interval_are_said(tmp_path):
    def objective(trial):
        return bowl(trial) + 0.1 * (trial.id >= 30) + 0.06 * (trial.worker == "w0")

    path, page = tmp_path / "shifted.db", tmp_path / "report.html"
    tuner = recorded(objective, 1, workers=3, storage=path)
    assert "90% interval unknown" in robusttune("best", path).stdout
    assert "is unknown" in tuner.report(page).read_text("utf-8")
    go_on(tuner, objective, 69, workers=3)
    said = robusttune("suspects", path).stdout
    assert re.search(r"worker w0 reads \+0\.0[56]", said)
    assert re.search(r"a shift of \+0\.(09|1)\d* from trial 30", said)
    assert "Shifts in the level" in tuner.report(page).read_text("utf-8")
    go_on(tuner, lambda trial: objective(trial) + 0.3, 8, workers=3)
    assert "Warning: The level of the scores changed" in robusttune("best", path).stdout
