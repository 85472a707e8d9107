"""Results as a notebook shows them. Plain HTML, which needs no trust and follows its theme."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from robusttune.common.estimates import estimates_of, front_cells, front_heads, outlook_of
from robusttune.common.markup import (
    MOST_ROWS,
    Markup,
    counted,
    encodable,
    left_out,
    listed,
    table,
    tag,
)


def recommendation(best: Any) -> str:
    estimates = ((name, one.value, one.interval) for name, one in estimates_of(best))
    verdict = "confirmed" if best.confirmed else "not confirmed"
    return _card(
        tag("p", tag("strong", "Recommended"), f": {counted(best.n_scores, 'score')}, {verdict}"),
        table(("Parameter", "Value"), best.params.items()),
        table(("Measure", "Estimate", "90% interval"), estimates),
        *[tag("p", outlook_of(best))] * bool(outlook_of(best)),
        *(tag("p", f"Warning: {text}") for text in best.warnings),
        *[tag("p", best.advice)] * bool(best.advice),
    )


def front_table(front: Sequence[Any]) -> Markup:
    rows = ((*front_cells(member), listed(member.params)) for member in front[:MOST_ROWS])
    listing = table((*front_heads(front), "Runs", "Parameters"), rows)
    return Markup(listing + left_out(len(front), MOST_ROWS))


def study(name: str, facts: Sequence[str], front: Sequence[Any]) -> str:
    answer = front_table(front) if len(front) > 1 else Markup("".join(map(recommendation, front)))
    return _card(tag("p", tag("strong", name), ". ", " ".join(facts)), answer)


def _card(*parts: Markup) -> str:
    """MathJax must leave $ alone."""
    return encodable(tag("div", *parts, class_="tex2jax_ignore mathjax_ignore"))
