"""HTML in which everything is escaped unless it was built here."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence
from typing import Any

LONGEST_TEXT = 300
MOST_ROWS, MOST_PANELS = 100, 30


class Markup(str):
    pass


def tag(name: str, *children: Any, **attributes: Any) -> Markup:
    """`class_` gives class, and `text_anchor` gives text-anchor."""
    opening = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(str(value))}"'
        for key, value in attributes.items()
    )
    inside = "".join(
        child if isinstance(child, Markup) else html.escape(str(child)) for child in children
    )
    return Markup(f"<{name}{opening}>{inside}</{name}>")


def shown(value: Any, longest: int = LONGEST_TEXT) -> str:
    text = f"{value:.5g}" if isinstance(value, float) else str(value)
    return text if len(text) <= longest else f"{text[: longest - 1]}…"


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> Markup:
    body = (
        tag("tr", *(tag("td", c if isinstance(c, Markup) else shown(c)) for c in row))
        for row in rows
    )
    return tag("table", tag("tr", *(tag("th", name) for name in header)), *body)


def bar(share: float, kind: str = "") -> Markup:
    filled = tag("span", class_=kind, style=f"width:{100 * share:.0f}%")
    return tag("span", tag("span", filled, class_="bar"), f" {share:.0%}", class_="whole")


def left_out(count: int, most: int) -> Markup:
    return note(f"The first {most} of {count:,} are shown." if count > most else "")


def note(text: str) -> Markup:
    return tag("p", text, class_="note") if text else Markup()
