"""The socket that `serve` and `view` answer on."""

from __future__ import annotations

import ipaddress
import os
import socket
import sys
import threading
from types import FrameType

import uvicorn
from starlette.types import ASGIApp

from robusttune.service.limits import is_loopback

GRACE_SECONDS = 1.5


def require_token_beyond_loopback(host: str, admin_token: str | None) -> None:
    if not admin_token and not is_loopback(host):
        raise ValueError(
            f"without an admin token the server listens on loopback only, not on {host!r}; "
            "give one with --admin-token or in ROBUSTTUNE_ADMIN_TOKEN"
        )


class Listener:
    def __init__(self, host: str, port: int) -> None:
        ipv6 = ":" in host
        family = socket.AF_INET6 if ipv6 else socket.AF_INET
        self._socket = socket.create_server((host, port), family=family, backlog=1024)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
        address, port = self._socket.getsockname()[:2]
        if ipaddress.ip_address(address).is_unspecified:  # Windows cannot connect to 0.0.0.0
            host = "::1" if ipv6 else "127.0.0.1"
        self.url = f"http://{f'[{host}]' if ipv6 else host}:{port}"

    def announce(self, what: str, admin_token: str | None) -> None:
        print(f"{what} on {self.url}", flush=True)
        if admin_token:
            print("In a browser, give the admin token as the password.", file=sys.stderr)

    def run(self, app: ASGIApp, only_reads: bool = False) -> None:
        config = uvicorn.Config(app, log_level="warning", timeout_keep_alive=75)
        (_Impatient if only_reads else uvicorn.Server)(config).run([self._socket])


class _Impatient(uvicorn.Server):
    """Ctrl-C does not wait for a long fit, which nothing can interrupt."""

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        super().handle_exit(sig, frame)
        timer = threading.Timer(GRACE_SECONDS, os._exit, [128 + sig])
        timer.daemon = True
        timer.start()
