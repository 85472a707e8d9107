"""A study's name as one segment of a URL, even if it has a slash."""

from __future__ import annotations

from urllib.parse import unquote

from starlette.types import Scope


def keep_segments_whole(scope: Scope) -> None:
    """The server decodes %2F before routing. Here it stays encoded, until `StudyName` is read."""
    segments = scope["raw_path"].decode("latin-1").split("/")
    scope["path"] = "/".join(
        unquote(segment).replace("%", "%25").replace("/", "%2F") for segment in segments
    )
