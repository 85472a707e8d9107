"""The service behind a real TLS proxy."""

import shlex
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

import robusttune as rt
from tests.fixtures.histories import go_on
from tests.fixtures.proxy import needs_proxy, tls_proxy
from tests.fixtures.server import ADMIN, Server
from tests.fixtures.shell import robusttune
from tests.fixtures.studies import PLANE, bowl


@needs_proxy
def test_a_worker_the_page_and_its_command_work_through_tls(visit, tmp_path, monkeypatch):
    name = "a/b é"  # The proxy must pass its %2F on.
    with Server(tmp_path / "s.db") as server, tls_proxy(server.url, tmp_path) as (url, certificate):
        with pytest.raises(ConnectionError, match="SSL_CERT_FILE can name its authority"):
            rt.connect(url, name, ADMIN)
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        tuner = rt.connect(url, name, ADMIN, space=PLANE, direction="minimize")
        go_on(tuner, lambda trial: -99 if trial.id == 7 else bowl(trial), 20)
        with pytest.raises(PermissionError):  # The proxy is on loopback, which earns no trust.
            rt.connect(url, name)
        worker = rt.connect(url, name, server.token_for("gpu-1"))
        trial = worker.ask()
        assert tuner.trial(trial).worker == "gpu-1"

        own = f"{url}/v1/studies/{quote(name, safe='')}/report"
        direct = visit(own, password=ADMIN, ignore_https_errors=True)
        page = visit(f"{url}/?token={ADMIN}", drawn="table", ignore_https_errors=True)
        page.get_by_role("link", name=name).click()
        page.wait_for_selector("body[data-lacks=nothing]")
        words = shlex.split(page.inner_text(".command"))
        assert words == ["robusttune", "retract", url, f"--name={name}", "7"]
        assert direct.inner_text(".command") == page.inner_text(".command")
        monkeypatch.setenv("ROBUSTTUNE_ADMIN_TOKEN", ADMIN)
        assert robusttune(*words[1:]).stdout == "Retracted: 7\n"
        worker.tell(trial, bowl(trial))
        expect(page.locator("header")).to_contain_text("20 complete, 1 retracted", timeout=60_000)
