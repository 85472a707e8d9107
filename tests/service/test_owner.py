"""The user who started a server gets in without a token, and nobody else gets that token."""

import html
import os
import pickle
import pty
import re
import shlex
import subprocess
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest

import robusttune as rt
from robusttune.service import listener, owner
from tests.fixtures.histories import go_on, recorded
from tests.fixtures.server import ADMIN, Server
from tests.fixtures.shell import COMMAND, as_json, robusttune
from tests.fixtures.studies import LINE, PLANE, bowl, run

pytestmark = pytest.mark.xdist_group("owner")


@pytest.fixture(autouse=True)
def state(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    return tmp_path / "state" / "robusttune"


@pytest.fixture
def server(tmp_path):
    with Server(tmp_path / "studies.db", admin=None) as server:
        rt.connect(server.url, space=LINE, direction="minimize")
        yield server


def token_of(server):
    return server.link.partition("token=")[2]


@contextmanager
def stranger(port, answer=lambda path: b'{"status": "ok", "proof": "0"}'):
    """Another user's server. It gives the requests that it has received."""
    received = []

    class Handler(BaseHTTPRequestHandler):
        def note(self):
            received.append(f"{self.requestline}\n{self.headers}")
            is_health = self.path.startswith("/v1/health")
            body = answer(self.path) if is_health else b'{"detail": "refused"}'
            self.send_response(200 if is_health else 401)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        do_GET = do_POST = note

    with ThreadingHTTPServer(("127.0.0.1", port), Handler) as other:
        threading.Thread(target=other.serve_forever, args=(0.02,)).start()
        try:
            yield other.server_port, received
        finally:
            other.shutdown()


def test_the_owners_programs_and_commands_need_no_token(server):
    tuner = run(rt.connect(f"http://localhost:{server.port}/"), bowl, 2)
    saved = pickle.dumps(tuner)
    assert token_of(server).encode() not in saved
    assert run(pickle.loads(saved), bowl, 1).n_finished == len(as_json("trials", server.url)) == 3
    worker = as_json("token", "issue", "gpu", "--server", server.url)["token"]
    assert rt.connect(server.url, token=worker).ask().worker == "gpu"


def test_the_token_is_in_a_private_file_until_the_server_ends(server, state):
    (file,) = state.iterdir()
    assert file.read_text() == token_of(server)
    assert (state.stat().st_mode & 0o777, file.stat().st_mode & 0o777) == (0o700, 0o600)
    server.process.terminate()
    server.process.join()
    assert list(state.iterdir()) == []


def test_another_user_needs_the_link(server, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "another"))
    with pytest.raises(PermissionError, match="token is missing"):
        rt.connect(server.url)
    assert rt.connect(server.link).trials == []


@pytest.mark.parametrize("admin", [None, ADMIN])
def test_the_pages_command_retracts_as_it_is_pasted(admin, tmp_path, state):
    with Server(tmp_path / "studies.db", admin=admin) as server:
        tuner = rt.connect(server.url, "my study", space=PLANE, direction="minimize", seed=0)
        go_on(tuner, lambda trial: -99 if trial.id == 27 else bowl(trial), 40)
        token = admin or token_of(server)
        page = server.call("GET", "/", None, params={"study": "my study", "token": token}).text
        code = re.search("<code>(robusttune retract .*?)</code>", page)[1]
        command = html.unescape(re.sub("</?span.*?>", "", code))
        assert token not in command
        assert robusttune(*shlex.split(command)[1:]).returncode == 0
        assert tuner.trial(27).state == "retracted"
        assert [ADMIN in file.read_text() for file in state.iterdir()] == [False]


def test_whoever_takes_the_port_of_a_killed_server_gets_no_token_and_no_score(server, state):
    tuner = rt.connect(server.url, patience=0.3)
    trial = tuner.ask()
    server.kill()
    assert len(list(state.iterdir())) == 1
    with stranger(server.port) as (_, received):
        with pytest.raises(ConnectionError, match="not your own server"):
            tuner.tell(trial, 0.5)
        assert all(request.startswith("GET /v1/health") for request in received)
        with pytest.raises(PermissionError):
            rt.connect(server.url)
    assert not re.search(f"(?i)authorization|{token_of(server)}", "".join(received))
    server.start()  # It makes a new token, which the same tuner finds.
    tuner.tell(trial, 0.5)
    assert tuner.n_finished == 1


def test_a_proof_that_is_passed_on_from_the_real_server_does_not_count(server):
    with stranger(0, lambda path: server.call("GET", path, None).content) as (port, received):
        address = owner.Address("127.0.0.1", port)
        with owner.private_file(address, "token", token_of(server)), pytest.raises(PermissionError):
            rt.connect(address.url)
    assert len(received) == 2
    assert token_of(server) not in "".join(received)


def test_a_server_starts_even_if_it_cannot_leave_its_token(tmp_path):
    (tmp_path / "state").write_text("a file")
    with Server(tmp_path / "studies.db", admin=None) as server:
        assert rt.connect(server.link, space=LINE, direction="minimize").trials == []


def test_a_log_that_gets_the_token_is_private(tmp_path, monkeypatch):
    log = tmp_path / "serve.log"
    with log.open("w") as output, monkeypatch.context() as redirected:
        log.chmod(0o644)
        redirected.setattr(sys, "stdout", output)
        listener.print_privately("the link")
    assert (log.read_text(), log.stat().st_mode & 0o777) == ("the link\n", 0o600)


def test_view_opens_a_browser_with_no_token_on_its_command_line(browser, tmp_path):
    recorded(bowl, 3, storage=tmp_path / "study.db")
    screen, terminal = pty.openpty()
    words = [*COMMAND, "view", tmp_path / "study.db", "--port", "0"]
    environment = os.environ | {"BROWSER": "echo %s", "ROBUSTTUNE_ADMIN_TOKEN": ""}
    with subprocess.Popen(words, stdout=terminal, env=environment) as view, open(screen) as lines:
        os.close(terminal)
        try:
            link, opened = lines.readline().split()[-1], lines.readline().strip()
            assert link.partition("token=")[2] not in opened
            assert httpx.get(link.partition("?")[0], trust_env=False).status_code == 401
            with browser.new_context() as context:
                page = context.new_page()
                page.goto(opened, wait_until="commit")
                page.wait_for_selector("body[data-trials='3']")
                assert page.url == link
        finally:
            view.kill()
