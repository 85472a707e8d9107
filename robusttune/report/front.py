"""The members of a front, each with what it takes to run it again."""

from __future__ import annotations

from collections import Counter

from robusttune.common.estimates import front_cells, front_heads
from robusttune.common.markup import Markup, brief, left_out, note, tag
from robusttune.report.overview import Overview
from robusttune.report.tables import card_row, card_table, configuration
from robusttune.results import Recommendation

ROOM = 250_000  # bytes of the page that the members may take


def front_members(overview: Overview) -> list[Markup]:
    front = overview.front
    header = overview.unit.title(), *map(brief, front_heads(front)), "Runs", "Parameters"
    rows, size = list[Markup](), 0
    for member in front:
        if size > ROOM:
            break
        rows.append(_row(header, member))
        size += len(rows[-1].encode(errors="replace"))
    warnings = Counter(text for member in front for text in member.warnings)
    return [
        note("Each estimate has its 90% interval. Click a ring above to select its member."),
        tag("div", card_table(header, rows), class_="tall"),
        left_out(len(front), len(rows)),
        *(tag("p", f"For {n} of them: {text}", class_="bad") for text, n in warnings.items()),
    ]


def _row(header: tuple[str, ...], member: Recommendation) -> Markup:
    """A member goes by its first trial, here and in the charts' rings."""
    number = member.trial_ids[0]
    button = tag("button", number, type="button", data_member=number, aria_pressed="false")
    cells = button, *front_cells(member), configuration(member.params)
    return card_row(header, cells, id=f"member-{number}")
