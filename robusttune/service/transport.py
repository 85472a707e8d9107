"""HTTP with time-outs and retries. Every call of the API is safe to repeat."""

from __future__ import annotations

import json
import random
import time
import weakref
from typing import Any

import httpx

from robusttune.checks import as_positive
from robusttune.service.limits import is_loopback

RETRIED = {429, 502, 503, 504}
FIRST_CONTACT = 5.0  # seconds; a server that was never reached is more likely a wrong URL


class Transport:
    def __init__(self, url: str, token: str | None, timeout: float, patience: float) -> None:
        try:
            address = httpx.URL(url)
        except httpx.InvalidURL as error:
            raise ValueError(f"{url!r} is not a URL: {error}") from None
        if address.scheme not in ("http", "https") or not address.host:
            raise ValueError(f"the server's URL must start with http:// or https://, not {url!r}")
        self._patience, self._reached = as_positive(patience, "patience"), False
        self._client = httpx.Client(
            base_url=f"{url.rstrip('/')}/v1",
            headers={"Authorization": f"Bearer {token.strip()}"} if token else {},
            timeout=as_positive(timeout, "timeout"),
            trust_env=not is_loopback(address.host),  # no proxy for this machine
        )
        weakref.finalize(self, self._client.close)

    def get(self, path: str, **query: Any) -> Any:
        return self._call("GET", path, params=query)

    def post(self, path: str, **fields: Any) -> Any:
        body = json.dumps({name: value for name, value in fields.items() if value is not None})
        return self._call("POST", path, content=body, headers={"Content-Type": "application/json"})

    def _call(self, method: str, path: str, **request: Any) -> Any:
        start, pause = time.monotonic(), 0.05
        while True:
            try:
                response = self._client.request(method, path, **request)
            except httpx.TransportError as error:
                trouble = f"{type(error).__name__}: {error}"
            else:
                self._reached = True
                if response.status_code not in RETRIED:
                    return _answer(response)
                trouble = _detail(response)
            waited = time.monotonic() - start
            if waited + pause > (
                self._patience if self._reached else min(self._patience, FIRST_CONTACT)
            ):
                raise ConnectionError(
                    f"gave up on {self._client.base_url} after {waited:.0f} s ({trouble})"
                )
            time.sleep(
                pause * random.SystemRandom().uniform(0.5, 1)
            )  # leaves the user's seed alone
            pause = min(2 * pause, 2.0)


def _answer(response: httpx.Response) -> Any:
    if response.is_success and "json" in response.headers.get("content-type", ""):
        return response.json()
    if response.status_code in (401, 403):
        raise PermissionError(_detail(response))
    raise (ValueError if response.is_client_error else ConnectionError)(_detail(response))


def _detail(response: httpx.Response) -> str:
    try:
        return str(response.json()["detail"])
    except (ValueError, KeyError, TypeError):
        return (
            f"{response.url} answered {response.status_code}, and not as a robusttune server does"
        )
