import json
import os
import shlex
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

import robusttune as rt
from robusttune.cli.command import Command
from robusttune.cli.metric import CommandFailed
from tests.fixtures.marks import slow
from tests.fixtures.shell import COMMAND, SPACE, in_a_process, robusttune

PYTHON = [sys.executable, "-S", "-c"]
BARE = {"score": None}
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
    assert robusttune(*start, "--trials", 15, "--", *BOWL).returncode == 0
    done = in_a_process(*start, "--trials", 40, "--", *BOWL)
    assert json.loads(done.stdout)["params"]["x"] == pytest.approx(0.3, abs=0.08)
    assert done.stderr.count("trial ") == 25
    assert len(rt.load("study.db").trials) == 40


def score_of(code, metric=None, timeout=None, words=(), params=None):
    command = Command([*PYTHON, code, *words], ["x", "kind", "depth"], {"score": metric}, timeout)
    return command(rt.Trial(7, params or {"x": 0.5}, 42, False))


@pytest.mark.parametrize(
    "script",
    [
        "echo 'loss: 0.9'; echo 'final loss: 0.31' >&2",
        "echo 'loss: 0.9' >&2; echo 'loss: 0.31'",
        "echo 'a long line, then loss: 0.9' > /dev/stdout; echo 'loss: 0.31' > /dev/stdout",
        *slow("seq 300000; echo 'loss: 0.31'"),
        "sleep 8 & echo 'loss: 0.31'",
        f"{sys.executable} -c \"import os; print('loss: 0.9'); os.write(2, b'loss: 0.31')\"",
    ],
)
def test_the_last_value_counts_wherever_it_was_written(script, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    assert (
        Command(["sh", "-c", script], [], {"score": "loss"}, None)(rt.Trial(0, {}, 0, False))
        == 0.31
    )


def echoes(metric, *outputs):
    command = Command(["echo", "{text}"], ["text"], {"score": metric}, None)
    return (command(rt.Trial(0, {"text": text}, 0, False)) for text in outputs)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("time: 2ms\ntime: null", "no single number: time: null"),
        ("time: 1.2s", "in s, but earlier ones were in ms"),
        ("out of memory", "no output matched.*\nout of memory"),
    ],
)
def test_once_the_metric_has_matched_a_bad_output_fails_only_its_trial(second, message):
    scores = echoes("time", "time: 900 ms", second)
    assert next(scores) == 900
    with pytest.raises(CommandFailed, match=message):
        next(scores)


def run_script(script, *options):
    """In `script`, $1 is the parameter, and $2 a loss that depends on it."""
    start = ["run", "space.toml", "--minimize", "--trials", 7, "--storage", "s.db", *options]
    loss = 'set -- $1 $(awk "BEGIN { print 2 + $1 * 0.37 }");'
    return robusttune(*start, "--", "sh", "-c", loss + script, "_", "{x}")


@pytest.mark.parametrize(
    ("script", "options", "runs"),
    [
        ("echo 50000; echo val_loss: $2; echo done in 3 s", [], 2),
        ("echo 1{trial}; echo final loss $2 time: 3", [], 2),
        ("echo 50000; echo val_loss=$2", ["--steps", 3], 2),
        ("echo val_loss: $2; echo 0", [], 5),
        ("echo 50000; echo val_loss: $2 >&2", [], 5),
        ("echo 50000; echo latency: $2 ms", [], 5),
        ("echo 50000; echo val_loss: $2", ["--jobs", 3], 5),
    ],
)
def test_a_line_that_is_not_the_score_stops_the_study_and_leaves_no_score(script, options, runs):
    done = run_script(script, *options)
    assert (done.returncode, done.stdout) == (1, "")
    assert "changes" in done.stderr.splitlines()[-1]
    trials = rt.load("s.db").trials
    assert {trial.state for trial in trials} == {"retracted"}
    assert len({trial.params["x"] for trial in trials}) <= runs


