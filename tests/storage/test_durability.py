"""What users do to their own files, and what happens to their processes, loses no score."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

import robusttune as rt
from robusttune.storage import connections, locks
from robusttune.storage.database import Database
from tests.fixtures.marks import slow
from tests.fixtures.shell import robusttune, run_script
from tests.fixtures.studies import LINE, bowl, minimise, run


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


@pytest.fixture
def open_folder():
    """Unlike pytest's own, other users can reach it."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@pytest.mark.parametrize("habit", ["copy", *slow("report", "delete the log")])
def test_a_process_may_touch_its_own_file_before_it_is_killed(path, habit):
    run_script("crash", path, habit)
    assert rt.load(path).n_finished == 30


@pytest.mark.slow
def test_kills_among_writers_readers_and_copies():
    command = [sys.executable, "-m", "tests.benchmarks.kills", "60"]
    found = json.loads(subprocess.check_output(command))
    assert (found["lost"], found["integrity"]) == (0, "ok")
    assert found["acknowledged"] > 50


def test_a_copy_of_the_file_alone_is_whole(path, tmp_path):
    tuner = minimise(LINE, bowl, 12, storage=path)
    assert rt.load(shutil.copy(path, tmp_path / "copy.db")).trials == tuner.trials


def test_an_open_query_holds_up_no_score(path):
    tuner = minimise(LINE, bowl, 3, storage=path)
    with closing(sqlite3.connect(path)) as connection:
        query = connection.execute("SELECT * FROM events")
        query.fetchone()
        run(tuner, bowl, 3)
    assert rt.load(path).n_finished == 6


@pytest.mark.parametrize("has_linux_locks", [True, False])
def test_nobody_can_commit_during_a_checkpoint(path, monkeypatch, has_linux_locks):
    """Such a commit could reset the log, which SQLite before 3.51.3 may then fail to notice."""

    def try_to_write(statement):
        if "wal_checkpoint" in statement:
            with closing(sqlite3.connect(path, timeout=0)) as other:
                try:
                    other.execute("BEGIN IMMEDIATE")
                    attempts.append("free")
                except sqlite3.OperationalError as error:
                    attempts.append(error.sqlite_errorname)

    def traced(*arguments):
        connection = open_sqlite(*arguments)
        connection.set_trace_callback(try_to_write)
        return connection

    attempts, open_sqlite = [], connections.open_sqlite
    monkeypatch.setattr(connections, "open_sqlite", traced)
    if not has_linux_locks:
        monkeypatch.setattr(locks, "try_lock", lambda *arguments: None)
    tuner = minimise(LINE, bowl, 3, storage=path)
    assert len(attempts) >= 6
    assert set(attempts) == {"SQLITE_BUSY"}
    assert tuner._recorder.journal.database.read("PRAGMA wal_autocheckpoint") == [(0,)]


def test_the_drive_is_flushed(path):
    database = Database(path, create=True)
    assert database.read("PRAGMA fullfsync") + database.read("PRAGMA synchronous") == [(1,), (3,)]


def test_a_reader_without_the_right_to_write_sees_new_scores(path, monkeypatch):
    minimise(LINE, bowl, 3, storage=path)
    with monkeypatch.context() as guest:
        guest.setattr(connections, "is_writable", lambda path: False)
        reader = rt.load(path)
    owner = run(rt.load(path), bowl, 4)
    monkeypatch.setattr(connections, "is_writable", lambda path: False)
    assert reader.n_finished == 7
    run(owner, bowl, 2)
    del owner
    assert reader.n_finished == 9


AS_NOBODY = """
import os, sys
from robusttune import load
os.chdir(sys.argv[1])
if os.getuid() == 0:
    os.setuid(65534)
print(load("study.db").n_finished)
"""


