"""The options of `audit`, which every command that reads results shares."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Unrecognised(ValueError):
    """Nothing shows that the file holds results. It may as well be a damaged study file."""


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

    @property
    def describes_a_table(self) -> bool:
        return any(self._replace(name=None))

    def require_no_table(self, study: object) -> None:
        if self.describes_a_table:
            raise ValueError(
                f"{study} is a robusttune study, so options that describe a table do not apply"
            )
