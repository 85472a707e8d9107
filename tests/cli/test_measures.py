"""Several metrics, limits and changed spaces from the shell."""

import csv
import json
import sys
from pathlib import Path

import pytest

import robusttune as rt
from robusttune.cli.values import fixed_of
from tests.fixtures.shell import as_json, robusttune
from tests.fixtures.tradeoffs import BOTH, SMALL, charted, measured, measures, noisy, shortfall

SPACE = "[x]\ntype='float'\nlow=0\nhigh=1\n"
CODE = "import sys; x = float(sys.argv[1]); print('acc:', x, 'size:', 9 * x, 'took 3 s')"
PROGRAM = ["--", sys.executable, "-S", "-c", CODE, "{x}"]
RUN = ["run", "space.toml", "--storage", "s.db", "--seed", 0]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("space.toml").write_text(SPACE)


def test_several_metrics_give_a_front():
    metrics = ["--metric", "acc:max", "--metric", "size:min", "--metric", r"(?P<time>\d+) s:keep"]
    done = robusttune(*RUN, *metrics, "--trials", 10, "--json", *PROGRAM)
    front = json.loads(done.stdout)
    assert front == as_json("best", "s.db")
    assert len(front) > 4
    assert front[0]["scores"].keys() == {"acc", "size"}
    assert "The front" in robusttune("best", "s.db").stdout
    assert "time=3" in robusttune("trials", "s.db").stdout
    row = next(csv.DictReader(robusttune("export", "s.db").stdout.splitlines()))
    assert float(row["scores_size"]) == pytest.approx(9 * float(row["params_x"]))


def test_a_limit_and_then_a_changed_space():
    coarse = "[x]\ntype='float'\nlow=0\nhigh=0.96\nstep=0.24\n"  # every value gets its turn
    Path("space.toml").write_text(coarse)
    start = [*RUN, "--maximize", "--metric", "acc", "--limit", "size <= 4.5"]
    done = robusttune(*start, "--trials", 15, *PROGRAM)
    assert "Estimated size: 4." in done.stdout
    assert 0.45 < rt.load("s.db").recommend().params["x"] <= 0.5
    Path("space.toml").write_text(f"{coarse}[depth]\ntype='int'\nlow=1\nhigh=3")
    refused = robusttune(*start, *PROGRAM)
    assert (refused.returncode, "depth is new" in refused.stderr) == (2, True)
    done = robusttune(*start, "--adapt", "--fixed", "depth=2", "--json", *PROGRAM)
    assert json.loads(done.stdout)["params"]["depth"] == 2


def test_a_metric_that_is_never_printed_costs_no_trial():
    done = robusttune(*RUN, "--metric", "acc:max", "--metric", "ms:min", "--trials", 5, *PROGRAM)
    assert (done.returncode, rt.load("s.db").n_finished) == (1, 0)
    assert "no output matched --metric 'ms'" in done.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--maximize --metric acc --metric size", "say what 'size' is for"),
        ("--metric acc:max --metric size", "say what 'size' is for"),
        ("--minimize --metric acc:max", "--minimize has no use"),
        ("--metric acc:max --metric acc:min", "given twice"),
        ("--maximize --metric acc --limit size", "must be like"),
        ("--maximize --metric acc --limit size<=big", "must be like"),
        ("--maximize --limit size<=1", "name the score too"),
        ("--maximize --fixed a=1", "needs --adapt"),
    ],
)
def test_unclear_flags_are_refused_before_a_study_is_made(flags, message):
    done = robusttune(*RUN, "--trials", 5, *flags.split(), *PROGRAM)
    assert (done.returncode, Path("s.db").exists()) == (2, False)
    assert message in done.stderr


def test_fixed_values_keep_their_type():
    found = fixed_of(["a=1", "b=.5", "c=sgd", "d=true", "e=[1, 2]", 'f="1"', "g=None"], {})
    assert repr(list(found.values())) == repr([1, 0.5, "sgd", True, [1, 2], "1", None])


def test_best_names_the_nearest_and_suspects_name_their_measure():
    def objective(trial):
        return noisy(trial) | ({"size": -1e9} if trial.id == 5 else {})

    charted(objective, trials=30, limits={"size": (None, -1)}, storage="s.db")
    done = robusttune("best", "s.db")
    assert (done.returncode, "the nearest is" in done.stderr) == (1, True)
    assert robusttune("suspects", "s.db").stdout.split("\n")[1].split()[:2] == ["5", "size"]


@pytest.mark.parametrize(
    ("file", "flags"),
    [("s.json", ""), ("s.csv", "--score loss:min --score size:min --limit size<=0.4")],
)
def test_audit_finds_the_front_of_an_export(file, flags):
    charted(measured, trials=60, limits=SMALL, storage="s.db")
    robusttune("export", "s.db", "-o", file)
    front = as_json("audit", file, *flags.split())["front"]
    assert len(front) > 5
    assert 0.3 < max(member["params"]["x"] for member in front) <= 0.4
    assert "The front" in robusttune("audit", file, *flags.split()).stdout


def test_audit_of_a_table_with_a_false_row():
    grid = [
        {"x": x / 10, "y": y / 6} for y in (1, 4, 2, 5, 3) for x in (3, 9, 0, 6, 1, 7, 4, 10, 2)
    ]
    rows = [params | measures(params) for params in grid]
    rows[1]["size"] = -1e6
    found = rt.audit(rows, direction=BOTH)
    assert [(suspect.trial_id, suspect.measure) for suspect in found.suspects] == [(1, "size")]
    assert {member.params["y"] for member in found.front} == {0.5}
    assert shortfall(found.front) < 0.07
    best = rt.audit(rows, "loss", "minimize", limits={"size": (None, 0.5)}).recommendation
    assert best.params == {"x": 0.4, "y": 0.5}
    with pytest.raises(rt.InfeasibleError, match=r"nearest is \{'x': 1"):
        rt.audit(rows, "loss", "minimize", limits={"size": (2, None)})
