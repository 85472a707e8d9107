"""Who is calling. Workers' tokens are kept only as hashes."""

from __future__ import annotations

import hashlib
import hmac
import secrets
import threading
from typing import NamedTuple

from robusttune.storage.database import Database


class Caller(NamedTuple):
    worker: str | None  # None: the administrator


ADMIN = Caller(None)


class AdminToken:
    """The administrator has the token that the user chose, if any, and one for this run alone."""

    def __init__(self, admin_token: str | None) -> None:
        self.of_this_run = _new_token()
        self._admin = [_hash(token) for token in (self.of_this_run, admin_token) if token]

    def identify(self, token: str | None) -> Caller | None:
        given = _hash(token or "")
        return ADMIN if any(hmac.compare_digest(given, own) for own in self._admin) else None


class Tokens(AdminToken):
    def __init__(self, database: Database, admin_token: str | None) -> None:
        super().__init__(admin_token)
        self._database, self._lock = database, threading.Lock()
        self._workers: dict[str, str] = dict(database.read("SELECT hash, worker FROM tokens"))

    def identify(self, token: str | None) -> Caller | None:
        if caller := super().identify(token):
            return caller
        worker = self._workers.get(_hash(token or ""))
        return None if worker is None else Caller(worker)

    def workers(self) -> list[str]:
        return sorted(self._workers.values())

    def issue(self, worker: str) -> str:
        """Any earlier token of this worker stops working."""
        token = _new_token()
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


def _new_token() -> str:
    return f"rt_{secrets.token_urlsafe(32)}"


def _hash(token: str) -> str:
    """A worker's token is 256 random bits, so a slow or salted hash would add nothing."""
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()
