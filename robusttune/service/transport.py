"""HTTP with time-outs and retries. Every call of the API is safe to repeat."""

from __future__ import annotations

import hmac
import json
import logging
import os
import random
import secrets
import time
import weakref
from contextlib import suppress
from typing import Any

import httpx

from robusttune.common.checks import as_positive
from robusttune.service import owner
from robusttune.service.limits import is_loopback

ASKS_FOR_A_RETRY = {408, 425, 429}
PATIENCE = 120.0  # seconds
FIRST_CONTACT = 5.0  # by default; a server that was never reached is more likely a wrong URL
QUIET_SECONDS = 1.0  # of trouble, before it is logged

logger = logging.getLogger("robusttune")


class _Trouble(Exception):
    """The call may succeed later."""


class Transport:
    _has_found_own_server = False

    def __init__(self, url: str, token: str | None, timeout: float, patience: float | None) -> None:
        try:
            address = httpx.URL(url)
        except httpx.InvalidURL as error:
            raise ValueError(f"{url!r} is not a URL: {error}") from None
        if address.scheme not in ("http", "https") or not address.host:
            raise ValueError(f"the server's URL must start with http:// or https://, not {url!r}")
        token = token or address.params.get("token")  # The dashboard's link will do as the URL.
        address = address.copy_with(query=None)
        self._url, self._token = str(address), token and token.strip()
        self._shown = str(address.copy_with(userinfo=b""))
        self._timeout = as_positive(timeout, "timeout")
        self._patience = None if patience is None else as_positive(patience, "patience")
        self._reached = False
        self._clients: dict[int, httpx.Client] = {}  # by process: a fork must not share a socket

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_clients": {}}

    def impatient(self) -> Transport:
        """A transport to the same server that soon gives up in an outage."""
        return Transport(self._url, self._token, FIRST_CONTACT, QUIET_SECONDS)

    def get(self, path: str, **query: Any) -> Any:
        return self._call("GET", path, params=query)

    def get_page(self, path: str) -> str:
        return str(self._call("GET", path, is_page=True))

    def post(self, path: str, **fields: Any) -> Any:
        return self.send(path, {name: value for name, value in fields.items() if value is not None})

    def send(self, path: str, body: dict[str, Any]) -> Any:
        """Unlike `post`, it sends None, as null."""
        headers = {"Content-Type": "application/json"}
        return self._call("POST", path, content=json.dumps(body), headers=headers)

    def _call(self, method: str, path: str, is_page: bool = False, **request: Any) -> Any:
        start, pause, logged = time.monotonic(), 0.05, False
        while True:
            try:
                answer = self._attempt(method, path, is_page, request)
            except _Trouble as error:
                trouble = str(error)
            else:
                if logged:
                    logger.warning("%s answers again", self._shown)
                return answer
            waited = time.monotonic() - start
            patience = self._patience or (PATIENCE if self._reached else FIRST_CONTACT)
            if waited + pause > patience:
                raise ConnectionError(
                    f"gave up on {self._shown} after {waited:.0f} s ({trouble}); "
                    "with more patience it waits longer"
                )
            if waited > QUIET_SECONDS and not logged:
                logger.warning(
                    "no answer from %s (%s); retrying for up to %g s",
                    self._shown,
                    trouble,
                    patience,
                )
                logged = True
            time.sleep(pause * random.SystemRandom().uniform(0.5, 1))  # not the user's generator
            pause = min(2 * pause, 2.0)

    def _attempt(self, method: str, path: str, is_page: bool, request: dict[str, Any]) -> Any:
        try:
            if not self._token and (own := self._own_server()):
                address, token = own
                path = f"{address.url}/v1/{path}"
                headers = request.get("headers", {}) | {"Authorization": f"Bearer {token}"}
                request = request | {"headers": headers}
            response = self._client().request(method, path, **request)
        except httpx.RequestError as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error) and not self._reached:
                raise ConnectionError(
                    f"the certificate of {self._shown} is not trusted ({error}); "
                    "SSL_CERT_FILE can name its authority"
                ) from None
            raise _Trouble(f"{type(error).__name__}: {error}") from None
        status = response.status_code
        if is_page and response.is_success and " · robusttune</title>" in response.text:
            return response.text
        try:
            body = response.json()
            detail = None if response.is_success else str(body["detail"])
        except (ValueError, KeyError, TypeError):
            raise self._foreign(response) from None
        self._reached = True
        if detail is None:
            return body
        if status in ASKS_FOR_A_RETRY or response.is_server_error:
            raise _Trouble(detail)
        raise (PermissionError if status in (401, 403) else ValueError)(detail)

    def _own_server(self) -> tuple[owner.Address, str] | None:
        """The address and the token, if the URL leads to a server that this user runs here.

        It is asked before every request, since the port can change hands at any time.
        """
        url = httpx.URL(self._url)
        if url.scheme != "http" or not is_loopback(url.host):
            return None
        # The request must go to the very address that gave the proof, so no name is used.
        ips = ["127.0.0.1", "::1"] if url.host == "localhost" else [url.host]
        refusals = []
        for address in (owner.Address(ip, url.port or 80) for ip in ips):
            try:
                if token := self._token_proved_by(address):
                    self._has_found_own_server = True
                    return address, token
            except httpx.ConnectError as refusal:
                refusals.append(refusal)
        if len(refusals) == len(ips):
            raise refusals[0]
        if self._has_found_own_server:  # No score goes to whoever has taken its place.
            raise _Trouble("what answers there now is not your own server")
        return None

    def _token_proved_by(self, address: owner.Address) -> str | None:
        challenge = secrets.token_hex(16)
        answer = self._client().get(f"{address.url}/v1/health", params={"challenge": challenge})
        token = owner.token_for(address)  # A server that is starting has written it by now.
        with suppress(ValueError, KeyError, TypeError):
            given = answer.json()["proof"]
            if token and hmac.compare_digest(given, owner.proof(token, address, challenge)):
                return token
        return None

    def _foreign(self, response: httpx.Response) -> Exception:
        """Something else answered, such as a proxy. Where our server has answered before, that is
        an outage, and no refusal of the score."""
        status = response.status_code
        detail = f"{self._shown} answered {status}, and not as a robusttune server does"
        if status in (401, 403):
            return PermissionError(detail)
        if self._reached or status in ASKS_FOR_A_RETRY or response.is_server_error:
            return _Trouble(detail)
        return (ValueError if response.is_client_error else ConnectionError)(detail)

    def _client(self) -> httpx.Client:
        process = os.getpid()
        if process not in self._clients:
            # A transport of its own takes no proxy from the environment, but still certificates.
            direct = httpx.HTTPTransport() if is_loopback(httpx.URL(self._url).host) else None
            client = httpx.Client(
                base_url=f"{self._url.rstrip('/')}/v1",
                headers={"Authorization": f"Bearer {self._token}"} if self._token else {},
                timeout=self._timeout,
                transport=direct,
            )
            weakref.finalize(self, _close_in, process, client)
            self._clients.setdefault(process, client)
        return self._clients[process]


def _close_in(process: int, client: httpx.Client) -> None:
    if os.getpid() == process:
        client.close()
