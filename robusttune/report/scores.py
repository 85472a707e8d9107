"""The first objective by trial and by parameter."""

from __future__ import annotations

from typing import Any

from robusttune.report.charts import kind_of, legend, scatter
from robusttune.report.importance import importances
from robusttune.report.markup import MOST_PANELS, Markup, bar, left_out, note, shown, table, tag
from robusttune.report.scales import NumberScale, scale_of
from robusttune.results import Recommendation, Suspect, Trial


def score_charts(
    space: dict[str, Any],
    front: list[Recommendation],
    trials: list[Trial],
    suspects: dict[int, Suspect],
) -> list[Markup]:
    picked = {number for member in front for number in member.trial_ids}
    marks = [(trial, trial.score or 0.0, kind_of(trial, suspects, picked)) for trial in trials]
    up = NumberScale.for_scores([score for _, score, _ in marks], [m.score for m in front])
    outside = sum(not 0 <= up.position(score) <= 1 for _, score, _ in marks)
    shares = importances(space, [trial for trial, _, kind in marks if kind != "suspect"])
    across = NumberScale(0, max(trials[-1].id, 1), whole=True)
    panels = []
    for name in list(shares or space)[:MOST_PANELS]:
        points = (
            (trial.params[name], score, kind)
            for trial, score, kind in marks
            if name in trial.params
        )
        chart = scatter(
            points, scale_of(space[name]), up, (320, 210), f"Score against {shown(name)}"
        )
        panels.append(tag("figure", tag("figcaption", shown(name, 60)), chart))
    return [
        tag("h2", "Scores by trial"),
        legend("the front" if len(front) > 1 else "the pick"),
        scatter(
            ((trial.id, score, kind) for trial, score, kind in marks),
            across,
            up,
            (960, 280),
            "Scores by trial",
        ),
        note(f"Beyond the scale, and drawn just outside it: {outside:,}." if outside else ""),
        tag("h2", "Each parameter against the score"),
        tag("div", *panels, class_="panels"),
        left_out(len(space), MOST_PANELS),
        tag("h2", "Which parameters matter"),
        table(
            ("Parameter", "Share of the differences among the scores seen"),
            ((n, bar(s)) for n, s in shares.items()),
        )
        if shares
        else note("The scores are too few, or too alike, to say."),
    ]
