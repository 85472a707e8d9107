"""`--learn-from`, `--prior` and `--valid`, in a file and on a server."""

import sys
from pathlib import Path

import optuna
import pytest

import robusttune as rt
from tests.fixtures.histories import recorded
from tests.fixtures.server import ADMIN, Server
from tests.fixtures.shell import robusttune
from tests.fixtures.studies import PLANE, bowl, run

RUN = ["run", "space.toml", "--minimize", "--storage", "s.db", "--seed", 0]
PROGRAM = ["--", sys.executable, "-S", "-c", "import sys; print(sys.argv[1])", "{x}", "{y}"]
OPTIMUM = pytest.approx({"x": 0.3, "y": 0.6}, abs=0.1)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    axis = 'type = "float"\nlow = 0.0\nhigh = 1.0\n'
    Path("space.toml").write_text(f"[x]\n{axis}[y]\n{axis}")
    old = recorded(bowl, 30, storage="old.db", name="march")
    rt.Tuner(PLANE, "minimize", storage="old.db", name="april")
    rows = "".join(f"{t.params['x']},{t.params['y']},{t.score}\n" for t in old.trials)
    Path("loss.csv").write_text(f"x,y,val loss\n{rows}")
    Path("value.csv").write_text(f"x,y,value\n{rows}")


@pytest.mark.parametrize("word", ["old.db:march", "loss.csv:val loss", "value.csv", "optuna.db"])
def test_it_starts_at_the_best_of_an_earlier_file(word):
    if word == "optuna.db":
        study = optuna.create_study(storage="sqlite:///optuna.db", direction="maximize")
        for trial in rt.load("old.db", "march").trials[15:25]:
            study.enqueue_trial(trial.params)
            study.optimize(
                lambda t, s=trial.score: sum(0 * t.suggest_float(n, 0, 1) for n in "xy") - s, 1
            )
    done = robusttune(*RUN, "--trials", 1, "--learn-from", word, *PROGRAM)
    assert done.returncode == 0, done.stderr
    assert rt.load("s.db").trial(0).params == OPTIMUM


def test_a_guess_and_a_rule():
    done = robusttune(*RUN, "--trials", 8, "--prior", "y=0.9", "--valid", "x < y / 2", *PROGRAM)
    assert done.returncode == 0, done.stderr
    trials = rt.load("s.db").trials
    assert trials[0].params["y"] == 0.9
    assert all(trial.params["x"] < trial.params["y"] / 2 for trial in trials)


@pytest.mark.parametrize(
    ("word", "cause"),
    [
        ("loss.csv", "as in loss.csv:loss"),
        ("gone.csv", "no file gone.csv"),
        ("old.db:april", "no score"),
    ],
)
def test_a_file_that_cannot_be_used_leaves_no_study(word, cause):
    done = robusttune(*RUN, "--trials", 1, "--learn-from", word, *PROGRAM)
    assert (done.returncode, cause in done.stderr) == (2, True)
    assert not Path("s.db").exists()


def test_a_served_study_is_guided_as_a_local_one():
    old = rt.load("old.db", "march")
    options = {"direction": "minimize", "seed": 0, "prior": {"x": 0.4}, "valid": "x < y"}
    local = run(rt.Tuner(PLANE, learn_from=old, **options), bowl, 5)
    with Server(Path("old.db").resolve()) as server:
        remote = rt.connect(server.url, "may", ADMIN, space=PLANE, learn_from=old, **options)
        assert [t.params for t in run(remote, bowl, 5).trials] == [t.params for t in local.trials]
        space = server.call("GET", "/v1/studies/may").json()["space"]
        body = {"name": "june", "space": space, "direction": "minimize", "learn_from": ["march"]}
        assert server.call("POST", "/v1/studies", json=body).status_code == 200
        assert rt.connect(server.url, "june", ADMIN).ask().params == OPTIMUM
        assert (
            server.call("POST", "/v1/studies", json=body | {"learn_from": ["no"]}).status_code
            == 404
        )
        with pytest.raises(TypeError, match="give valid as text"):
            rt.connect(server.url, "july", ADMIN, space=PLANE, direction="minimize", valid=bool)
