"""A baseline and its gain over the wire."""

import json
import math
import sys

import pytest

import robusttune as rt
from robusttune.storage.definitions import decode_result, encode_result
from tests.fixtures.server import ADMIN, Server
from tests.fixtures.shell import robusttune
from tests.fixtures.studies import LINE, bowl, run

pytestmark = pytest.mark.xdist_group("served baselines")

SPACE = LINE | {"layers": rt.Categorical([(8,), (8, 8), [8, 8], None])}
CURRENT = {"x": 0.95, "layers": (8, 8)}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("baseline") / "studies.db") as server:
        yield server


def test_a_served_study_gives_the_gain_of_a_local_one(server):
    options = {"direction": "minimize", "seed": 0, "baseline": CURRENT, "deterministic": True}
    remote = run(rt.connect(server.url, "gain", ADMIN, space=SPACE, **options), bowl, 12)
    local = run(rt.Tuner(SPACE, **options), bowl, 12)
    assert remote.trial(0).params == CURRENT
    assert remote.front() == local.front()
    assert remote.front()[0].gain > 0.2
    assert rt.load(server.storage, "gain")._study.settings.deterministic
    answer = server.call("GET", "/v1/studies/gain/recommend").json()
    schemas = server.call("GET", "/openapi.json").json()["components"]["schemas"]
    assert answer.keys() == schemas["Recommendation"]["properties"].keys()
    assert {"baseline", "deterministic"} <= schemas["NewStudy"]["properties"].keys()


@pytest.mark.parametrize("ends", [(-math.inf, math.inf), (-math.inf, 2.0), (0.5, math.inf), None])
def test_infinite_ends_survive_json(ends):
    best = rt.Recommendation({}, 1.0, (0.0, 2.0), 1, False, (0,), gain=1.0, gain_interval=ends)
    sent = json.dumps(encode_result(best), allow_nan=False)
    assert decode_result(rt.Recommendation, json.loads(sent)) == best


def test_a_gain_beyond_the_largest_float_is_still_sent(server):
    remote = rt.connect(
        server.url, "far", ADMIN, space=LINE, direction="maximize", baseline={"x": 0}
    )
    for x, score in [(0, -1.7e308), (1, 1.7e308)] * 3:
        remote.add({"x": x}, score)
    assert remote.front()[0].gain > 1e308


@pytest.mark.parametrize(
    ("baseline", "cause"),
    [
        ({"z": 2}, "unknown parameter 'z'"),
        ({}, "lacks 'x'"),
        ({"$tuple": []}, "a dict"),
        (3, "baseline"),
    ],
)
def test_a_bad_baseline_is_refused_and_creates_nothing(server, baseline, cause):
    space = {"x": {"type": "float", "low": 0, "high": 1}}
    body = {"name": "bad", "space": space, "direction": "minimize", "baseline": baseline}
    answer = server.call("POST", "/v1/studies", json=body)
    assert (answer.status_code, cause in answer.json()["detail"]) == (422, True)
    assert "bad" not in server.call("GET", "/v1/studies").json()


def test_a_worker_runs_the_baseline_but_cannot_set_one(server):
    rt.connect(server.url, "shell", ADMIN, space=LINE, direction="minimize", baseline={"x": 0.75})
    start = ["run", "--server", server.url, "--name", "shell", "--token", ADMIN, "--trials", 1]
    program = ["--", sys.executable, "-S", "-c", "print({x})"]
    assert "need its space file" in robusttune(*start, "--baseline", "x=0", *program).stderr
    assert "Recommended: x=0.75" in robusttune(*start, *program).stdout
