"""Tables whose rows end in a configuration. On a narrow screen each row becomes a card."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from robusttune.common.markup import Markup, shown, tag

LONGEST_CONFIGURATION = 20_000  # characters


def card_row(header: Sequence[str], cells: Sequence[Any], **attributes: Any) -> Markup:
    """Each cell carries its column's head, which the style shows where the columns do not fit."""
    labelled = (
        tag("td", cell if isinstance(cell, Markup) else shown(cell), data_label=head)
        for head, cell in zip(header, cells, strict=True)
    )
    return tag("tr", *labelled, **attributes)


def card_table(header: Sequence[str], rows: Iterable[Markup]) -> Markup:
    head = tag("thead", tag("tr", *(tag("th", name) for name in header)))
    return tag("div", tag("table", head, tag("tbody", *rows), class_="cards"), class_="wide")


def configuration(params: Mapping[str, Any]) -> Markup:
    """It is unrounded, and written as Python, so that it can be pasted."""
    return tag("code", shown(params, LONGEST_CONFIGURATION), class_="configuration")


def in_full(params: Mapping[str, Any]) -> Markup:
    return tag("details", tag("summary", "In full"), configuration(params))
