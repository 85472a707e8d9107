"""One Optuna study has one answer, and every reading command gives it."""

import json
import logging
import random
import sqlite3
from contextlib import closing
from dataclasses import replace

import optuna
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage

import robusttune as rt
import robusttune_optuna as ro
from robusttune.readers.options import HowToRead
from robusttune.readers.overview import overview_of_replayed
from robusttune.readers.sources import read_results
from tests.fixtures.shell import as_json, robusttune

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def journal(objective=None, trials=20, sampler=None, **options):
    storage = JournalStorage(JournalFileBackend("study.log"))
    sampler = sampler or optuna.samplers.RandomSampler(0)
    study = optuna.create_study(storage=storage, sampler=sampler, **options)
    study.optimize(objective, trials if objective else 0)
    return study


def conditional(trial):
    loss = (
        trial.suggest_float("lr", 1e-3, 1e-2, log=True) + random.Random(trial.number).random() / 99
    )
    penalty = trial.suggest_categorical("penalty", ["l1", "L1", "007", None])
    if trial.number == 4:
        raise optuna.TrialPruned
    loss += trial.suggest_float("ratio", 0, 1) if penalty == "l1" else 0.5 * (penalty is not None)
    return {6: -99, 7: float("nan")}.get(trial.number, loss)


def curves(trial):
    x = trial.suggest_float("x", 0, 1)
    for epoch in range(6):
        trial.report(loss := (x - 0.3) ** 2 + 1 / (epoch + 1), epoch)
        if trial.should_prune():
            raise optuna.TrialPruned
    return loss


def edited(trial):
    return trial.suggest_float("x", *((0, 1) if trial.number < 10 else (0.5, 2)))


def overview_in(folder):
    return overview_of_replayed(read_results(folder / "study.log", HowToRead()))


@pytest.mark.parametrize("objective", [conditional, curves, edited])
def test_audit_view_and_recommend_agree(objective, tmp_path):
    study = journal(objective, pruner=ro.RobustPruner(steps=6) if objective is curves else None)
    study.ask()
    found, shown = rt.audit("study.log"), overview_in(tmp_path)
    assert found.recommendation == shown.front[0] == ro.recommend(study)
    assert found.suspects == shown.suspects == ro.suspects(study)
    assert sum(found.rows.values()) == len(shown.trials) == 21
    assert [shown.by_id[n].params for n in range(21)] == [trial.params for trial in study.trials]
    assert any("cannot be picked" in text for text in found.warnings) == (objective is edited)
    assert robusttune("view", "study.log", "-o", "page.html").returncode == 0


def with_a_fixed_seed(trial):
    x, kind = trial.suggest_float("x", 0, 1), trial.suggest_categorical("kind", ["a", "b"])
    return (x - 0.3) ** 2 + 0.1 * (kind == "b") + random.Random(repr(trial.params)).gauss(0, 0.05)


def agreed_overview(study, folder):
    shown = overview_in(folder)
    best = ro.recommend(study)
    assert rt.audit("study.log").recommendation == shown.front[0] == best
    printed = as_json("best", "study.log")
    assert (printed["params"], printed["score"]) == (best.params, best.score)
    assert printed.get("gain") == best.gain
    assert study.trials[best.trial_ids[0]].params == best.params
    return shown


def test_they_agree_on_the_baseline(tmp_path):
    baseline = {"x": 0.9, "kind": "b"}
    study = journal(sampler=ro.RobustLipschitzSampler(0, baseline=baseline))
    study.enqueue_trial({"x": 0.5})
    study.ask()  # it stays running, so the tuner's ids are not Optuna's
    study.optimize(with_a_fixed_seed, 12)
    shown = agreed_overview(study, tmp_path)
    assert shown.front[0].gain > 0
    assert shown.baseline == baseline
    assert shown.baseline_ids == {t.number for t in study.trials if t.params == baseline}


@pytest.mark.parametrize("deterministic", [False, True])
def test_they_agree_under_a_fixed_seed(deterministic, tmp_path):
    sampler = ro.RobustLipschitzSampler(0, n_trials=30, deterministic=deterministic)
    shown = agreed_overview(journal(with_a_fixed_seed, 30, sampler), tmp_path)
    low, high = shown.front[0].interval
    assert (low == high) == deterministic


def test_every_command_reads_optunas_file_and_a_table(tmp_path):
    study = journal(conditional)
    study.trials_dataframe().to_csv("runs.csv")
    assert as_json("best", "study.log")["params"] == ro.recommend(study).params
    assert ro.recommend(study).params["penalty"] is None
    for source in ["study.log"], ["runs.csv", "--score", "value", "--minimize"]:
        audit = as_json("audit", *source)
        assert audit["rows"] == {"scored": 18, "failed": 1, "unfinished": 1}
        assert as_json("best", *source) == audit["recommendation"]
        assert as_json("suspects", *source) == audit["suspects"] != []
        states = [trial["state"] for trial in as_json("trials", *source)]
        assert states[4:8] == ["pruned", "complete", "complete", "failed"]
        assert robusttune("export", *source, "-o", "out.json").returncode == 0
        assert rt.audit("out.json").rows == audit["rows"]
        assert robusttune("report", *source, "-o", "page.html").returncode == 0
        assert "Too good to be true" in (tmp_path / "page.html").read_text("utf-8")
    refused = robusttune("best", "runs.csv")
    assert (refused.returncode, "--score" in refused.stderr) == (2, True)
    (tmp_path / "damaged.db").write_bytes(b"SQLite format 3\0" + bytes(200))
    assert robusttune("best", "damaged.db").returncode == 3


