"""No output replaces somebody's study, and one that fails leaves the earlier file."""

import os
import pickle
import resource
from pathlib import Path

import optuna
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage

from tests.fixtures.histories import recorded
from tests.fixtures.shell import robusttune
from tests.fixtures.studies import bowl


@pytest.fixture
def tuner(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("runs.txt").write_text("x,loss\n1,2\n2,3\n")
    return recorded(bowl, 3, storage="own.db")


def test_a_journal_or_a_pickle_is_kept(tuner):
    optuna.create_study(storage=JournalStorage(JournalFileBackend("journal.log")))
    Path("study.pkl").write_bytes(pickle.dumps(optuna.create_study()))
    for name, cause in ("journal.log", "an Optuna journal"), ("study.pkl", "pickled study"):
        before = Path(name).read_bytes()
        for command in "export", "report", "view":
            assert cause in robusttune(command, "own.db", "-o", name).stderr
        assert robusttune("backup", "own.db", name).returncode == 2
        with pytest.raises(ValueError, match=cause):
            tuner.report(name)
        assert Path(name).read_bytes() == before


@pytest.mark.parametrize("command", ["export", "report", "view"])
def test_the_table_that_is_read_is_kept(tuner, command):
    done = robusttune(command, "runs.txt", "--score", "loss", "--minimize", "-o", "./runs.txt")
    assert "is the file that is read" in done.stderr
    assert Path("runs.txt").read_text().startswith("x,loss")


def test_an_output_replaces_an_earlier_one_but_a_page_no_table(tuner):
    for command, name in [
        ("export", "out.csv"),
        ("export", "out.json"),
        ("report", "out.html"),
    ] * 2:
        assert robusttune(command, "own.db", "-o", name).returncode == 0
    assert "may hold results" in robusttune("report", "own.db", "-o", "out.csv").stderr


@pytest.mark.parametrize(
    ("name", "text", "is_kept"),
    [
        ("runs.csv", "number,value,params_x,state\n0,1.5,2,COMPLETE\n", True),
        ("ax.json", '{"_type": "AxClient", "experiment": {"name": "mine"}}', True),
        ("empty.csv", "", False),
        ("saved.csv", "\ufeffid;state;score;worker;seed;is_retest;error;params_x\n", False),
    ],
)
def test_an_export_replaces_no_table_but_an_export(tuner, name, text, is_kept):
    Path(name).write_text(text, "utf-8")
    done = robusttune("export", "own.db", "-o", name)
    assert ("may hold results" in done.stderr) == is_kept
    assert (Path(name).read_text("utf-8") == text) == is_kept


def test_an_export_of_several_objectives_is_replaced(tuner):
    Path("two.txt").write_text("x,loss,time\n1,2,3\n2,3,1\n")
    words = "export", "two.txt", "--score", "loss:min", "--score", "time:min", "-o", "out.json"
    assert [robusttune(*words).returncode for _ in range(2)] == [0, 0]


@pytest.mark.parametrize(
    ("command", "name"),
    [("export", "out.csv"), ("report", "out.html"), ("view", "out.html"), ("backup", "out.db")],
)
def test_a_full_disk_leaves_the_earlier_file_whole_and_the_error_names_it(tuner, command, name):
    assert robusttune(command, "own.db", "-o", name).returncode == 0
    before, files = Path(name).read_bytes(), set(Path().iterdir())
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, hard))  # It stands in for the disk.
    try:
        done = robusttune(command, "own.db", "-o", name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))
    assert (done.returncode, f"{name}: " in done.stderr) == (3, True)
    assert (Path(name).read_bytes(), set(Path().iterdir())) == (before, files)


def test_a_missing_folder_is_named(tuner):
    with pytest.raises(FileNotFoundError, match=r"cannot write none.out\.html"):
        tuner.report("none/out.html")


def test_a_replaced_file_keeps_its_mode_and_its_link(tuner):
    Path("private.html").touch(0o600)
    Path("link.html").symlink_to("private.html")
    tuner.report("link.html")
    assert Path("link.html").is_symlink()
    assert Path("private.html").stat().st_mode & 0o777 == 0o600
    assert Path("private.html").read_bytes().startswith(b"<!doctype html>")


def test_a_pipe_is_written_into(tuner):
    os.mkfifo("pipe")
    with open(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        assert robusttune("export", "own.db", "-o", "pipe").returncode == 0
        assert pipe.read().startswith(b'"id","state"')
