"""A remote tuner among forks, proxies, outages and other workers."""

import json
import multiprocessing
import pickle
import ssl
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest

import robusttune as rt
from robusttune.service import transport
from tests.fixtures.postgres import free_port
from tests.fixtures.server import ADMIN, FreshServer, Server
from tests.fixtures.studies import LINE, bowl, minimise, run

pytestmark = pytest.mark.xdist_group("client")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("client") / "studies.db", "--lease", 3) as server:
        yield server


def create(url, name, **options):
    return rt.connect(url, name, ADMIN, space=LINE, direction="minimize", **options)


@contextmanager
def proxy(server, meddle=lambda path: None, tls=None):
    """`meddle` gives the status with which the proxy itself answers, if it does."""

    class Handler(BaseHTTPRequestHandler):
        def forward(self):
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            if status := meddle(self.path):
                answer = httpx.Response(status, html="<p>Try later</p>")
            else:
                kind = {"Content-Type": "application/json"}
                answer = server.call(self.command, self.path, headers=kind, content=body)
            self.send_response(answer.status_code)
            self.send_header("Content-Length", str(len(answer.content)))
            self.end_headers()
            self.wfile.write(answer.content)

        do_GET = do_POST = forward

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as front:
        if tls:
            front.socket = tls.wrap_socket(front.socket, server_side=True)
        threading.Thread(target=front.serve_forever, args=(0.02,)).start()
        try:
            yield f"http{'s' * bool(tls)}://127.0.0.1:{front.server_port}"
        finally:
            front.shutdown()


def test_forks_and_pickles_each_get_their_own_answers(server):
    def work(name):
        for _ in range(15):
            trial = remote.ask(name)
            assert trial.worker == name
            remote.tell(trial, 1.0)

    remote, fork = create(server.url, "forked", guided=False), multiprocessing.get_context("fork")
    workers = [fork.Process(target=work, args=(f"w{index}",)) for index in range(4)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    assert [worker.exitcode for worker in workers] == [0] * 4
    assert run(pickle.loads(pickle.dumps(remote)), bowl, 1).n_finished == remote.n_finished == 61


@pytest.mark.parametrize("status", [200, 400, 404, 408, 500, 524])
def test_an_answer_from_a_proxy_drops_no_score(server, status):
    answers = [status]

    def meddle(path):
        return answers.pop() if path.endswith("/2/tell") and answers else None

    with proxy(server, meddle) as url:
        remote = create(url, f"proxied {status}", n_trials=4)
        remote.optimize(bowl)
        assert ([trial.state for trial in remote.trials], answers) == (["complete"] * 4, [])


def test_a_score_that_cannot_be_delivered_is_logged(server, caplog):
    with proxy(server, lambda path: 502 * path.endswith("/tell")) as url:
        remote = create(url, "undelivered", n_trials=4, patience=0.3)
        with pytest.raises(ConnectionError, match="502"):
            remote.optimize(lambda trial: 0.125)
    assert "tell(0, 0.125)" in caplog.text


def test_a_private_certificate_on_loopback(server, tmp_path, monkeypatch):
    make = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=test"
    subprocess.run(
        [*make.split(), "-addext", "subjectAltName=IP:127.0.0.1"], cwd=tmp_path, check=True
    )
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "cert", tmp_path / "key")
    with proxy(server, tls=tls) as url:
        with pytest.raises(ConnectionError, match="SSL_CERT_FILE"):
            create(url, "private")
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "cert"))
        monkeypatch.setenv("https_proxy", f"http://127.0.0.1:{free_port()}")
        monkeypatch.setenv("no_proxy", "")
        assert create(url, "private").n_finished == 0


def test_patience_holds_from_the_start_and_the_wait_is_logged(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(transport, "FIRST_CONTACT", 0.1)
    monkeypatch.setattr(transport, "QUIET_SECONDS", 0)
    late = FreshServer(tmp_path / "late.db")
    late.port = free_port()
    url = f"http://127.0.0.1:{late.port}"
    with pytest.raises(ConnectionError, match="patience"):
        create(url, "study")
    caplog.clear()
    with ThreadPoolExecutor(1) as threads:
        connecting = threads.submit(create, url, "study", patience=60)
        time.sleep(0.3)
        with late:
            assert connecting.result().n_finished == 0
    assert ["retrying" in line for line in caplog.messages] == [True, False]


@pytest.mark.parametrize("name", ["team/resnet", "a/trials/0", "/", "%2F", "..", "a\nb"])
def test_every_stored_study_can_be_reached(server, name):
    local = minimise(LINE, bowl, 2, storage=server.storage, name=name)
    remote = run(rt.connect(server.url, name, ADMIN), bowl, 1)
    assert remote.n_finished == local.n_finished == 3


def test_workers_share_the_budget_and_take_over_from_a_dead_one(server):
    admin = create(server.url, "team/budget", n_trials=10)
    admin.ask("dead")
    workers = [rt.connect(server.url, admin.name, server.token_for(f"w{i}")) for i in range(4)]
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda worker: worker.optimize(bowl, n_jobs=3), workers))
    assert [trial.state for trial in admin.trials] == ["expired"] + ["complete"] * 10


def test_the_last_place_in_the_budget_can_be_asked_for_again(server):
    create(server.url, "last", n_trials=1)
    first, again, other = (
        server.call("POST", "/v1/studies/last/ask?within_budget=true", json={"key": key}).text
        for key in "aab"
    )
    assert (json.loads(first)["id"], again, other) == (0, first, "null")
