"""The API and its client, against a real server."""

import itertools
import json
import math
import random
import re
import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path

import httpx
import pytest

import robusttune as rt
from tests.fixtures.histories import go_on
from tests.fixtures.postgres import free_port
from tests.fixtures.server import ADMIN, Server
from tests.fixtures.shell import as_json, robusttune
from tests.fixtures.studies import LINE, MIXED, PLANE, bowl, distance, minimise, mixed_loss, run

pytestmark = pytest.mark.xdist_group("service")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("service") / "studies.db") as server:
        yield server


def create(server, name, space=PLANE, **options):
    return rt.connect(server.url, name, ADMIN, space=space, direction="minimize", seed=0, **options)


@pytest.mark.quick
def test_a_remote_tuner_gives_what_a_local_one_does(server, tmp_path):
    space = MIXED | {"shape": rt.Categorical([(1, 2), None])}
    remote, local = (
        create(server, "é ?#%", space, n_trials=30),
        minimise(space, mixed_loss, 30, workers=2),
    )
    for tuner in run(remote, mixed_loss, 30, workers=2), local:
        tuner.add(local.trial(0).params, -50, "w0")
        tuner.tell(tuner.ask(), float("nan"), error="diverged")
        tuner.retract(2)
        tuner.renew(tuner.ask(params={"depth": 2}))
    assert [(t.params, t.state, t.score, t.error) for t in remote.trials] == [
        (t.params, t.state, t.score, t.error) for t in local.trials
    ]
    assert (remote.recommend(), remote.suspects(), remote.workers()) == (
        local.recommend(),
        local.suspects(),
        local.workers(),
    )
    assert (remote.space, len(remote.running), remote.n_finished) == (space, 1, 31)
    page = remote.report(tmp_path / "report.html").read_text("utf-8")
    assert f"<strong>{remote.recommend().score:.5g}</strong>" in page
    assert "<main>" in page  # with no version, so that it asks no server for more
    assert "é ?#%" in server.call("GET", "/v1/studies").json()


def test_shifts_offsets_warnings_and_an_unknown_interval_cross_the_wire(server):
    def objective(trial):
        return bowl(trial) + 0.1 * (trial.id >= 30) + 0.06 * (trial.worker == "w0")

    remote = go_on(create(server, "shifted"), objective, 1, workers=3)
    assert remote.recommend().interval == (-math.inf, math.inf)
    sent = server.call("GET", "/v1/studies/shifted/recommend").json()
    assert sent["interval"] == [-sys.float_info.max, sys.float_info.max]
    go_on(remote, objective, 69, workers=3)
    assert remote.shifts() == [rt.Shift(30, pytest.approx(0.1, abs=0.01))]
    assert remote.workers()["w0"].offset == pytest.approx(0.06, abs=0.01)
    go_on(remote, lambda trial: objective(trial) + 0.3, 8, workers=3)
    with pytest.warns(UserWarning, match="too recently"):
        assert not remote.recommend().confirmed


