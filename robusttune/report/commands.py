"""The commands that the page offers for pasting. Users' text is quoted for a POSIX shell."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from pathlib import Path

from robusttune.common.markup import Markup, counted, joined, note, tag
from robusttune.report.overview import Overview

MOST_IN_A_COMMAND = 1000


def place_of_file(path: Path) -> str:
    """Relative where it can be, so that a page that is passed on tells little of the machine."""
    here = Path.cwd().resolve()
    text = (path.relative_to(here) if path.is_relative_to(here) else path).as_posix()
    return f"./{text}" if text.startswith("-") else text


def retract_trials(overview: Overview, place: str | None, numbers: Sequence[int]) -> Markup:
    """`place` is the study's file or server. A study that has none gets a line of Python."""
    first = list(numbers[:MOST_IN_A_COMMAND])
    command = (
        _block(f"for trial in {first}: tuner.retract(trial)")
        if place is None
        else _in_a_shell(overview, place, list(map(str, first)))
    )
    is_cut = len(numbers) > len(first)
    return joined([command, note(f"That is the first {counted(len(first), 'trial')}." * is_cut)])


def retract_worker(overview: Overview, place: str | None, worker: str) -> Markup:
    """It names the worker, so that it also covers what arrived after the page was drawn."""
    if place is None:
        own = f"[t for t in tuner.trials if t.worker == {worker!r}]"
        return _block(f"for trial in {own}: tuner.retract(trial)")
    if worker.isprintable():
        return _in_a_shell(overview, place, [f"--worker={worker}"])
    # A control character would not survive the clipboard, and a terminal might obey it.
    numbers = [t.id for t in overview.trials if t.worker == worker and t.state != "retracted"]
    return retract_trials(overview, place, numbers)


def _in_a_shell(overview: Overview, place: str, words: list[str]) -> Markup:
    """`static/study.js` replaces a server's address by the one at which the reader reached it."""
    is_server = place.startswith(("http://", "https://"))
    where = tag("span", shlex.quote(place), class_="server" if is_server else None)
    return _block(
        "robusttune retract ", where, " ", shlex.join([f"--name={overview.name}", *words])
    )


def _block(*parts: str) -> Markup:
    return tag("pre", tag("code", *parts), class_="command")
