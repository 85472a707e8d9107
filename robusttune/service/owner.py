"""How the user who started a server gets in without giving a token.

Each run of a server makes a token of its own, and leaves it in a file that only that user can
read. The file may outlive the server, and anybody may then take the port. So a client sends the
token only once the server has proved that it already has it.
"""

from __future__ import annotations

import hmac
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from robusttune.storage.outputs import replacing


class Address(NamedTuple):
    ip: str
    port: int

    @property
    def url(self) -> str:
        return (
            f"http://[{self.ip}]:{self.port}" if ":" in self.ip else f"http://{self.ip}:{self.port}"
        )


def proof(token: str, address: Address, challenge: str) -> str:
    """It covers the address, so that it is of no use to a server that passes a challenge on."""
    return hmac.new(token.encode(), f"{address.url} {challenge}".encode(), "sha256").hexdigest()


def token_for(address: Address) -> str | None:
    """The token that this user's last server at that address left behind."""
    try:
        return _path(address, "token").read_text("ascii")
    except (OSError, ValueError):
        return None


@contextmanager
def private_file(address: Address, ending: str, text: str) -> Iterator[Path]:
    """A file about the server at that address. It lasts until the block ends."""
    path = _path(address, ending)
    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    with replacing(path, mode=0o600) as draft:
        if os.name == "posix" and draft.stat().st_mode & 0o077:
            raise PermissionError(f"the file system of {path} keeps no file private")
        draft.write_text(text, "ascii")
    try:
        yield path
    finally:
        with suppress(OSError):
            path.unlink()


def _path(address: Address, ending: str) -> Path:
    state = Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"))
    if not state.is_absolute():
        raise FileNotFoundError("there is no home folder, and XDG_STATE_HOME names no other")
    # The machines of a cluster share the home folder. Windows allows no colon in a name.
    name = f"{socket.gethostname()}-{address.ip}-{address.port}.{ending}"
    return state / "robusttune" / name.replace(":", "_")
