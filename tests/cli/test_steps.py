"""`run --steps`."""

import csv
import io
import json
import sys
from pathlib import Path

import pytest

import robusttune as rt
from robusttune.cli.command import Command
from robusttune.cli.metric import CommandFailed, WrongCommand
from tests.fixtures.marks import slow
from tests.fixtures.shell import SPACE, robusttune

PYTHON = [sys.executable, "-S", "-c"]
TRAINER = """
import signal, sys, time
def note(text): open("ended-" + sys.argv[2], "w").write(text)
signal.signal(signal.SIGTERM, lambda *_: (note("asked"), sys.exit(143)))
for epoch in range(1, 9):
    print("epoch", epoch, "loss: 9 val_loss:", (float(sys.argv[1]) - 0.3) ** 2 + 1 / epoch)
    time.sleep(0.04)
note("saved")
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("space.toml").write_text(SPACE, "utf-8")


def test_poor_programs_are_ended_gently_and_good_ones_finish():
    done = robusttune(
        *("run", "space.toml", "--minimize", "--steps", 8, "--total-steps", 120, "--seed", 0),
        *("--metric", "val_loss", "--storage", "study.db", "--json", "--"),
        *(*PYTHON, TRAINER, "{x}", "{trial}"),
    )
    assert json.loads(done.stdout)["params"]["x"] == pytest.approx(0.3, abs=0.15)
    assert " at step 2 of 8 " in done.stderr
    trials = rt.load("study.db").trials
    endings = [(trial.state, Path(f"ended-{trial.id}").read_text()) for trial in trials]
    assert endings.count(("stopped", "asked")) > 8
    assert {note for state, note in endings if state != "stopped"} == {"saved"}

    assert "stopped at 2" in robusttune("trials", "study.db").stdout
    assert robusttune("export", "study.db", "-o", "study.csv").returncode == 0
    rows = csv.DictReader(io.StringIO(Path("study.csv").read_text("utf-8")))
    assert [int(row["last_step"]) for row in rows] == [len(trial.reports) for trial in trials]
    robusttune("export", "study.db", "-o", "study.json")
    for name in "study.csv", "study.json":
        found = rt.audit(name, score="score", direction="minimize").recommendation
        assert found.params.keys() <= {"x", "kind", "depth"}


def values(code, steps=3, metric=None, timeout=None):
    command = Command([*PYTHON, code], [], {"score": metric}, timeout, grace=1)
    return list(command.by_step(rt.Trial(0, {}, 0, False), steps))


@pytest.mark.parametrize(
    ("code", "metric", "expected"),
    [
        ("print(1); print('two'); print(2); print(3, end='')", None, [1, 2, 3]),
        ("print(1); print(2)", None, [1, 2]),
        (r"print('loss=9\rloss=8\rloss=1\r\nloss=7\rloss=2\r   ')", "loss", [1, 2]),
        ("import sys; print('aux/loss 5'); print('loss 1', file=sys.stderr)", "loss", [1]),
        ("[print('loss', n) for n in (1, 2, 3)]; print('best loss: 1')", "loss", [1, 2, 3]),
        ("[print('epoch', n, 'loss', n) for n in range(4)]", "loss", [0, 1, 3]),
    ],
)
def test_each_line_with_the_metric_is_a_step(code, metric, expected):
    assert values(code, metric=metric) == expected


@pytest.mark.parametrize(
    ("code", "error", "message"),
    [
        ("print('loss 1\\nloss 2\\nloss 3'); raise SystemExit(4)", CommandFailed, "exit code 4"),
        ("print('loss 1\\nloss: null\\nloss 3')", CommandFailed, "loss: null"),
        ("import time; print('loss 1'); time.sleep(60)", CommandFailed, "timed out"),
        ("print('lost 1')", WrongCommand, "lost 1"),
        (
            "for n in range(6): print('loss', n // 2)",
            WrongCommand,
            "loss . times, but --steps is 3",
        ),
        ("import time\nwhile 1: print('loss 1'); time.sleep(0.01)", WrongCommand, "--steps is 3"),
    ],
)
def test_a_run_that_goes_wrong(code, error, message):
    with pytest.raises(error, match=message):
        values(code, metric="loss", timeout=2)


def test_a_metric_that_comes_twice_a_step_stops_the_study_and_completes_no_trial():
    done = robusttune(
        *("run", "space.toml", "--minimize", "--steps", 4, "--trials", 5, "--metric", "val_loss"),
        *("--storage", "s.db", "--", *PYTHON, TRAINER, "{x}", "{trial}"),
    )
    assert (done.returncode, "but --steps is 4" in done.stderr) == (1, True)
    assert [trial.state for trial in rt.load("s.db").trials] == ["retracted"]


def test_once_a_run_has_fitted_a_longer_one_goes_to_its_end_and_has_its_last_value():
    code = (
        "import time\nfor n in range({n}): print('loss', n); time.sleep(0.02)\nprint('best loss 0')"
    )
    command = Command([*PYTHON, code], ["n"], {"score": "loss"}, None)
    runs = [list(command.by_step(rt.Trial(0, {"n": n}, 0, False), 3)) for n in (3, 9)]
    assert runs == [[0, 1, 2], [0, 1, 8]]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--total-steps", 9], "needs --steps"),
        (["--steps", 9], "--total-steps"),
        (["--warmup", 2], "--warmup needs --steps"),
        *slow((["--run-score", "best"], "--run-score needs --steps")),
    ],
)
def test_a_missing_flag_is_named(flags, message):
    done = robusttune("run", "space.toml", "--minimize", *flags, "--", *PYTHON, "print(1)")
    assert (done.returncode, message in done.stderr) == (2, True)


def test_a_warm_up_and_the_best_checkpoint_under_a_cap():
    printed = "nan nan 0.9 0.8 0.7 0.6 -50 0.55 0.5 0.6 0.7 0.8"
    done = robusttune(
        *("run", "space.toml", "--minimize", "--steps", 99, "--trials", 2, "--warmup", 2),
        *("--run-score", "best", "--json", "--", *PYTHON, f"print(*{printed.split()}, sep='\\n')"),
    )
    assert json.loads(done.stdout)["score"] == pytest.approx(0.5)


def test_reports_against_the_direction_are_warned_of_before_the_study_ends():
    done = robusttune(
        *("run", "space.toml", "--maximize", "--steps", 6, "--total-steps", 36, "--"),
        *(*PYTHON, "for step in range(1, 7): print(1 / step)"),
    )
    before, after = done.stderr.split("The reports get worse")
    assert (before.count("at step 6 of 6"), after.count("at step 6 of 6")) == (3, 3)


SIZED = """
import sys
x = float(sys.argv[1])
for epoch in range(1, 9):
    print("loss:", 1 - x + 1 / epoch)
    print("size:", x)
print("seconds: 3")
"""


def test_steps_with_a_limit_and_a_kept_measure():
    done = robusttune(
        *("run", "space.toml", "--steps", 8, "--trials", 30, "--seed", 0, "--limit", "size<=0.6"),
        *("--metric", "loss:min", "--metric", "seconds:keep", "--storage", "study.db", "--json"),
        *("--", *PYTHON, SIZED, "{x}"),
    )
    assert 0.4 < json.loads(done.stdout)["scores"]["size"] <= 0.6
    trials = rt.load("study.db").trials
    assert {trial.state for trial in trials} == {"complete", "stopped"}
    assert all(trial.curves["size"][-1][1] == trial.params["x"] for trial in trials)
    assert {trial.scores["seconds"] for trial in trials if trial.state == "complete"} == {3}


def test_a_limited_measure_that_is_printed_only_once_is_refused():
    done = robusttune(
        *("run", "space.toml", "--steps", 8, "--trials", 5, "--limit", "seconds<=9"),
        *("--metric", "loss:min", "--", *PYTHON, SIZED, "{x}"),
    )
    assert done.returncode
    assert "printed seconds 1 time, and loss more often" in done.stderr
