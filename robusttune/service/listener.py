"""The socket that `serve` and `view` answer on."""

from __future__ import annotations

import ipaddress
import os
import socket
import stat
import sys
import threading
from contextlib import ExitStack, suppress
from pathlib import Path
from types import FrameType

import uvicorn
from starlette.types import ASGIApp

from robusttune.service.limits import is_loopback
from robusttune.service.owner import Address, private_file

GRACE_SECONDS = 1.5
GIVE_THE_PASSWORD = "In a browser, give the admin token as the password."


def require_token_beyond_loopback(host: str, admin_token: str | None) -> None:
    """Other machines cannot read the owner's file, so they need a token that the user chose."""
    if not admin_token and not is_loopback(host):
        raise ValueError(
            "without an admin token in ROBUSTTUNE_ADMIN_TOKEN, the server listens on loopback "
            f"only, not on {host!r}. It speaks plain HTTP, so from another machine it is safer "
            "to reach it through `ssh -L` or a TLS proxy"
        )


class Listener:
    def __init__(self, host: str, port: int) -> None:
        ipv6 = ":" in host
        family = socket.AF_INET6 if ipv6 else socket.AF_INET
        self._socket = socket.create_server((host, port), family=family, backlog=1024)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
        ip, port = self._socket.getsockname()[:2]
        if ipaddress.ip_address(ip).is_unspecified:  # Windows cannot connect to 0.0.0.0
            ip = "::1" if ipv6 else "127.0.0.1"
        # A name is never printed: another user could answer as `localhost` on its other address.
        self._address, self._files = Address(ip, port), ExitStack()
        self.url = self._address.url

    def link(self, token: str) -> str:
        """The address at which a browser needs no password."""
        return f"{self.url}/?token={token}"

    def leave_for_owner(self, ending: str, text: str) -> Path | None:
        """Write a private file that lasts while the server runs, or say why that failed."""
        try:
            return self._files.enter_context(private_file(self._address, ending, text))
        except OSError as error:
            print(f"Warning: you will have to give the token yourself: {error}", file=sys.stderr)
            return None

    def run(self, app: ASGIApp, only_reads: bool = False) -> None:
        config = uvicorn.Config(app, log_level="warning", timeout_keep_alive=75)
        with self._files:
            _Server(config, self._files, only_reads).run([self._socket])


def print_privately(text: str) -> None:
    """Print a token. A log file that gets it is first closed to other users, as by `nohup`."""
    with suppress(OSError):  # The output may have no descriptor, or be another user's file.
        status = os.fstat(sys.stdout.fileno())
        if os.name == "posix" and stat.S_ISREG(status.st_mode):
            os.fchmod(sys.stdout.fileno(), status.st_mode & 0o700)
    print(text, flush=True)


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, files: ExitStack, only_reads: bool) -> None:
        super().__init__(config)
        self._files, self._only_reads = files, only_reads

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self._files.close()  # Once the port is free, they could be those of the next server.
        super().handle_exit(sig, frame)
        if self._only_reads:  # Ctrl-C does not wait for a long fit, which nothing can interrupt.
            timer = threading.Timer(GRACE_SECONDS, os._exit, [128 + sig])
            timer.daemon = True
            timer.start()
