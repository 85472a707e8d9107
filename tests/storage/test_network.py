"""A study file on a network file system. Only the system's table of mounts is made up."""

import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import PureWindowsPath
from types import SimpleNamespace

import psutil
import pytest

import robusttune as rt
from robusttune.storage.network import check_network
from tests.fixtures.shell import robusttune
from tests.fixtures.studies import PLANE, bowl, minimise, run


@pytest.fixture
def mount(tmp_path, monkeypatch):
    def mount(kind, options="rw"):
        share = tmp_path.resolve() / "share"
        (share / "local").mkdir(parents=True)
        mounts = [
            *psutil.disk_partitions(all=True),
            SimpleNamespace(mountpoint=str(share), fstype=kind, opts=options),
            SimpleNamespace(mountpoint=str(share / "local"), fstype="tmpfs", opts="rw"),
        ]
        monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)
        return share

    return mount


def has_write_ahead_log(path):
    return path.read_bytes()[18:20] == b"\2\2"


@pytest.mark.filterwarnings("error:.*network")
def test_tuners_share_a_file_there_without_a_write_ahead_log(mount, tmp_path):
    share = mount("nfs4", "rw,local_lock=none")
    (tmp_path / "link").symlink_to(share)
    first = rt.Tuner(PLANE, "minimize", n_trials=8, storage=tmp_path / "link" / "study.db")
    with ThreadPoolExecutor(2) as threads:
        list(threads.map(lambda tuner: tuner.optimize(bowl), [first, rt.load(share / "study.db")]))
    assert [trial.state for trial in first.trials] == ["complete"] * 8
    assert not has_write_ahead_log(share / "study.db")
    assert {path.name for path in share.iterdir()} == {"local", "study.db"}


def test_a_file_that_is_moved_there_keeps_its_scores_and_gives_up_its_log(mount, tmp_path):
    share, local = mount("nfs4"), tmp_path / "study.db"
    tuner = minimise(PLANE, bowl, 3, storage=local)
    with tuner._recorder.journal.database.connected():  # The next scores stay in the log for now.
        run(tuner, bowl, 2)
        for ending in "", "-wal":
            shutil.copy(f"{local}{ending}", share)
    moved = rt.load(share / "study.db")
    with moved._recorder.journal.database.connected():
        assert moved.trials == tuner.trials
        assert not (share / "study.db-shm").exists()
    run(moved, bowl, 1)
    assert not has_write_ahead_log(share / "study.db")
    assert {path.name for path in share.iterdir()} == {"local", "study.db"}
    assert rt.load(share / "study.db").n_finished == 6


def test_reading_the_file_during_a_call_lets_no_other_program_in(mount):
    path = mount("nfs4") / "study.db"
    look = "import sqlite3, sys; sqlite3.connect(sys.argv[1], 0).execute('SELECT * FROM events')"
    with rt.Tuner(PLANE, "minimize", storage=path)._recorder.journal.database.exclusive():
        path.read_bytes()  # Closing the file drops every POSIX lock that the process has on it.
        done = subprocess.run([sys.executable, "-c", look, path], capture_output=True, text=True)
    assert "database is locked" in done.stderr


@pytest.mark.parametrize(("kind", "options"), [("fuse.sshfs", "rw"), ("nfs", "rw,nolock")])
def test_locks_that_other_machines_do_not_see_are_warned_of(mount, kind, options):
    path = mount(kind, options) / "study.db"
    with pytest.warns(UserWarning, match="locks do not reach.*corrupted.*robusttune serve"):
        rt.Tuner(PLANE, "minimize", storage=path)
    assert not has_write_ahead_log(path)
    done = robusttune("trials", path)
    assert (done.returncode, done.stderr.count("Warning: ")) == (0, 1)


@pytest.mark.filterwarnings("error")
def test_a_local_file_keeps_its_log_and_may_be_backed_up_there(mount, tmp_path):
    share = mount("fuse.sshfs")
    for local in share / "local" / "study.db", tmp_path / "share.db":
        rt.Tuner(PLANE, "minimize", storage=local)
        assert has_write_ahead_log(local)
    for _ in range(2):
        assert robusttune("backup", local, share / "copy.db").stderr == ""
    assert not has_write_ahead_log(share / "copy.db")


@pytest.mark.parametrize(
    ("path", "is_shared"),
    [(r"\\host\share\s.db", True), (r"C:\s.db", False), (r"\\?\C:\s.db", False)],
)
def test_a_windows_share(path, is_shared):
    assert check_network(PureWindowsPath(path)) == is_shared
