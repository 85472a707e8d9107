"""The user's current settings, and the gain over them, in the shell."""

import json
import re
import sys
from pathlib import Path

import pytest

import robusttune as rt
from tests.fixtures.shell import SPACE, as_json, robusttune

MORE = """
[code]
choices = ["007", "7", "a b=c"]

["optimizer.decay"]
choices = [true, false]

[constant]
choices = [3]
"""
CURRENT = {"x": 0.9, "kind": "a", "depth": 2, "code": "7", "optimizer.decay": False, "constant": 3}
PAIRS = "x=.9 kind=a depth=2 code=7 optimizer.decay=false"
RUN = ["run", "space.toml", "--minimize", "--storage", "s.db", "--seed", 0]
PROGRAM = ["--", sys.executable, "-S", "-c", "import sys; print(sys.argv[1])", "{x}"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("space.toml").write_text(SPACE + MORE, "utf-8")
    Path("config.yaml").write_text(
        "x: 9e-1\nkind: a\ndepth: 3\ncode: '7'\ndata: /mnt\noptimizer: {decay: false, name: sgd}"
    )
    Path("best.json").write_text(json.dumps({"params": CURRENT, "score": 0.9}))
    Path("broken.json").write_text("{")
    Path("other.toml").write_text("epochs = 3")


def flags(words):
    return [part for word in words for part in ("--baseline", word)]


@pytest.mark.parametrize(
    ("words", "changed"),
    [
        (PAIRS.split(), {}),
        ([PAIRS], {}),
        ([PAIRS.replace(" ", ",")], {}),
        (["best.json"], {}),
        (["config.yaml", "depth=2"], {}),
        ([PAIRS, "code=a b=c"], {"code": "a b=c"}),
    ],
)
def test_the_current_settings_are_run_first(words, changed):
    done = robusttune(*RUN, *flags(words), "--trials", 1, *PROGRAM)
    assert done.returncode == 0, done.stderr
    assert [trial.params for trial in rt.load("s.db").trials] == [CURRENT | changed]
    assert "Nothing has been found that beats the baseline" in done.stdout


def test_the_gain_is_printed_and_a_resumed_study_keeps_its_options():
    Path("space.toml").write_text("[x]\ntype='float'\nlow=0\nhigh=1")
    robusttune(*RUN, "--baseline", "x=0.9", "--deterministic", "--trials", 2, *PROGRAM)
    done = robusttune(*RUN, "--trials", 12, "--confirm", 2, *PROGRAM)
    found = as_json("best", "s.db")
    assert found["gain"] == pytest.approx(0.9 - found["params"]["x"], abs=0.1)
    assert found["gain_interval"][0] <= found["gain"] <= found["gain_interval"][1]
    line = re.search(r"^Estimated gain over the baseline: (\S+) \((exact|90%)", done.stdout, re.M)
    assert float(line[1]) == pytest.approx(found["gain"], rel=1e-5)
    assert rt.load("s.db")._study.settings.deterministic


def test_a_gain_within_the_noise_is_said_to_be():
    space = {"k": rt.Categorical(["old", "new"])}
    tuner = rt.Tuner(space, "maximize", storage="s.db", baseline={"k": "old"})
    for score in 0.0, 1.0, 0.5, 0.2, 0.8:
        tuner.add({"k": "old"}, score)
        tuner.add({"k": "new"}, score + 0.05)
    assert re.search("gain over the baseline.* within the noise", robusttune("best", "s.db").stdout)
    assert "no_gain" in [caveat["kind"] for caveat in as_json("best", "s.db")["caveats"]]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["x=0.9"], "lacks 'kind'"),
        ([f"{PAIRS},dpeth=1"], "unknown parameter 'dpeth'"),
        (["missing.toml"], "'missing.toml' is neither"),
        (["broken.json"], "broken.json: Expecting"),
        (["other.toml"], "other.toml has a value for none of x, kind"),
    ],
)
def test_a_bad_baseline_names_the_cause_and_leaves_no_study(words, cause):
    done = robusttune(*RUN, *flags(words), "--trials", 1, *PROGRAM)
    assert (done.returncode, Path("s.db").exists()) == (2, False)
    assert cause in done.stderr
