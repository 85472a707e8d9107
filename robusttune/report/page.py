"""The report's sections, in order."""

from __future__ import annotations

from collections import Counter
from importlib.resources import files
from typing import Any

from robusttune.report.answer import answer
from robusttune.report.charts import legend, scatter
from robusttune.report.importance import importances
from robusttune.report.markup import Markup, bar, shown, table, tag
from robusttune.report.scales import NumberScale, scale_of
from robusttune.results import Recommendation, Shift, Suspect, Trial, Worker

CONTENT_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
MOST_ROWS, MOST_PANELS = 100, 30


def render(tuner: Any, refresh: int | None = None) -> str:
    """`tuner` is local or remote. With `refresh`, the page reloads after so many seconds."""
    best = tuner.recommend() if any(trial.state == "complete" for trial in tuner.trials) else None
    found = tuner.suspects()
    suspects = {suspect.trial_id: suspect for suspect in found if suspect.step is None}
    trials = tuner.trials  # read last, so that it has every trial that the others name
    states = ", ".join(
        f"{count:,} {state}" for state, count in Counter(t.state for t in trials).items()
    )
    body = [
        tag("h1", shown(tuner.name)),
        tag(
            "p",
            f"{'Higher' if tuner.direction == 'maximize' else 'Lower'} scores are better. "
            f"Trials: {states or 'none'}.",
            class_="note",
        ),
    ]
    if best is None:
        body.append(
            tag("p", "No trial has a score yet, so there is nothing to recommend.", class_="lead")
        )
    else:
        body += answer(best, trials, suspects, tuner.direction)
        body += _charts(tuner.space, best, trials, suspects)
        body += _workers(tuner.workers())
        body += _shifts(tuner.shifts())
        body += _suspects(found, trials)
    head = [
        Markup('<meta charset="utf-8"><meta name="viewport" content="width=device-width">'),
        Markup(f'<meta http-equiv="Content-Security-Policy" content="{CONTENT_POLICY}">'),
        Markup(f'<meta http-equiv="refresh" content="{refresh:d}">' if refresh else ""),
        tag("title", f"{shown(tuner.name)} · robusttune"),
        tag("style", Markup(files(__package__).joinpath("style.css").read_text("utf-8"))),
    ]
    page = f"<!doctype html>{tag('html', tag('head', *head), tag('body', *body), lang='en')}"
    return page.encode(errors="replace").decode()


def _charts(
    space: dict[str, Any], best: Recommendation, trials: list[Trial], suspects: dict[int, Suspect]
) -> list[Markup]:
    picked = set(best.trial_ids)
    marks = [
        (
            trial,
            trial.score,
            "suspect"
            if trial.id in suspects
            else "pick"
            if trial.id in picked
            else "retest"
            if trial.is_retest
            else "score",
        )
        for trial in trials
        if trial.state == "complete" and trial.score is not None
    ]
    up = NumberScale.for_scores([score for _, score, _ in marks], [best.score])
    outside = sum(not 0 <= up.position(score) <= 1 for _, score, _ in marks)
    shares = importances(space, [trial for trial, _, kind in marks if kind != "suspect"])
    across = NumberScale(0, max(len(trials) - 1, 1), whole=True)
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
        legend(),
        scatter(
            ((trial.id, score, kind) for trial, score, kind in marks),
            across,
            up,
            (960, 280),
            "Scores by trial",
        ),
        _note(f"Beyond the scale, and drawn just outside it: {outside:,}." if outside else ""),
        tag("h2", "Each parameter against the score"),
        tag("div", *panels, class_="panels"),
        _left_out(len(space), MOST_PANELS),
        tag("h2", "Which parameters matter"),
        table(
            ("Parameter", "Share of the differences among the scores seen"),
            ((n, bar(s)) for n, s in shares.items()),
        )
        if shares
        else _note("The scores are too few, or too alike, to say."),
    ]


def _workers(workers: dict[str, Worker]) -> list[Markup]:
    ranked = sorted(workers.items(), key=lambda item: item[1].trust)[:MOST_ROWS]
    rows = (
        (
            name,
            bar(worker.trust, "low" * (worker.trust < 0.5)),
            worker.n_scores,
            worker.offset or "–",
        )
        for name, worker in ranked
    )
    listing = (
        table(("Worker", "Trust", "Scores", "Offset"), rows)
        if workers
        else _note("No score names its worker.")
    )
    return [tag("h2", "Trust per worker"), listing, _left_out(len(workers), MOST_ROWS)]


def _shifts(shifts: list[Shift]) -> list[Markup]:
    if not shifts:
        return []
    return [
        tag("h2", "Shifts in the level of all scores"),
        table(("From trial", "Size"), ((shift.trial_id, shift.size) for shift in shifts)),
        _note("The estimate above is for the current level. The charts show scores as told."),
    ]


def _suspects(suspects: list[Suspect], trials: list[Trial]) -> list[Markup]:
    rows = (
        (
            s.trial_id,
            s.score,
            s.expected,
            f"{s.probability:.0%}",
            trials[s.trial_id].worker or "–",
            s.reason,
        )
        for s in suspects[:MOST_ROWS]
    )
    header = ("Trial", "Score", "Expected", "Chance false", "Worker", "Reason")
    listing = table(header, rows) if suspects else _note("No score is suspect.")
    return [tag("h2", "Suspect scores"), listing, _left_out(len(suspects), MOST_ROWS)]


def _left_out(count: int, most: int) -> Markup:
    return _note(f"The first {most} of {count:,} are shown." if count > most else "")


def _note(text: str) -> Markup:
    return tag("p", text, class_="note") if text else Markup()