def test_a_crashed_copy_in_a_read_only_folder_is_read_with_its_log(path, open_folder):
    tuner = minimise(LINE, bowl, 5, storage=path)
    with closing(sqlite3.connect(path)) as connection:
        query = connection.execute("SELECT * FROM events")  # keeps later scores in the log
        query.fetchone()
        run(tuner, bowl, 5)
        for ending in "", "-wal":
            os.chmod(shutil.copy(f"{path}{ending}", open_folder), 0o444)
    open_folder.chmod(0o555)
    assert subprocess.check_output([sys.executable, "-c", AS_NOBODY, open_folder]) == b"10\n"
    assert len(list(open_folder.iterdir())) == 2


@pytest.mark.parametrize("replaced", [False, True])
def test_no_score_is_acknowledged_into_a_file_that_is_gone(path, tmp_path, replaced):
    tuner = minimise(LINE, bowl, 3, storage=path)
    older = shutil.copy(path, tmp_path / "older.db")
    trial = run(tuner, bowl, 3).ask()
    path.rename(tmp_path / "moved.db")
    if replaced:
        os.rename(older, path)
    with pytest.raises(rt.StorageError, match="replaced" if replaced else "no study file"):
        tuner.tell(trial, 1.0)
    assert tuner.n_finished == rt.load(tmp_path / "moved.db").n_finished == 6
    if replaced:
        assert rt.load(path).n_finished == 3


def test_a_gap_in_the_events_is_damage(path):
    minimise(LINE, bowl, 3, storage=path)
    Database(path, create=False).write("DELETE FROM events WHERE position = 1")
    with pytest.raises(rt.StorageError, match="an event is missing"):
        rt.load(path)


@pytest.mark.parametrize("stored", [True, False])
def test_workers_share_the_budget_exactly(path, stored):
    first = rt.Tuner(LINE, "minimize", n_trials=10, storage=path if stored else None)
    tuners = [rt.load(path) if stored else first for _ in range(3)]
    with ThreadPoolExecutor(3) as threads:
        list(threads.map(lambda tuner: tuner.optimize(bowl, n_jobs=4), tuners))
    assert [trial.state for trial in first.trials] == ["complete"] * 10


def test_a_trial_holds_its_place_in_the_budget_until_its_process_dies(path):
    tuner = rt.Tuner(LINE, "minimize", n_trials=3, storage=path)
    command = [sys.executable, "-m", "tests.fixtures.hardships", "hold_a_trial", path]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        tuner.optimize(bowl, timeout=3)
        other.kill()
    assert tuner.n_finished == 2
    tuner.optimize(bowl)
    assert tuner.n_finished == 3


def test_a_backup_replaces_only_an_earlier_one(path, tmp_path):
    tuner, copy = minimise(LINE, bowl, 4, storage=path), tmp_path / "copy.db"
    path.chmod(0o600)
    for words in [copy], ["-o", copy]:
        run(tuner, bowl, 2)
        assert robusttune("backup", path, *words).returncode == 0
        assert rt.load(copy).trials == tuner.trials
    assert copy.stat().st_mode & 0o777 == 0o600
    run(rt.load(copy), lambda trial: 7.0, 1)
    notes = tmp_path / "notes.txt"
    notes.write_text("mine")
    for target in copy, path, f"{path}-wal", notes, tmp_path:
        assert robusttune("backup", path, target).returncode == 2
    assert (rt.load(copy).n_finished, rt.load(path).n_finished, notes.read_text()) == (9, 8, "mine")
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("command", ["export", "report"])
def test_nothing_is_written_over_any_database(path, tmp_path, command):
    tuner, other = minimise(LINE, bowl, 4, storage=path), tmp_path / "other.html"
    with closing(sqlite3.connect(other)) as connection:
        connection.execute("CREATE TABLE theirs (id)")
    before = other.read_bytes()
    for target in path, other, f"{path}-wal", f"{path}-shm":
        done = robusttune(command, f"sqlite:///{path}", "-o", target)
        assert (done.returncode, "database" in done.stderr) == (2, True)
    assert (rt.load(path).trials, other.read_bytes()) == (tuner.trials, before)