def test_errors_keep_their_kind_and_cause(server):
    remote = create(server, "errors")
    remote.tell(remote.ask(), None)
    for call, message in [
        (remote.recommend, "nothing to recommend"),
        (lambda: remote.tell(0, 1.0), "already has a failure"),
        (lambda: remote.tell(9, 1.0), "unknown trial 9"),
        (lambda: remote.add({"x": 5, "y": 0}, 1.0), "not a value"),
        (lambda: create(server, "errors", LINE), "different space"),
        (lambda: rt.connect(server.url, "typo", ADMIN), "no study 'typo'"),
        (lambda: rt.connect("localhost:80"), "http://"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(PermissionError, match="token"):
        rt.connect(server.url, "errors", "wrong")
    with pytest.raises(ConnectionError, match="gave up"):
        rt.connect(f"http://127.0.0.1:{free_port()}", patience=0.2)


def test_a_call_whose_answer_was_lost_takes_effect_once(server, monkeypatch):
    remote, send, turns = create(server, "lossy"), httpx.Client.request, itertools.count()

    def lossy(*arguments, **options):
        response = send(*arguments, **options)
        if next(turns) % 2 == 0:
            raise httpx.ReadTimeout("lost")
        return response

    monkeypatch.setattr(httpx.Client, "request", lossy)
    run(remote, bowl, 3).add({"x": 0, "y": 0}, 1)
    assert [trial.state for trial in remote.trials] == ["complete"] * 4


def test_a_lying_worker_has_the_lowest_trust_and_can_be_revoked(server):
    def objective(trial):
        return 0.25 * random.Random(trial.id).random() if trial.id % 4 == 1 else bowl(trial)

    admin = go_on(create(server, "liar"), objective, 72, workers=4)
    workers = [rt.connect(server.url, "liar", server.token_for(f"w{index}")) for index in range(4)]
    for worker in workers:
        trial = worker.ask("an alias")
        worker.tell(trial, objective(trial))
    trust = {name: worker.trust for name, worker in admin.workers().items()}
    assert (min(trust, key=trust.get), len(trust)) == ("w1", 4)
    assert distance(admin.recommend().params) < 0.12
    revoked = as_json(
        "token", "revoke", "w1", "--retract", "--server", server.url, "--admin-token", ADMIN
    )
    assert revoked["had_token"]
    assert [t.state for t in admin.trials] == ["complete", "retracted", "complete", "complete"] * 19
    with pytest.raises(PermissionError):
        workers[1].ask()


def test_any_command_becomes_a_remote_worker(server):
    admin = create(server, "command", LINE, n_trials=12)
    token = as_json("token", "issue", "shell", "--server", server.url, "--admin-token", ADMIN)[
        "token"
    ]
    done = robusttune(
        "run",
        "--server",
        server.url,
        "--name",
        "command",
        "--token",
        token,
        "--jobs",
        2,
        "--",
        "echo",
        "{x}",
    )
    assert done.returncode == 0, done.stderr
    assert [(t.score, t.worker) for t in admin.trials] == [
        (t.params["x"], "shell") for t in admin.trials
    ]
    best = as_json("best", server.url, "--name", "command", "--token", ADMIN)
    assert best["score"] == pytest.approx(min(trial.score for trial in admin.trials), abs=0.05)
    assert admin.n_finished == 12


def test_the_curl_worker_of_the_docs(server):
    docs = (Path(__file__).parents[2] / "docs" / "service.md").read_text()
    script = next(block for block in re.findall(r"```sh\n(.*?)```", docs, re.S) if "curl" in block)
    environment = (
        f"SERVER={server.url} ROBUSTTUNE_ADMIN_TOKEN={ADMIN} no_proxy=127.0.0.1; export no_proxy\n"
    )
    output = subprocess.check_output(["sh", "-ec", environment + script], text=True)
    assert json.loads(output.splitlines()[-1])["params"].keys() == {"lr"}


@pytest.mark.slow
def test_a_slow_study_blocks_no_other_and_not_the_health_check(server):
    slow = rt.Tuner(
        {f"x{i}": rt.Float(0, 1) for i in range(60)},
        "minimize",
        storage=server.storage,
        name="slow",
    )
    chance = random.Random(0)
    for _ in range(255):
        slow.add({name: chance.random() for name in slow.space}, chance.random())
    quick = create(server, "quick")
    run(quick, bowl, 1)
    with ThreadPoolExecutor(60) as threads:  # more than any shared pool of threads
        asks = [threads.submit(server.call, "POST", "/v1/studies/slow/ask") for _ in range(60)]
        time.sleep(0.15)
        assert server.call("GET", "/v1/health").is_success
        quick.ask()
        assert sum(ask.done() for ask in asks) < 20


@pytest.mark.slow
def test_thirty_two_clients_lose_nothing_when_the_server_is_killed(tmp_path):
    acknowledged, halfway = [], threading.Event()

    def work(remote):
        for _ in range(6):
            trial = remote.ask()
            remote.tell(trial, bowl(trial))
            acknowledged.append((trial.id, bowl(trial)))
            if len(acknowledged) > 60:
                halfway.set()

    with Server(tmp_path / "studies.db") as server, ThreadPoolExecutor(32) as threads:
        admin = create(server, "study")
        clients = [rt.connect(server.url, token=server.token_for(f"w{i}")) for i in range(32)]
        working = [threads.submit(work, client) for client in clients]
        halfway.wait(60)
        server.kill()
        assert len(acknowledged) < 192
        server.start()
        for future in working:
            future.result()
        assert [(trial.id, trial.score) for trial in admin.trials] == sorted(acknowledged)


@pytest.mark.slow
def test_long_lists_of_trials_come_whole(server):
    local = minimise(LINE, bowl, 1100, guided=False, storage=server.storage, name="long")
    assert rt.connect(server.url, "long", ADMIN).trials == local.trials


def test_every_route_says_what_it_does(server):
    paths = server.call("GET", "/openapi.json").json()["paths"]
    routes = [(path, route) for path, methods in paths.items() for route in methods.values()]
    assert routes
    assert [path for path, route in routes if not route.get("description")] == []


def test_the_example_of_connect(server):
    rt.connect(server.url, "digits", ADMIN, space=PLANE, direction="minimize", n_trials=12)
    example = textwrap.dedent(rt.connect.__doc__.split("```python")[1].split("```")[0])
    assert "http://127.0.0.1:8000" in example
    names = {"rt": rt, "objective": bowl}
    exec(example.replace("http://127.0.0.1:8000", server.url), names)
    assert (names["tuner"].n_finished, set(names["best"].params)) == (12, {"x", "y"})


@pytest.mark.slow
@pytest.mark.skipif(version("schemathesis") < "4", reason="an old Starlette holds it back")
def test_schemathesis_finds_no_server_error(tmp_path):
    (tmp_path / "schemathesis.toml").write_text('[parameters]\n"path.name" = "study"\n')
    with Server(tmp_path / "studies.db") as server:
        run(create(server, "study"), bowl, 30, workers=2)
        options = "-c not_a_server_error,response_schema_conformance -n 15 --seed 0 "
        options += "--phases examples,coverage,fuzzing"
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{server.url}/openapi.json",
            *options.split(),
        ]
        done = subprocess.run(
            [*command, "-H", f"Authorization: Bearer {ADMIN}"],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
    assert done.returncode == 0, done.stdout[-4000:]