@pytest.mark.parametrize(
    ("script", "options"),
    [
        ("echo $2; echo done in 1$2 s, or 1$2 seconds; echo elapsed: 1$2", []),
        ("echo $2; echo saved to runs/1$2/model.pt after 1{trial} epochs; echo version 1.2", []),
        ("echo $2; printf 'loss: %.2f x: %.3f seed: {seed}' $2 $1", []),
        ("echo loss: 1$2; echo $2", []),
        ("echo $2; echo 1", ["--steps", 2]),
        ("echo 2; echo share: 0.5 workers: 1", []),
        ("echo 0; echo x=$1 took 1$2 s", []),
        ("echo $2; echo aux: 1$2; echo done", ["--metric", r"^([-+.\d]\S*)$"]),
    ],
)
def test_other_numbers_beside_the_score_do_not_stop_it(script, options):
    assert run_script(script, *options).returncode == 0
    scores = [trial.score for trial in rt.load("s.db").trials]
    assert len(scores) == 7
    assert all(score <= 2.37 for score in scores)


def test_the_answer_has_the_value_that_the_format_gave_the_program():
    start = ["run", "space.toml", "--minimize", "--trials", 6, "--json", "--", "sh", "-c"]
    done = robusttune(
        *start, 'awk "BEGIN { print ($1 - 0.3) ^ 2 }"; echo $1 >> got', "_", "{x:.3g}"
    )
    got = [float(line) for line in Path("got").read_text().split()]
    assert json.loads(done.stdout)["params"]["x"] in got
    assert all(f"x={value:g} " in done.stderr for value in got)


@pytest.mark.parametrize("options", [["--metric", "acc"], ["--jobs", 3]])
def test_a_score_that_is_never_found_stops_the_study_and_costs_nothing(options):
    start = ["run", "space.toml", "--minimize", "--trials", 9, "--storage", "s.db"]
    done = robusttune(*start, *options, "--", "echo", "acc1: 71.5")
    assert (done.returncode, done.stderr.splitlines()[-1]) == (1, "acc1: 71.5")
    assert {trial.state for trial in rt.load("s.db").trials} == {"retracted"}


@pytest.mark.quick
def test_a_sweep_gives_the_direction_and_the_budget_and_unused_keys_are_named():
    Path("sweep.yaml").write_text(
        "method: bayes\nrun_cap: 3\nmetric: {goal: maximize, target: 1}\n"
        "parameters:\n  n: {values: [1, 3, 2], probabilities: [0.5, 0.25, 0.25]}\n"
    )
    done = robusttune("run", "sweep.yaml", "--json", "--", "echo", "{n}")
    assert (json.loads(done.stdout)["params"], done.stderr.count("trial ")) == ({"n": 3}, 3)
    assert all(key in done.stderr for key in ("method", "metric.target", "n.probabilities"))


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


def interruptible(*words):
    """Whatever started the tests may have left Ctrl-C ignored."""
    return subprocess.Popen(
        [*COMMAND, *words], preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    )


@pytest.mark.parametrize(("ending", "jobs"), [(signal.SIGINT, "1"), *slow((signal.SIGTERM, "2"))])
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
    with interruptible(*words) as process:
        wait_for(lambda: Path("pid").exists() and Path("pid").read_text())
        process.send_signal(ending)
        assert process.wait(30) == 130
    wait_for(grandchild_is_gone)
    assert rt.load("study.db").n_finished >= 3
    assert rt.load("study.db").running == []


@pytest.mark.parametrize("options", [["--jobs", "2"], *slow([], ["--jobs", "2", "--steps", "9"])])
def test_ctrl_c_ends_a_worker_that_outlives_its_program(options):
    """The shell dies of SIGTERM, and what it started ignores that."""
    worker = "sh -c 'trap \"\" TERM; echo $$ > pid; exec sleep 100' > /dev/null 2>&1 & wait"
    script = f"[ {{trial}} != 3 ] && echo {{x}} && exit; {worker}"
    words = shlex.split("run space.toml --minimize --trials 9 --grace 0.3 --storage s.db")
    with interruptible(*words, *options, "--", "sh", "-c", script) as process:
        wait_for(lambda: Path("pid").exists() and Path("pid").read_text())
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 130
    wait_for(grandchild_is_gone)
    assert "running" not in {trial.state for trial in rt.load("s.db").trials}


