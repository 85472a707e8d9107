"""Measures against each other, and the front as a table."""

from __future__ import annotations

from collections import Counter
from itertools import combinations

from robusttune.measures import Measure
from robusttune.report.answer import ends_of
from robusttune.report.charts import kind_of, legend, scatter
from robusttune.report.markup import (
    MOST_PANELS,
    MOST_ROWS,
    Markup,
    left_out,
    note,
    shown,
    table,
    tag,
)
from robusttune.report.scales import NumberScale
from robusttune.results import Recommendation, Suspect, Trial


def front_table(front: list[Recommendation]) -> list[Markup]:
    rows = (
        (
            *(f"{shown(score)} ({ends_of(m.intervals[name])})" for name, score in m.scores.items()),
            f"{m.n_scores}{', confirmed' * m.confirmed}",
            ", ".join(
                f"{shown(name, 60)} = {shown(value, 60)}" for name, value in m.params.items()
            ),
        )
        for m in front[:MOST_ROWS]
    )
    warnings = Counter(text for member in front for text in member.warnings)
    return [
        tag("h2", "The front"),
        note("Each estimate has its 90% interval."),
        table((*front[0].scores, "Runs", "Parameters"), rows),
        left_out(len(front), MOST_ROWS),
        *(tag("p", f"For {n} of them: {text}", class_="bad") for text, n in warnings.items()),
    ]


def tradeoff_charts(
    measures: list[Measure],
    front: list[Recommendation],
    trials: list[Trial],
    suspects: list[Suspect],
) -> list[Markup]:
    """The rings are estimates, and all else is as told."""
    pairs = [(up, across) for up, across in combinations(measures, 2) if up.is_objective]
    scored = [trial for trial in trials if trial.state == "complete" and trial.scores]
    if not (pairs and scored):
        return []
    size, panels = (960, 400) if len(pairs) == 1 else (320, 240), []
    for up, across in pairs[:MOST_PANELS]:
        doubted = {s.trial_id for s in suspects if s.measure in (up.name, across.name)}
        points = [
            (x, y, kind_of(trial, doubted, ()))
            for trial in scored
            if (x := trial.scores.get(across.name)) is not None
            and (y := trial.scores.get(up.name)) is not None
        ]
        rings = [(m.scores[across.name], m.scores[up.name], "pick") for m in front]
        by_x = NumberScale.for_scores([x for x, _, _ in points], [x for x, _, _ in rings])
        by_y = NumberScale.for_scores([y for _, y, _ in points], [y for _, y, _ in rings])
        title = f"{shown(up.name, 60)} (up) against {shown(across.name, 60)}"
        chart = scatter(points + rings, by_x, by_y, size, title, (across.low, across.high))
        panels.append(tag("figure", tag("figcaption", title), chart))
    ring = "the front, as estimated" if measures[1].is_objective else "the pick, as estimated"
    return [
        tag("h2", "The trade-off"),
        legend(ring),
        tag("div", *panels, class_="panels" * (len(pairs) > 1)),
        note("A dashed line is a limit." * any(across.is_limited for _, across in pairs)),
    ]
