"""Early stopping over HTTP."""

import math
import time

import pytest

import robusttune as rt
from tests.fixtures.histories import extend, plan
from tests.fixtures.rates import usually
from tests.fixtures.server import ADMIN, Server
from tests.fixtures.studies import PLANE, noise
from tests.fixtures.tradeoffs import BOTH, learning
from tests.fixtures.training import (
    STEPS,
    losses,
    new_tuner,
    overfitting,
    play,
    states,
    train,
    yielding,
)

pytestmark = pytest.mark.xdist_group("reports")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("reports") / "studies.db") as server:
        yield server


def create(server, name, **options):
    options = {"space": PLANE, "direction": "minimize", "seed": 0, "steps": STEPS} | options
    return rt.connect(server.url, name, ADMIN, **options)


def test_a_remote_study_is_the_local_one(server):
    remote, local = create(server, "same", total_steps=200), train(new_tuner(200))
    assert remote.optimize(yielding) == local.recommend()
    assert [(t.state, t.reports) for t in remote.trials] == [
        (t.state, t.reports) for t in local.trials
    ]
    assert (remote.steps, remote.total_steps, remote.steps_spent) == (STEPS, 200, local.steps_spent)
    assert "stopped" in server.call("GET", "/v1/studies/same/report").text


def test_refusals_failures_and_added_curves(server):
    tuner = create(server, "refusals")
    trial = tuner.ask()
    assert tuner.tell_step(trial, 2, 0.5) is tuner.tell_step(trial, 2, 0.5) is True
    for step, message in (2, "already has"), (1, "goes back"), (33, "past the end"):
        with pytest.raises(ValueError, match=message):
            tuner.tell_step(trial, step, 0.4)
    for body in {"step": -1, "score": 1}, {"step": 3}, {"step": "3", "score": 1}:
        assert (
            server.call("POST", "/v1/studies/refusals/trials/0/report", json=body).status_code
            == 422
        )
    assert tuner.tell_step(trial, 3, math.nan) is False
    added = tuner.add(trial.params, None, reports={1: 0.5, 2.5: 0.4}, stopped=True)
    assert (added.reports, states(tuner)) == (((1, 0.5), (2.5, 0.4)), ["failed", "stopped"])


def test_a_worker_reports_only_on_its_own_trials_and_cannot_erase_them(server):
    admin = create(server, "own", total_steps=100)
    one, other = (rt.connect(server.url, "own", server.token_for(name)) for name in "ab")
    one.optimize(yielding, worker="b")
    assert {trial.worker for trial in admin.trials} == {"a"}
    with pytest.raises(PermissionError, match="admin"):
        one.retract(states(admin).index("stopped"))
    trial = one.ask()
    with pytest.raises(PermissionError, match="another worker"):
        other.tell_step(trial, 1, 0.5)
    assert admin.trial(trial).reports == ()


def test_reports_do_not_reopen_more_trials_than_a_worker_may_have(tmp_path):
    with Server(tmp_path / "studies.db", "--lease", 2, "--open-trials", 1) as server:
        create(server, "study")
        worker = rt.connect(server.url, token=server.token_for("a"))
        first = worker.ask()
        time.sleep(2.1)
        worker.ask()
        with pytest.raises(ValueError, match="limit of 1 open"):
            worker.tell_step(first, 1, 0.5)


def test_reports_by_name(server):
    options = {"direction": BOTH, "steps": 16, "n_trials": 25, "seed": 0}
    remote, local = create(server, "named", **options), rt.Tuner(PLANE, **options)
    assert remote.optimize(learning) == local.optimize(learning)
    for tuner in remote, local:
        tuner.add({"x": 0.5, "y": 0.5}, None, reports={1: {"loss": 2, "size": 3}}, stopped=True)
    assert [t.curves for t in remote.trials] == [t.curves for t in local.trials]
    body = {"step": 1, "score": {"loss": 1}}
    answer = server.call("POST", f"/v1/studies/named/trials/{remote.ask().id}/report", json=body)
    assert (answer.status_code, "lacks 'size'" in answer.text) == (422, True)


@usually
def test_a_callers_clock_stops_more_runs(server, seed):
    def enough(tuner, trial):
        if trial.id == 24:
            raise TimeoutError

    timed, plain = create(server, f"timed {seed}", seed=seed), new_tuner(None, seed=seed)
    with pytest.raises(TimeoutError):
        timed.optimize(yielding, timeout=1e9, callbacks=[enough])
    plain.optimize(yielding, n_trials=25)
    assert timed.steps_spent < 0.95 * plain.steps_spent


@pytest.mark.parametrize("count", [4, 5])
def test_runs_that_count_from_0(server, count):
    admin = create(server, f"from-0-{count}", steps=4)
    worker = rt.connect(server.url, admin.name, server.token_for(f"w{count}"))
    group = [worker.ask(), worker.ask()]
    answers = [worker.tell_step(t, step, 9 - step) for step in range(count) for t in group]
    assert answers == ([True] * 8 + [False] * 2)[: 2 * count]
    assert [trial.score for trial in admin.trials] == [10 - count] * 2
    assert (admin.n_finished, admin.steps_spent) == (2, 8)


def test_a_warm_up_and_the_best_checkpoint(server):
    tuner = create(server, "best", warmup=2, run_score="best")
    assert (tuner.warmup, tuner.run_score) == (2, "best")
    trial = tuner.ask()
    curve = [math.nan, math.nan, *overfitting(trial)[2:-1], -1.0]
    tuner.tell(play(tuner, trial, curve), -1.0)
    assert tuner.trial(trial).score == min(overfitting(trial))
    assert tuner.add(trial.params, 0.5, reports={2: math.nan, 3: 0.5}).reports == ((3, 0.5),)
    for reports, message in ([[3, None]], "within the warmup"), ([[None, 3]], "step must be"):
        body = {"params": trial.params, "score": 0.5, "reports": reports}
        answer = server.call("POST", "/v1/studies/best/trials", json=body)
        assert (answer.status_code, message in answer.text) == (422, True)
    with pytest.raises(ValueError, match="warmup must be below"):
        create(server, "cold", warmup=STEPS)


def test_the_worker_is_warned_of_reports_against_the_direction(server):
    tuner = create(server, "against", direction="maximize", steps=8, total_steps=48)
    with pytest.warns(UserWarning, match="reports get worse") as caught:
        train(tuner, lambda trial: losses(trial, 8))
    assert (len(caught), set(states(tuner))) == (1, {"complete"})


def test_kinds_reach_the_client(server):
    remote = create(server, "kinds", steps=None)
    extend(remote, lambda trial: trial.params["x"] + 0.005 * noise(trial), plan(40))
    extend(remote, lambda trial: 0.005 * noise(trial), [{"x": 0.0, "y": 0.5}] * 3)
    remote.add(remote.trial(5).params, -5)
    assert [(c.kind, c.parameter) for c in remote.front()[0].caveats] == [("lower_bound", "x")]
    assert [suspect.kind for suspect in remote.suspects()] == ["too_good"]
