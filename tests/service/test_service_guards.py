"""Who may do what, and how much."""

import re
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

import robusttune as rt
from tests.fixtures.server import ADMIN, Server
from tests.fixtures.shell import robusttune
from tests.fixtures.studies import LINE

pytestmark = pytest.mark.xdist_group("guards")
FLOAT = {"type": "float", "low": 0, "high": 1}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("guards") / "studies.db", "--open-trials", 3) as server:
        rt.connect(server.url, "study", ADMIN, space=LINE, direction="minimize").add(
            {"x": 0}, 1, "other"
        )
        yield server


@pytest.fixture(scope="module")
def default_server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("default") / "studies.db", admin=None) as server:
        rt.connect(server.url, space=LINE, direction="minimize")
        yield server


def routes(server):
    paths = server.call("GET", "/openapi.json", token=None).json()["paths"]
    found = [
        (method.upper(), path.format(name="study", trial_id=0))
        for path in paths
        for method in paths[path]
    ]
    found.remove(("GET", "/v1/health"))
    assert len(found) >= 18
    return found


@pytest.mark.parametrize("token", [None, "wrong", ADMIN[:-1], "revoked", "replaced"])
def test_every_route_refuses_a_missing_or_wrong_token(server, token):
    if token in ("revoked", "replaced"):
        path, token = "/v1/tokens" + "/revoke" * (token == "revoked"), server.token_for("gone")
        server.call("POST", path, json={"worker": "gone"})
    for method, path in routes(server):
        assert server.call(method, path, token).status_code == 401, path


def test_a_workers_token_opens_only_what_a_worker_needs(server):
    token = server.token_for("curious")
    bodies = {
        "/v1/studies/study/trials/0/tell": {"score": 1},
        "/v1/studies/study/trials/0/report": {"step": 1, "score": 1},
    }
    allowed = {
        path.removeprefix("/v1/studies/")
        for method, path in routes(server)
        if server.call(method, path, token, json=bodies.get(path)).status_code != 403
    }
    assert allowed == {"study", "study/ask", "study/front", "study/recommend", "study/trials"}
    worker = rt.connect(server.url, token=token)
    (own,) = worker.trials
    worker.tell(own, 1.0, worker="other")
    assert worker.trial(own).worker == "curious"
    for forbidden in (
        lambda: worker.retract(own),
        lambda: worker.ask(params={"x": 0}),
        lambda: worker.add({"x": 0}, 0),
    ):
        with pytest.raises(PermissionError):
            forbidden()


def test_open_trials_are_bounded_and_keys_are_private(server):
    greedy, other = (
        rt.connect(server.url, token=server.token_for(name)) for name in ("greedy", "modest")
    )
    trials = [greedy.ask(key=str(number)) for number in range(3)]
    with pytest.raises(ValueError, match="limit of 3 open trials"):
        greedy.ask()
    assert greedy.ask(key="2") == trials[2] != other.ask(key="2")
    greedy.renew(trials[0])
    greedy.retract(trials[0])
    assert greedy.ask().state == "running"


def test_tokens_are_stored_only_as_hashes(server):
    token = server.token_for("stored-worker")
    stored = b"".join(path.read_bytes() for path in server.storage.parent.iterdir())
    assert b"stored-worker" in stored
    assert token.encode() not in stored
    assert ADMIN.encode() not in stored


def test_a_password_opens_the_pages_and_nothing_else(server):
    page = server.call("GET", "/v1/studies/study/report", None, auth=("any", ADMIN))
    assert "<main data-version=" in page.text
    assert server.call("GET", "/", None, auth=("any", ADMIN)).status_code == 200
    assert server.call("GET", "/v1/studies", None, auth=("any", ADMIN)).status_code == 401
    assert (
        server.call("POST", "/v1/studies/study/ask", None, auth=("any", ADMIN)).status_code == 401
    )
    assert (
        "Basic" in server.call("GET", "/v1/studies/study/report", None).headers["www-authenticate"]
    )


