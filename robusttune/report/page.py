"""A study's page: its sections, in order."""

from __future__ import annotations

from collections import Counter

from robusttune.common.markup import (
    MOST_ROWS,
    Markup,
    bar,
    brief,
    joined,
    left_out,
    note,
    shown,
    table,
    tag,
)
from robusttune.measures import goals_in_words
from robusttune.report import doubts
from robusttune.report.answer import answer, runners_up
from robusttune.report.charts import Charts, height_of, scale_switch
from robusttune.report.data import data_element
from robusttune.report.document import Page, script
from robusttune.report.front import front_members
from robusttune.report.importance import importance_of
from robusttune.report.overview import Overview, state_of
from robusttune.report.surface import Surface, surface_of

GOOD_FIT = 0.7
LARGEST = 950_000  # bytes; the style and the frame bring it to under 1 MB


def study_page(overview: Overview, place: str | None, home: str | None = None) -> Page:
    """`place` is the study's file or server, and `home` the address of the list of studies."""
    charts, has_front = Charts(overview), overview.is_front and bool(overview.front)
    sections = {
        "answer": ("The answer", answer(overview)),
        "runners-up": ("Runners-up", runners_up(overview)),
        "trade-off": ("The trade-off", charts.tradeoffs()),
        "front": ("The front", front_members(overview) if has_front else []),
        "progress": ("Progress", charts.progress()),
        "curves": ("Learning curves", charts.curves()),
        "timeline": ("Timeline", charts.timeline()),
        "workers": ("Trust per worker", doubts.workers(overview)),
        "shifts": ("Shifts in the level", doubts.shifts(overview)),
        "suspects": ("Suspect scores", doubts.suspects(overview, place)),
        "knowledge": ("What was known beforehand", _knowledge(overview)),
        "parameters": ("Parameters", _parameters(overview, charts)),
        "trials": (f"{overview.unit.title()}s", _trials(overview)),
        "columns": ("Columns", _columns(overview)),
    }
    sections = {key: section for key, section in sections.items() if section[1]}
    links = (tag("a", title, href=f"#{key}") for key, (title, _) in sections.items())
    body = [
        _header(overview, home),
        tag("nav", *links, id="contents") if overview.trials else Markup(),
        *(
            tag("section", tag("h2", title), *parts, id=key)
            for key, (title, parts) in sections.items()
        ),
    ]
    room = LARGEST - len(script("study")) - len(joined(body).encode(errors="replace"))
    body.append(data_element(overview, charts.specs, room))
    return Page(overview.name, joined(body), "study", overview.pending)


def _header(overview: Overview, home: str | None) -> Markup:
    states = Counter(map(state_of, overview.trials))
    counts = ", ".join(f"{count:,} {state}" for state, count in states.items())
    facts = [
        goals_in_words(overview.measures, brief),
        f"{overview.unit.title()}s: {counts or 'none'}.",
        f"Spent: {overview.budget}." * bool(overview.budget),
    ]
    return tag(
        "header",
        tag("a", "‹ All studies", href=home) if home else Markup(),
        tag("h1", shown(overview.name)),
        note(" ".join(facts)),
        *(tag("p", text, class_="bad") for text in overview.warnings),
        id="top",
    )


def _knowledge(overview: Overview) -> list[Markup]:
    if not overview.worths:
        return []
    has_several = len(overview.measures) > 1
    rows = (
        (
            f"{brief(worth.name)}{f' ({brief(worth.measure)})' * has_several}",
            f"{worth.agreement:.2f}",
            f"{max(worth.weight, 0):.0%}",
            ", ".join(worth.parameters),
        )
        for worth in overview.worths
    )
    return [
        table(("Source", "Agreement", "Weight", "Shared parameters"), rows),
        note(
            "Agreement is the correlation between a source's ranking of today's configurations and "
            "that of their scores: 1 is the same order, and 0 says nothing. Each weight starts at "
            "100%, and falls if the source misleads. Sources only guide the search; the answer "
            "rests on this study's own scores."
        ),
    ]


def _parameters(overview: Overview, charts: Charts) -> list[Markup]:
    if not (overview.scored or overview.stopped):
        return []
    if overview.pending == "answer":
        return charts.slices(overview.space)
    heading = tag("h3", "Which parameters matter")
    if not (surface := surface_of(overview)):
        why = note("The scores are too few, too alike or too noisy to say.")
        return [heading, why, *charts.slices(overview.space)]
    shares = importance_of(surface)
    return [
        heading,
        *_importance(overview, surface, shares),
        *charts.contour(surface, shares),
        *charts.slices(shares),
    ]


def _importance(overview: Overview, surface: Surface, shares: dict[str, float]) -> list[Markup]:
    what = f"{'the logarithm of ' * surface.axis.log}the {height_of(overview, surface)}"
    rows = ((name, bar(share)) for name, share in list(shares.items())[:MOST_ROWS])
    is_rough = surface.fit < GOOD_FIT or len(surface.points) < 10 * len(shares)
    early = " Stopped runs count too, so all runs are compared at a step that they reached."
    return [
        tag("p", "A rough guide: the scores are few, or hard to predict.")
        if is_rough
        else Markup(),
        table(("Parameter", "Share of the variance, over the whole space"), rows),
        left_out(len(shares), MOST_ROWS),
        note(
            f"Each parameter's part in the variance of {what}, with its interactions, if all are "
            "drawn evenly from their ranges. It is not what matters near the pick, and a wider "
            "range earns a larger share. It is estimated from a surface that leaves suspects out, "
            f"and that predicts {surface.fit:.0%} of the variance among the "
            f"{len(surface.points):,} configurations that it is fitted to."
            + early
            * (surface.step is not None)
        ),
    ]


def _trials(overview: Overview) -> list[Markup]:
    if not overview.trials:
        return []
    return [
        tag("noscript", "The charts, this table and updates need JavaScript."),
        scale_switch("trials"),
        tag("div", id="parallel", data_own=""),
        tag("div", id="table", data_own=""),
    ]


def _columns(overview: Overview) -> list[Markup]:
    if not overview.columns:
        return []
    rows = list(overview.columns.items())
    return [table(("Column", "Read as"), rows[:MOST_ROWS]), left_out(len(rows), MOST_ROWS)]
