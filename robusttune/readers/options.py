"""The options of `audit`, which every command that reads results shares."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple


class HowToRead(NamedTuple):
    score: str | None = None
    direction: str | Mapping[str, str] | None = None
    limits: Mapping[str, tuple[float | None, float | None]] | None = None
    params: Sequence[str] = ()
    ignore: Sequence[str] = ()
    worker: str | None = None
    name: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    finished: Sequence[str] = ()

    def require_no_table(self, study: object) -> None:
        if any(self._replace(name=None)):
            raise ValueError(
                f"{study} is a robusttune study, so options that describe a table do not apply"
            )
