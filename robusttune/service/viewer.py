"""`robusttune view`: the dashboard alone, with the service's guards and no route that writes."""

from __future__ import annotations

import os
import sys
import threading
import webbrowser
from pathlib import Path

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from robusttune.common.markup import tag
from robusttune.readers.options import HowToRead
from robusttune.report.commands import place_of_file
from robusttune.report.page import study_page
from robusttune.service.gate import Gate, refusal
from robusttune.service.limits import Limits
from robusttune.service.listener import (
    GIVE_THE_PASSWORD,
    Listener,
    print_privately,
    require_token_beyond_loopback,
)
from robusttune.service.pages import Pages
from robusttune.service.sources import ResultsFile, Source, StudyFile
from robusttune.service.tokens import AdminToken
from robusttune.storage.database import Database, is_study_file
from robusttune.storage.outputs import write_page

USUAL_PORT = 8001


def save(path: Path, how: HowToRead, target: Path) -> None:
    source = _source_for(path, how)
    if (name := _only_study(source, how.name)) is None:
        several = f"choose a study of {path} with --name"
        raise ValueError(several if source.entries() else f"{path} has no study yet")
    page = study_page(source.study(name).judged(is_whole=True).overview, place_of_file(source.path))
    write_page(target, page.whole(), source=path)


def view(
    path: Path, how: HowToRead, host: str, port: int | None, token: str | None, browser: bool
) -> None:
    require_token_beyond_loopback(host, token)
    if sys.stderr.isatty():
        print(f"Reading {path}", file=sys.stderr)  # a large file of Optuna's takes seconds
    source = _source_for(path, how)
    if (only := _only_study(source, how.name)) is not None:
        source.study(only).at_once()  # what cannot be read is refused here, and not in the browser
    app = Starlette(
        routes=[Route("/", Pages(source, is_service=False, only=how.name).home)],
        exception_handlers=dict.fromkeys((HTTPException, ValueError, OSError), _explain),
    )
    listener, tokens = _listen(host, port), AdminToken(token)
    link = listener.link(tokens.of_this_run)
    if token:
        print(f"Showing {path} on {listener.url}", flush=True)
        print(GIVE_THE_PASSWORD, file=sys.stderr)
    else:
        print_privately(f"Showing {path} on {link}")
    if browser and sys.stdout.isatty() and _has_a_screen():
        _open_in_browser(link, listener)
    listener.run(Gate(app, tokens, Limits.rate), only_reads=True)


def _open_in_browser(link: str, listener: Listener) -> None:
    """A private file leads the browser there, since every user can read its command line."""
    redirect = tag("meta", http_equiv="refresh", content=f"0; url={link}")
    if page := listener.leave_for_owner("html", f"<!doctype html>{redirect}"):
        threading.Thread(target=webbrowser.open, args=[page.as_uri()], daemon=True).start()


def _source_for(path: Path, how: HowToRead) -> Source:
    if not is_study_file(path):
        return ResultsFile(path, how)
    how.require_no_table(path)
    return StudyFile(Database(path.resolve(), create=False, only_reading=True))


def _only_study(source: Source, wanted: str | None) -> str | None:
    names = source.names()
    if wanted is not None and wanted not in names:
        raise ValueError(f"{source.path} has no study {wanted!r}; it has {names}")
    return names[0] if len(names) == 1 else wanted


def _listen(host: str, port: int | None) -> Listener:
    try:
        return Listener(host, USUAL_PORT if port is None else port)
    except OSError:
        if port is not None:
            raise
        return Listener(host, 0)


def _has_a_screen() -> bool:
    """Without one, `webbrowser` would take the terminal for a text browser."""
    return sys.platform in ("darwin", "win32") or bool(
        os.environ.keys() & {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"}
    )


async def _explain(request: Request, error: Exception) -> Response:
    if not isinstance(error, HTTPException):
        error = HTTPException(503, str(error))
    return refusal(request.scope, error)