def test_the_studys_metric_names_are_used_and_the_default_ones_still_work():
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        return x, (1 - x) ** 2

    study = journal(objective, 8, directions=["minimize"] * 2)
    study.set_metric_names(["loss", "latency"])
    assert rt.audit("study.log").front == ro.front(study)
    for name in "latency", "values_1":
        assert rt.audit("study.log", name).recommendation.params["x"] > 0.8
    by_default = rt.audit("study.log", direction={"values_0": "minimize", "values_1": "minimize"})
    assert list(by_default.recommendation.scores) == ["values_0", "values_1"]


def test_a_constraint_is_a_limit_under_its_columns_name():
    study = journal()
    for x in range(8):
        study.add_trial(
            optuna.create_trial(
                value=-x,
                params={"x": x},
                distributions={"x": optuna.distributions.IntDistribution(0, 9)},
                system_attrs={"constraints": [x - 4.5]},
            )
        )
    best, expected = rt.audit("study.log").recommendation, ro.recommend(study)
    assert best.scores == {"value": expected.score, "constraints_0": expected.scores["0"]}
    assert replace(best, scores=expected.scores, intervals=expected.intervals) == expected


def test_another_question_keeps_the_choices():
    journal(conditional)
    assert rt.audit("study.log", params=["penalty"]).recommendation.params == {"penalty": None}


# As Optuna 2.3 made it, with the checks that its upgrade stumbles over.
OLD_SCHEMA = """
CREATE TABLE alembic_version (version_num TEXT PRIMARY KEY);
CREATE TABLE version_info (version_info_id INTEGER PRIMARY KEY, schema_version INT, library_version TEXT);
CREATE TABLE studies (
    study_id INTEGER PRIMARY KEY, study_name TEXT, direction TEXT,
    CONSTRAINT studydirection CHECK (direction IN ('NOT_SET', 'MINIMIZE', 'MAXIMIZE'))
);
CREATE TABLE trials (
    trial_id INTEGER PRIMARY KEY, number INT, study_id INT, state TEXT, value FLOAT,
    datetime_start DATETIME, datetime_complete DATETIME
);
CREATE TABLE trial_params (
    param_id INTEGER PRIMARY KEY, trial_id INT, param_name TEXT, param_value FLOAT, distribution_json TEXT
);
CREATE TABLE trial_values (trial_value_id INTEGER PRIMARY KEY, trial_id INT, step INT, value FLOAT);
INSERT INTO alembic_version VALUES ('v1.3.0.a');
INSERT INTO version_info VALUES (1, 12, '2.3.0');
INSERT INTO studies VALUES (1, 'old', 'MAXIMIZE');
"""  # noqa: E501


def old_file(change=""):
    uniform = json.dumps({"name": "UniformDistribution", "attributes": {"low": 0.0, "high": 9.0}})
    with closing(sqlite3.connect("old.db", isolation_level=None)) as old:
        old.executescript(OLD_SCHEMA)
        for owner in "study", "trial":
            for table in f"{owner}_user_attribute", f"{owner}_system_attribute":
                fields = (
                    f"{table}_id INTEGER PRIMARY KEY, {owner}_id INT, key TEXT, value_json TEXT"
                )
                old.execute(f"CREATE TABLE {table}s ({fields})")
        for n in range(6):
            ending = ("FAIL", None) if n == 5 else ("COMPLETE", -abs(n - 3))
            old.execute("INSERT INTO trials VALUES (?, ?, 1, ?, ?, NULL, NULL)", (n, n, *ending))
            old.execute("INSERT INTO trial_params VALUES (?, ?, 'x', ?, ?)", (n, n, n, uniform))
        old.executescript(change)
    return "old.db"


def test_an_old_file_is_read_and_neither_it_nor_the_callers_logging_changes(tmp_path, monkeypatch):
    mine, root, alembic = map(logging.getLogger, ("my_project", None, "alembic"))
    monkeypatch.setattr(root, "handlers", [])  # as in a script
    monkeypatch.setattr(alembic, "level", logging.DEBUG)
    before, level = (tmp_path / old_file()).read_bytes(), root.level
    found = rt.audit("old.db")
    assert (found.recommendation.params, found.rows["failed"]) == ({"x": 3}, 1)
    assert (mine.disabled, root.level, root.handlers) == (False, level, [])
    assert (alembic.level, (tmp_path / "old.db").read_bytes()) == (logging.DEBUG, before)


def torn_journal():
    journal(edited, 2)
    with open("study.log", "a") as file:
        file.write('{"op_co\n{"op_code": 8}\n')
    return "study.log"


def empty_file():
    JournalFileBackend("study.log")
    return "study.log"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: old_file("UPDATE alembic_version SET version_num = 'v99'"), "pip install -U"),
        (lambda: old_file("DROP TABLE trial_values"), "optuna storage upgrade.*trials_dataframe"),
        (lambda: old_file("DELETE FROM studies"), "has no study yet"),
        (lambda: journal() and "study.log", "has no finished trials yet"),
        (empty_file, "is empty"),
        (torn_journal, "delete that line"),
    ],
    ids=range(6),
)
def test_a_refusal_has_its_cause_and_remedy(make, message):
    with pytest.raises(ValueError, match=message):
        rt.audit(make())
