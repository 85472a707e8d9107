"""Who is calling. Workers' tokens are kept only as hashes."""

from __future__ import annotations

import hashlib
import hmac
import secrets
import threading
from typing import NamedTuple

from robusttune.storage.database import Database


class Caller(NamedTuple):
    worker: str | None  # None: the administrator, or anyone on a server without tokens


ADMIN = Caller(None)


class AdminToken:
    """Without one, every caller is the administrator."""

    def __init__(self, admin_token: str | None) -> None:
        self._admin = _hash(admin_token) if admin_token else None

    @property
    def required(self) -> bool:
        return self._admin is not None

    def identify(self, token: str | None) -> Caller | None:
        is_admin = self._admin is None or hmac.compare_digest(_hash(token or ""), self._admin)
        return ADMIN if is_admin else None


class Tokens(AdminToken):
    def __init__(self, database: Database, admin_token: str | None) -> None:
        super().__init__(admin_token)
        self._database, self._lock = database, threading.Lock()
        self._workers: dict[str, str] = dict(database.read("SELECT hash, worker FROM tokens"))
        if self._workers and not admin_token:
            raise ValueError(
                f"{database.path} has workers' tokens, so the server needs its admin token; "
                "give it with --admin-token or in ROBUSTTUNE_ADMIN_TOKEN"
            )

    def identify(self, token: str | None) -> Caller | None:
        if caller := super().identify(token):
            return caller
        worker = self._workers.get(_hash(token or ""))
        return None if worker is None else Caller(worker)

    def workers(self) -> list[str]:
        return sorted(self._workers.values())

    def issue(self, worker: str) -> str:
        """Any earlier token of this worker stops working."""
        token = f"rt_{secrets.token_urlsafe(32)}"
        with self._lock:
            self._database.write(
                "INSERT OR REPLACE INTO tokens VALUES (?, ?)", worker, _hash(token)
            )
            self._workers = self._without(worker) | {_hash(token): worker}
        return token

    def revoke(self, worker: str) -> bool:
        with self._lock:
            had_token = self._database.write("DELETE FROM tokens WHERE worker = ?", worker)
            self._workers = self._without(worker)
        return bool(had_token)

    def _without(self, worker: str) -> dict[str, str]:
        return {hashed: name for hashed, name in self._workers.items() if name != worker}


def _hash(token: str) -> str:
    """A worker's token is 256 random bits, so a slow or salted hash would add nothing."""
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()
