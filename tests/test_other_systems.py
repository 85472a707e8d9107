"""Processes, signals and paths, with nothing that only POSIX has. It also runs on Windows."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path, PurePosixPath, PureWindowsPath

import pytest

import robusttune as rt
from robusttune.cli.command import Command
from robusttune.cli.metric import CommandFailed
from robusttune.cli.process_group import check_batch_arguments
from robusttune.storage.connections import uri_of
from tests.fixtures.shell import robusttune
from tests.fixtures.studies import LINE, bowl, minimise

TRIAL = rt.Trial(0, {"x": "a b"}, 0, False)
BEATS = "import time\nfor _ in range(1000): open('beats', 'a').write('.'); time.sleep(0.02)"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_ending_a_program_ends_an_orphan_that_it_left():
    launcher = f"import subprocess, sys; subprocess.Popen([sys.executable, '-c', {BEATS!r}])"
    program = (
        f"import os, subprocess, sys, time; subprocess.run([sys.executable, '-c', {launcher!r}])\n"
        "while not os.path.exists('beats'): time.sleep(0.02)\n"
        "print(1); time.sleep(60)"
    )
    command = Command([sys.executable, "-c", program], [], {"score": None}, None, grace=0.5)
    steps = command.by_step(TRIAL, 5)
    assert next(steps) == 1
    steps.close()
    time.sleep(0.2)
    beats = Path("beats").read_text()
    time.sleep(0.3)
    assert Path("beats").read_text() == beats


def test_a_time_out():
    command = Command(
        [sys.executable, "-c", "import time; time.sleep(60)"], [], {"score": None}, 0.3, 0.5
    )
    with pytest.raises(CommandFailed, match="timed out"):
        command(TRIAL)


def test_a_program_is_found_on_the_path(monkeypatch):
    name, text = ("score.cmd", "@echo 7") if os.name == "nt" else ("score", "#!/bin/sh\necho 7")
    with tempfile.TemporaryDirectory() as folder:  # pytest's may be where no program can run
        Path(folder, name).write_text(text)
        Path(folder, name).chmod(0o755)
        monkeypatch.setenv("PATH", folder, prepend=os.pathsep)
        assert Command(["score", "{x}"], ["x"], {"score": None}, None)(TRIAL) == 7


def test_a_batch_file_gets_no_text_that_cmd_would_run():
    check_batch_arguments("train.exe", ["a&b"])
    check_batch_arguments("train.bat", ["--lr", "1e-05", "a b"])
    for value in "a&b", "%PATH%", '"':
        with pytest.raises(ValueError, match="ROBUSTTUNE_PARAMS"):
            check_batch_arguments("train.CMD", [value])


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (PurePosixPath("/a b/c?d#%.db"), "file:///a%20b/c%3Fd%23%25.db"),
        (PureWindowsPath(r"C:\runs\s.db"), "file:///C:/runs/s.db"),
        (PureWindowsPath(r"\\host\share\s.db"), "file:////host/share/s.db"),
    ],
)
def test_paths_as_sqlite_wants_them(path, uri):
    assert uri_of(path) == uri


def test_a_study_file_with_an_awkward_name_is_shared_and_backed_up():
    name = "étude #1 100%.db"
    tuner = minimise(LINE, bowl, 5, storage=name)
    code = "import robusttune as rt, sys; rt.load(sys.argv[1]).add({'x': 0.5}, 1.0)"
    for count in 6, 7:
        subprocess.run([sys.executable, "-c", code, name], check=True)
        assert robusttune("backup", name, "copy.db").returncode == 0
        assert len(tuner.trials) == len(rt.load("copy.db").trials) == count
