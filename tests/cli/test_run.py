import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import robusttune as rt
from robusttune.cli.command import Command, CommandFailed
from robusttune.readers.space_file import read_space
from tests.fixtures.shell import COMMAND, in_a_process, robusttune

SPACE = """
[x]
type = "float"
low = 0.0
high = 1.0

[kind]
type = "categorical"
choices = ["a", "é"]

[depth]
type = "int"
low = 1
high = 3
when = { kind = ["a"] }
"""
PYTHON = [sys.executable, "-S", "-c"]
BOWL = [*PYTHON, "import sys; print((float(sys.argv[1]) - 0.3) ** 2)", "{x}"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("space.toml").write_text(SPACE, "utf-8")


def test_it_tunes_a_program_and_resumes():
    start = [
        "run",
        "space.toml",
        "--minimize",
        "--jobs",
        2,
        "--storage",
        "study.db",
        "--seed",
        0,
        "--json",
    ]
    assert in_a_process(*start, "--trials", 15, "--", *BOWL).returncode == 0
    done = in_a_process(*start, "--trials", 40, "--", *BOWL)
    assert json.loads(done.stdout)["params"]["x"] == pytest.approx(0.3, abs=0.08)
    assert done.stderr.count("trial ") == 25
    assert len(rt.load("study.db").trials) == 40


def score_of(code, metric=None, timeout=None, words=(), params=None):
    command = Command([*PYTHON, code, *words], ["x", "kind", "depth"], metric, timeout)
    return command(rt.Trial(7, params or {"x": 0.5}, 42, False))


@pytest.mark.parametrize(
    ("output", "metric", "score"),
    [
        (b"1\n2.5e-1\ndone in 3 s\n\n", None, 0.25),
        (b"\xff\xfe\n 10%\r\x1b[1m-3\x1b[0m\r\n", None, -3),
        (b"val_acc=0.5 acc: 0.1\nval_acc = .75, lr 3\n", "val_acc", 0.75),
        (b'{"val_loss": 2, "loss": 1.5, "x_loss": 3}', "loss", 1.5),
        (b"took 3; got 4 points", r"got (\d+)", 4),
    ],
)
def test_the_score_is_found_in_the_output(output, metric, score):
    assert score_of(f"import sys; sys.stdout.buffer.write({output!r})", metric) == score


def test_values_reach_the_program_as_text_and_inactive_flags_go():
    code = "import json, os, sys; print(1);"
    code += "json.dump([sys.argv[1:], dict(os.environ)], open('seen', 'w'))"
    hostile = "$(touch pwned); {x} 'é'"
    words = [
        "--kind",
        "{kind}",
        "--depth",
        "{depth}",
        "--depth={depth}",
        "x={x}/{seed}",
        "{'k': 1}",
    ]
    score_of(code, words=words, params={"x": 1e-5, "kind": hostile})
    arguments, environment = json.loads(Path("seen").read_text())
    assert arguments == ["--kind", hostile, "x=1e-05/42", "{'k': 1}"]
    assert json.loads(environment["ROBUSTTUNE_PARAMS"]) == {"x": 1e-5, "kind": hostile}
    assert (environment["ROBUSTTUNE_PARAM_X"], environment["ROBUSTTUNE_SEED"]) == ("1e-05", "42")
    assert not Path("pwned").exists()


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("print(1); raise SystemExit('x' * 9999 + 'the end')", "exit code 1\nx+the end"),
        ("import os; os.kill(os.getpid(), 9)", "signal 9"),
        ("print('loss is low')", "no line of output was a number"),
    ],
)
def test_a_crash_keeps_the_end_of_stderr(code, message):
    with pytest.raises(CommandFailed, match=message):
        score_of(code)


SPAWNS = (
    "import subprocess; p = subprocess.Popen(['sleep', '100']); "
    "open('pid', 'w').write(str(p.pid)); p.wait()"
)


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def grandchild_is_gone():
    state = subprocess.run(
        ["ps", "-o", "stat=", "-p", Path("pid").read_text()], capture_output=True
    ).stdout
    return state.strip()[:1] in (b"", b"Z")


def test_a_time_out_ends_the_whole_process_group():
    with pytest.raises(CommandFailed, match="timed out after 1 s"):
        score_of(SPAWNS, timeout=1)
    wait_for(grandchild_is_gone)


@pytest.mark.parametrize(("ending", "jobs"), [(signal.SIGINT, "1"), (signal.SIGTERM, "2")])
def test_an_interruption_keeps_the_scores_and_ends_the_programs(ending, jobs):
    code = f"if {{trial}} == 4:\n  {SPAWNS}\nprint({{x}})"
    words = [
        "run",
        "space.toml",
        "--maximize",
        "--trials",
        "9",
        "--jobs",
        jobs,
        "--storage",
        "study.db",
        "--",
        *PYTHON,
        code,
    ]
    with subprocess.Popen(
        [*COMMAND, *words], preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        wait_for(lambda: Path("pid").exists() and Path("pid").read_text())
        process.send_signal(ending)
        assert process.wait(30) == 130
    wait_for(grandchild_is_gone)
    assert rt.load("study.db").n_finished >= 3
    assert rt.load("study.db").running == []


def test_a_program_that_always_fails_stops_the_run():
    done = in_a_process(
        "run",
        "space.toml",
        "--minimize",
        "--trials",
        99,
        "--storage",
        "s.db",
        "--",
        *PYTHON,
        "1 / 0",
    )
    assert done.returncode == 1
    assert "every trial failed" in done.stderr
    assert ["ZeroDivisionError" in trial.error for trial in rt.load("s.db").trials] == [True] * 8


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("space.toml --trials 3 -- true", "--maximize or --minimize"),
        ("space.toml --minimize -- true", "--trials or --time-limit"),
        ("space.toml --minimize --trials 3", "after --"),
        ("--minimize --trials 3 -- true", "space file"),
        ("missing.toml --minimize --trials 3 -- true", "cannot read missing.toml"),
        ("space.toml --minimize --trials 3 -- no-such-program", "no such program"),
        ("space.toml --minimize --trials 3 -- true --lr={lr}", "{lr}"),
        ("space.toml --minimize --trials 3 --metric ( -- true", "regular expression"),
    ],
)
def test_bad_use_is_named(words, message):
    done = robusttune("run", *words.split())
    assert done.returncode == 2
    assert message in done.stderr


@pytest.mark.parametrize(
    "saved",
    [
        SPACE.encode("utf-8-sig"),
        SPACE.replace("\n", "\r\n").encode("utf-16"),
        SPACE.encode("utf-16-be"),
        SPACE.replace('type = "float"', 'Type = "FLOAT"').replace("low", "Min").encode(),
    ],
)
def test_a_space_file_reads_alike_however_it_was_saved(saved):
    Path("saved.toml").write_bytes(saved)
    assert read_space(Path("saved.toml"), None) == read_space(Path("space.toml"), None)


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        (SPACE.encode("cp1252"), "line 9.*--encoding"),
        (SPACE.replace("1.0", "1,0").encode(), "line 5.*as 0.5"),
        (SPACE.replace('"float"', "“float”").encode(), "curly quotes"),
        (SPACE.replace("high = 3", "hgih = 3").encode(), "'depth': unknown key 'hgih'"),
        (SPACE.replace("high = 3", "high = 0").encode(), "'depth': low .* above high"),
        (b"x = 3", "'x': expected a table"),
    ],
)
def test_a_bad_space_file_names_the_cause(saved, message):
    Path("saved.toml").write_bytes(saved)
    with pytest.raises(ValueError, match=message):
        read_space(Path("saved.toml"), None)
