import re

import optuna
import pandas as pd
import pytest
from sklearn.datasets import load_iris
from sklearn.model_selection import GridSearchCV
from sklearn.tree import DecisionTreeClassifier

from tests.fixtures.results import CLEAN
from tests.fixtures.shell import as_json, robusttune

EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def audit(tmp_path):
    def call(saved, *options, runner=as_json):
        (tmp_path / "results.csv").write_bytes(
            saved if isinstance(saved, bytes) else saved.encode()
        )
        return runner(
            "audit", tmp_path / "results.csv", *(options or ("--score", "val_acc", "--maximize"))
        )

    return call


def test_it_says_how_it_read_each_column_and_finds_the_leak(audit):
    found = audit(CLEAN)
    assert [note.split(":")[0] for note in found["columns"].values()] == [
        "ignored", "parameter", "parameter", "parameter", "ignored", "ignored", "the score",
    ]  # fmt: skip
    assert "log scale" in found["columns"]["lr"]
    assert found["rows"] == {"scored": 47, "failed": 1, "unfinished": 0}
    assert [suspect["trial_id"] for suspect in found["suspects"]] == [20]
    params = found["recommendation"]["params"]
    assert (params["optimizer"], 3e-4 < params["lr"] < 3e-3) == ("adém", True)
    assert "log scale" in audit(CLEAN, runner=robusttune).stdout


VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": EUROPEAN,
    "thousands": EUROPEAN.replace(";2000;", ";2.000;"),
    "quoted thousands": CLEAN.replace(",2000,", ',"2,000",'),
    "separator line": "sep=;\n" + EUROPEAN,
    "title": "Results, by val_acc,,,,,,\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n1", "\n\n,,,,,,\n1") + "\n\n",
    "letter case": CLEAN.replace("val_acc", "Val Acc").replace("sgd,4", "SGD,4"),
    "padding": CLEAN.replace(",", " , "),
    "trailing separators": CLEAN.replace("\n", ",\r"),
    "header repeated": CLEAN.replace("\n25,", "\n" + CLEAN.split()[0] + "\n25,"),
    "percent": re.sub(r",0\.(\d\d)(\d\d)\n", r",\1.\2%\n", CLEAN),
    "total row": CLEAN + "Total,,,,,,39.1\n",
    "units row": CLEAN.replace("val_acc\n", "val_acc\n,,(count),,,,(share)\n"),
    "N/A": CLEAN.replace(",\n", ",#N/A\n"),
}


@pytest.mark.parametrize("saved", VARIANTS.values(), ids=VARIANTS)
def test_a_file_reads_alike_however_it_was_saved(audit, saved):
    found, expected = audit(saved), audit(CLEAN)
    assert (found["recommendation"], found["suspects"]) == (
        expected["recommendation"],
        expected["suspects"],
    )


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        (CLEAN.encode("cp1252"), r"line \d+.*--encoding"),
        (CLEAN.replace("0.9990", "good"), "line 22.*'good'"),
        (CLEAN.replace("0.9990", "0,999"), "line 22: 8 cells"),
        (CLEAN.replace("val_acc", "accuracy"), "no column 'val_acc'.*accuracy"),
        (CLEAN.replace("steps", "lr"), "two columns"),
        ("n;val_acc\n1,500;3\n2,250;4\n", "line 2.*--decimal"),
        ("lr,val_acc\n", "no results"),
        ("", "empty"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_what_cannot_be_read_is_named(audit, saved, message):
    done = audit(saved, runner=robusttune)
    assert done.returncode == 2
    assert re.search(message, done.stderr)


def test_options_override_the_guesses(audit):
    found = audit(
        CLEAN.encode("cp1252"),
        "--score",
        "val_acc",
        "--minimize",
        "--encoding",
        "cp1252",
        "--params",
        "lr",
        "--worker",
        "optimizer",
    )
    assert found["recommendation"]["params"].keys() == {"lr"}
    assert found["columns"]["optimizer"] == "the worker"


def test_the_states_of_finished_runs_can_be_named(audit):
    saved = "depth,val_acc,status\n1,0.5,gut\n2,0.6,super\n3,0.9,kaputt\n4,0.4,gut\n"
    refused = audit(saved, runner=robusttune)
    assert (refused.returncode, "--finished" in refused.stderr) == (2, True)
    found = audit(saved, "--score", "val_acc", "--maximize", "--finished", "gut,super")
    assert found["rows"] == {"scored": 3, "failed": 0, "unfinished": 1}


def test_an_optuna_dataframe(audit):
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        y = trial.suggest_int("y", 1, 5) if trial.suggest_categorical("deep", [True, False]) else 0
        if trial.number == 3:
            trial.report(-9, 0)
            raise optuna.TrialPruned
        return {5: float("nan"), 30: -4}.get(trial.number, (x - 0.3) ** 2 + 0.05 * (5 - y))

    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(objective, 60)
    found = audit(study.trials_dataframe().to_csv(), "--score", "value", "--minimize")
    assert found["rows"] == {"scored": 58, "failed": 1, "unfinished": 1}
    assert found["suspects"][0]["trial_id"] == 30
    assert found["recommendation"]["params"]["y"] >= 4


def test_scikit_learns_cv_results(audit):
    grid = {"max_depth": [1, 3, None], "criterion": ["gini", "entropy"]}
    search = GridSearchCV(DecisionTreeClassifier(random_state=0), grid).fit(
        *load_iris(return_X_y=True)
    )
    found = audit(
        pd.DataFrame(search.cv_results_).to_csv(), "--score", "mean_test_score", "--maximize"
    )
    assert {c for c, note in found["columns"].items() if note.startswith("parameter")} == {
        "param_criterion",
        "param_max_depth",
    }
    assert found["recommendation"]["params"].get("max_depth") != 1


def test_an_unclear_column_is_named_with_its_flag_and_no_score_has_its_own_exit_code(audit):
    saved = "lr,val_acc,mystery\n0.1,0.5,3.25\n0.2,0.6,1.75\n"
    assert "--params '+mystery'" in audit(saved, runner=robusttune).stderr
    assert len(audit(saved)["warnings"]) == 1
    assert audit("lr,val_acc\n0.1,\n", runner=robusttune).returncode == 1
