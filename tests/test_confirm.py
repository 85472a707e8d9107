"""Retests after the search: in every mode, from a server and from the shell."""

import json
import pickle
import sys
from pathlib import Path

import pytest

import robusttune as rt
from tests.fixtures import tradeoffs, training
from tests.fixtures.histories import extend, scattered
from tests.fixtures.server import ADMIN, Server
from tests.fixtures.shell import robusttune
from tests.fixtures.studies import PLANE, bowl, distance

NEAR = {"x": 0.32, "y": 0.58}
POINTS = [*scattered(PLANE, 20), NEAR]


def searched(objective=bowl, direction="minimize", **options):
    """No configuration has been run twice."""
    return extend(rt.Tuner(PLANE, direction, seed=0, **options), objective, POINTS)


def assert_only_retests(tuner, count, before=None):
    later = tuner.trials[before or len(POINTS) :]
    assert [(trial.is_retest, trial.state) for trial in later] == [(True, "complete")] * count


@pytest.mark.quick
@pytest.mark.parametrize(
    "options", [{}, {"n_trials": 21}, {"n_trials": 99}, {"retests": False}, {"guided": False}]
)
def test_an_unconfirmed_pick_says_how_to_confirm_it_and_that_does(options):
    tuner = searched(**options)
    before = tuner.recommend()
    assert not before.confirmed
    assert "confirm(objective)" in before.advice
    assert "confirm(objective)" in before._repr_html_()
    best = tuner.confirm(bowl)
    assert_only_retests(tuner, 8)
    assert (best.confirmed, best.advice, best) == (True, "", tuner.recommend())
    assert distance(best.params) < 0.12
    assert pickle.loads(pickle.dumps(tuner)).ask() == tuner.ask()


def test_two_runs_go_to_the_pick():
    tuner = searched()
    pick = tuner.recommend().params
    assert tuner.confirm(bowl, 2).confirmed
    assert [trial.params for trial in tuner.trials[-2:]] == [pick, pick]


def test_a_believed_lie_loses_the_pick():
    tuner = rt.Tuner({"c": rt.Categorical(list("abcdef"))}, "minimize", seed=0)
    losses = dict(zip("abcdef", (0.9, 0.3, 0.6, 0.8, 0.5, 0.7), strict=True))
    for choice, loss in losses.items():
        tuner.add({"c": choice}, 0.2 if choice == "d" else loss)
    assert tuner.recommend().params == {"c": "d"}
    best = tuner.confirm(lambda trial: losses[trial.params["c"]] + 0.001 * (trial.id % 3))
    assert (best.params, best.confirmed) == ({"c": "b"}, True)


def test_a_doubted_score_that_is_true_wins():
    tuner = searched()
    needle = tuner.add({"x": 0.9, "y": 0.1}, -1.0)
    assert tuner.recommend().params != needle.params
    on_needle = pytest.approx(needle.params, abs=0.003)
    best = tuner.confirm(lambda trial: bowl(trial) - 1.86 * (trial.params == on_needle))
    assert (best.params, best.confirmed) == (on_needle, True)


def test_an_exact_objective_is_confirmed_with_no_new_point():
    tuner = searched(lambda trial: distance(trial.params), deterministic=True)
    assert tuner.confirm(lambda trial: distance(trial.params), 6).params == NEAR
    assert_only_retests(tuner, 6)


def test_open_retests_count():
    tuner = searched()
    tuner.add({"x": 0.27, "y": 0.62}, 0.252)
    pick = tuner.recommend().params
    asked = [tuner.ask(retests_left=left).params for left in (4, 3, 2, 1)]
    assert 2 <= asked.count(pick) < 4


def test_in_threads():
    tuner = searched()
    assert tuner.confirm(bowl, 9, n_jobs=3).n_scores >= 3
    assert_only_retests(tuner, 9)


def test_with_a_limit():
    tuner = searched(tradeoffs.noisy, {"loss": "minimize"}, limits=tradeoffs.SMALL)
    best = tuner.confirm(tradeoffs.noisy)
    assert_only_retests(tuner, 8)
    assert best.confirmed
    assert best.params["x"] <= 0.4


def test_a_front_is_retested():
    tuner = searched(tradeoffs.noisy, tradeoffs.BOTH)
    front = tuner.confirm(tradeoffs.noisy, 12)
    assert_only_retests(tuner, 12)
    assert len(front) > 2
    assert sum(member.n_scores > 1 for member in front) > len(front) / 2


def test_with_steps_the_retests_of_the_pick_run_to_the_end():
    tuner = training.rehearsed(trials=20)
    assert not tuner.recommend().confirmed
    assert tuner.confirm(training.yielding, 2).confirmed
    assert_only_retests(tuner, 2, before=20)


def test_an_objective_that_always_raises_is_not_passed_over_in_silence():
    with pytest.raises(ZeroDivisionError):
        searched().confirm(lambda trial: 1 / 0, 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda tuner: tuner.confirm(bowl), "nothing to confirm: all 1 finished trials failed"),
        (lambda tuner: tuner.confirm(bowl, -1), "n_trials"),
        (lambda tuner: tuner.confirm(bowl, None), "n_trials"),
        (lambda tuner: tuner.confirm("bowl"), "must be a function"),
        (lambda tuner: tuner.ask(retests_left=0), "retests_left"),
        (lambda tuner: tuner.ask(params=NEAR, retests_left=1), "not both"),
    ],
)
def test_bad_calls_open_no_trial(call, message):
    tuner = rt.Tuner(PLANE, "minimize")
    tuner.add(NEAR, None)
    with pytest.raises((TypeError, ValueError), match=message):
        call(tuner)
    assert len(tuner.trials) == 1


def test_on_a_server_with_a_workers_token(tmp_path):
    with Server(tmp_path / "studies.db") as server:
        remote = rt.connect(server.url, "s", ADMIN, space=PLANE, direction="minimize", seed=0)
        worker = rt.connect(server.url, "s", server.token_for("gpu"))
        with pytest.raises(ValueError, match="nothing to confirm"):
            worker.confirm(bowl)
        assert "--confirm" in extend(remote, bowl, POINTS).recommend().advice
        assert worker.confirm(bowl, 5) == searched().confirm(bowl, 5, worker="gpu")
        assert_only_retests(remote, 5)
        assert remote.recommend().confirmed


def test_from_the_shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("space.toml").write_text('[x]\ntype = "float"\nlow = 0\nhigh = 1')
    program = "--", sys.executable, "-S", "-c", "print(({x} - 0.3) ** 2 + {seed} % 7 / 1e4)"

    def run(*flags):
        return robusttune("run", "space.toml", "--minimize", *flags, *program)

    assert "give --trials" in run("--confirm", 3).stderr
    tuner = rt.Tuner({"x": rt.Float(0, 1)}, "minimize", storage="study.db")
    for x in 0.0, 0.15, 0.3, 0.5, 0.7, 0.9:
        tuner.add({"x": x}, (x - 0.3) ** 2)
    assert "run --confirm" in robusttune("best", "study.db").stdout
    assert json.loads(run("--storage", "study.db", "--confirm", 3, "--json").stdout)["confirmed"]
    assert_only_retests(tuner, 3, before=6)
    assert run("--storage", "study.db", "--trials", 12, "--confirm", 2).returncode == 0
    assert_only_retests(tuner, 2, before=12)
