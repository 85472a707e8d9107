"""The page that lists a file's studies."""

from __future__ import annotations

from collections.abc import Callable
from datetime import UTC, datetime
from typing import NamedTuple

from robusttune.common.markup import Markup, joined, note, shown, table, tag
from robusttune.report.document import Page


class Entry(NamedTuple):
    name: str
    goals: str
    trials: int
    changed: float | None = None  # seconds since the epoch


def listing_page(
    title: str, entries: list[Entry], link_to: Callable[[str], str], has_api: bool
) -> Page:
    width = 4 if any(entry.changed for entry in entries) else 3  # Not every source has the times.
    rows = (
        (
            tag("a", shown(entry.name), href=link_to(entry.name)),
            entry.goals,
            f"{entry.trials:,}",
            _time(entry.changed) if entry.changed else "–",
        )[:width]
        for entry in entries
    )
    body = [
        tag("h1", shown(title)),
        table(("Study", "Goal", "Trials", "Latest trial")[:width], rows)
        if entries
        else note("There is no study yet. One appears here as soon as it is created."),
        tag("p", tag("a", "The HTTP API", href="docs")) if has_api else Markup(),
    ]
    return Page(title, joined(body), "list")


def _time(seconds: float) -> Markup:
    moment = datetime.fromtimestamp(seconds, UTC).astimezone()
    return tag("time", f"{moment:%Y-%m-%d %H:%M %Z}", datetime=moment.isoformat(), class_="whole")