def test_a_second_ctrl_c_cuts_the_grace_short_and_the_trial_is_still_retracted():
    script = "trap 'touch asked' TERM; echo $$ > pid; while :; do sleep 0.05; done"
    words = shlex.split("run space.toml --minimize --trials 9 --steps 3 --grace 999 --storage s.db")
    with interruptible(*words, "--", "sh", "-c", script) as process:
        for sign in "pid", "asked":
            wait_for(Path(sign).exists)
            process.send_signal(signal.SIGINT)
        assert process.wait(30) == 130
    assert grandchild_is_gone()
    assert [trial.state for trial in rt.load("s.db").trials] == ["retracted"]


def test_ctrl_c_just_as_a_program_starts_ends_it_too():
    code = """
import os, signal, subprocess
from robusttune.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)
class Popen(subprocess.Popen):
    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        with open("pid", "w") as file: file.write(str(self.pid))
        signal.raise_signal(signal.SIGINT)
import robusttune.tuner
subprocess.Popen = Popen
main()
"""
    words = shlex.split("run space.toml --minimize --trials 9 --storage s.db -- sleep 100")
    assert subprocess.run([sys.executable, "-c", code, *words]).returncode == 130
    assert grandchild_is_gone()
    assert [trial.state for trial in rt.load("s.db").trials] == ["retracted"]


LAUNCHER = """
import pathlib, signal, subprocess, sys, time
worker = subprocess.Popen(["sleep", "100"], start_new_session=True)
signal.signal(signal.SIGTERM, lambda *_: (time.sleep(0.3), worker.kill(), sys.exit()))
pathlib.Path("pid").write_text(str(worker.pid))
signal.pause()
"""


def test_a_launcher_gets_time_to_end_its_workers():
    Path("launcher.py").write_text(LAUNCHER)
    command = Command(["sh", "-c", f"{sys.executable} -S launcher.py > log 2>&1; :"], [], BARE, 2)
    with pytest.raises(CommandFailed, match="timed out"):
        command(rt.Trial(0, {}, 0, False))
    wait_for(grandchild_is_gone)


def test_a_program_that_ignores_sigterm_is_killed_after_the_grace():
    script = "trap '' TERM; echo $$ > pid; sleep 1000"
    with pytest.raises(CommandFailed, match="timed out"):
        Command(["sh", "-c", script], [], BARE, 0.5, grace=0.2)(rt.Trial(0, {}, 0, False))
    assert grandchild_is_gone()


@pytest.mark.parametrize(
    ("trap", "programs_first"),
    [("", True), *slow(("", False), ("trap 'echo -9; exit 0' TERM;", False))],
)
def test_a_signal_to_the_whole_job_fails_no_configuration(trap, programs_first):
    script = f"[ {{trial}} -lt 2 ] && echo 1 && exit; {trap} touch pid.$$; sleep 30 & wait"
    words = shlex.split("run space.toml --minimize --trials 9 --jobs 2 --storage s.db -- sh -c")
    with subprocess.Popen([*COMMAND, *words, script]) as process:
        wait_for(lambda: len(list(Path().glob("pid.*"))) == 2)
        groups = [-int(path.suffix[1:]) for path in Path().glob("pid.*")]
        for target in [*groups, process.pid] if programs_first else [process.pid, *groups]:
            with suppress(ProcessLookupError):
                os.kill(target, signal.SIGTERM)
            time.sleep(0.2)
        assert process.wait(30) == 130
    assert [t.state for t in rt.load("s.db").trials] == ["complete"] * 2 + ["retracted"] * 2


def test_a_program_that_always_fails_stops_the_run():
    done = robusttune(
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
