"""HTML in which everything is escaped unless it was built here."""

from __future__ import annotations

import html
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

LONGEST_TEXT, LONGEST_NAME = 300, 60
MOST_ROWS = 100


class Markup(str):
    pass


def tag(name: str, /, *children: Any, **attributes: Any) -> Markup:
    """`class_` gives class, and `aria_label` gives aria-label. One that is None is left out."""
    opening = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    inside = "".join(
        child if isinstance(child, Markup) else html.escape(str(child)) for child in children
    )
    closing = "" if name in ("input", "link", "meta") else f"</{name}>"
    return Markup(f"<{name}{opening}>{inside}{closing}")


def joined(parts: Iterable[Markup]) -> Markup:
    return Markup("".join(parts))


def encodable(text: str) -> str:
    """Pages and notebooks are saved as UTF-8, which has no lone surrogates."""
    return text.encode(errors="replace").decode()


def shown(value: Any, longest: int = LONGEST_TEXT) -> str:
    text = f"{value:.5g}" if isinstance(value, float) else str(value)
    return text if len(text) <= longest else f"{text[: longest - 1]}…"


def brief(value: Any) -> str:
    return shown(value, LONGEST_NAME)


def listed(params: Mapping[str, Any]) -> str:
    return shown(", ".join(f"{brief(name)} = {brief(value)}" for name, value in params.items()))


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> Markup:
    """In a box that scrolls where the window is too narrow."""
    body = (
        tag("tr", *(tag("td", c if isinstance(c, Markup) else shown(c)) for c in row))
        for row in rows
    )
    head = tag("thead", tag("tr", *(tag("th", name) for name in header)))
    return tag("div", tag("table", head, tag("tbody", *body)), class_="wide")


def bar(share: float, kind: str = "") -> Markup:
    filled = tag("span", class_=kind, style=f"width:{100 * share:.0f}%")
    return tag("span", tag("span", filled, class_="bar"), f" {share:.0%}", class_="whole")


def left_out(count: int, most: int) -> Markup:
    return note(f"The first {most} of {count:,} are shown." if count > most else "")


def note(text: str) -> Markup:
    return tag("p", text, class_="note") if text else Markup()