def nested(depth):
    return [nested(depth - 1)] if depth else 1


@pytest.mark.parametrize(
    ("space", "status", "message"),
    [
        ({f"x{i}": FLOAT for i in range(201)}, 422, "limit of 200 parameters"),
        ({"x": {"type": "ordinal", "choices": list(range(1001))}}, 422, "limit of 1000 choices"),
        ({"x": {"type": "ordinal", "choices": nested(400)}}, 422, "limit of 20 levels"),
        ({"x" * 201: FLOAT}, 422, "200 characters"),
        ({"x" * 2**20: FLOAT}, 413, "limit of 1048576 bytes"),
        ({"x": FLOAT | {"low": 2}}, 422, "'x': low .* above high"),
        ({"x": FLOAT | {"when": {"x": [0]}}}, 422, "cycle"),
        ({}, 422, "empty"),
    ],
)
def test_a_space_past_a_limit_is_refused(server, space, status, message):
    response = server.call(
        "POST", "/v1/studies", json={"name": "big", "space": space, "direction": "minimize"}
    )
    assert response.status_code == status
    assert re.search(message, response.json()["detail"])
    assert "big" not in rt.studies(server.storage)


@pytest.mark.parametrize(
    ("body", "status"),
    [
        (b'{"score": "1"}', 422),
        (b'{"score": true}', 422),
        (b'{"scroe": NaN}', 422),
        (b'{"score": 1, "worker": "\\ud800"}', 422),
        (b"[" * 100_000, 400),
        (iter([b" " * 2**19] * 3), 413),
    ],
    ids=range(6),
)
def test_a_bad_body_is_refused(server, body, status):
    response = server.call(
        "POST",
        "/v1/studies/study/trials/0/tell",
        content=body,
        headers={"Content-Type": "application/json"},
    )
    assert response.status_code == status


def test_the_rate_is_limited_for_each_token_and_the_client_waits(tmp_path):
    with Server(tmp_path / "studies.db", "--rate", 2) as server:
        token = server.token_for("w")
        refused = [
            r for r in (server.call("GET", "/v1/tokens") for _ in range(12)) if r.status_code == 429
        ]
        assert "limit of 2 requests" in refused[0].json()["detail"]
        assert server.call("GET", "/v1/studies/study", token).status_code == 404
        assert rt.connect(server.url, token=ADMIN, space=LINE, direction="minimize").ask().id == 0


def test_without_an_admin_token_it_listens_on_loopback_only(tmp_path):
    done = robusttune("serve", "--storage", tmp_path / "s.db", "--host", "0.0.0.0")
    assert done.returncode == 2
    assert "loopback only" in done.stderr


def test_by_default_every_route_and_page_needs_a_token(default_server):
    for method, path in [*routes(default_server), ("GET", "/"), ("GET", "/?study=study")]:
        for token in None, "", "wrong":
            assert default_server.call(method, path, token).status_code == 401, path


def test_a_token_in_the_address_opens_the_pages_and_nothing_else(default_server):
    query = default_server.link.partition("/?")[2]
    opened = {
        path
        for method, path in [*routes(default_server), ("GET", "/")]
        if default_server.call(method, f"{path}?{query}", None).status_code != 401
    }
    assert opened == {"/", "/v1/studies/study/report"}
    stale = default_server.call("GET", "/?token=old", None)
    assert (stale.status_code, "www-authenticate" in stale.headers) == (401, False)


def test_another_sites_page_cannot_drive_it_from_a_browser(default_server, browser, tmp_path):
    ask = f"{default_server.url}/v1/studies/study/ask"
    script = f"fetch('{ask}', {{method: 'POST', mode: 'no-cors'}})"
    script += ".then(() => document.title = 'sent')"
    (tmp_path / "index.html").write_text(f"<script>{script}</script>")
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        page = browser.new_page()
        page.goto(f"http://127.0.0.1:{site.server_port}/")
        page.wait_for_function("document.title == 'sent'")
        site.shutdown()
    assert rt.connect(default_server.url).trials == []
