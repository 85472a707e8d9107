"""The report's sections, in order."""

from __future__ import annotations

from collections import Counter
from importlib.resources import files
from typing import Any

from robusttune.measures import PLAIN, Measure, is_several
from robusttune.report.answer import answer
from robusttune.report.front import front_table, tradeoff_charts
from robusttune.report.markup import (
    MOST_ROWS,
    Markup,
    bar,
    left_out,
    note,
    shown,
    table,
    tag,
)
from robusttune.report.scores import score_charts
from robusttune.results import Recommendation, Shift, Suspect, Trial, Worker
from robusttune.space import Space

CONTENT_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def render(tuner: Any, refresh: int | None = None) -> str:
    """`tuner` is local or remote. With `refresh`, the page reloads after so many seconds."""
    measures: list[Measure] = tuner._measures
    front, why_none = _front(tuner)
    suspects = tuner.suspects()
    trials = tuner.trials  # read last, so that it has every trial that the others name
    states = ", ".join(
        f"{count:,} {state}" for state, count in Counter(t.state for t in trials).items()
    )
    body = [tag("h1", shown(tuner.name)), note(f"{_goals(measures)} Trials: {states or 'none'}.")]
    if front:
        body += _findings(tuner.space, measures, front, trials, suspects)
    else:
        body.append(tag("p", why_none, class_="lead"))
    if any(trial.state == "complete" for trial in trials):
        body += _workers(tuner.workers())
        body += _shifts(tuner.shifts())
        body += _suspects(suspects, trials)
    head = [
        Markup('<meta charset="utf-8"><meta name="viewport" content="width=device-width">'),
        Markup(f'<meta http-equiv="Content-Security-Policy" content="{CONTENT_POLICY}">'),
        Markup(f'<meta http-equiv="refresh" content="{refresh:d}">' if refresh else ""),
        tag("title", f"{shown(tuner.name)} · robusttune"),
        tag("style", Markup(files(__package__).joinpath("style.css").read_text("utf-8"))),
    ]
    page = f"<!doctype html>{tag('html', tag('head', *head), tag('body', *body), lang='en')}"
    return page.encode(errors="replace").decode()


def _front(tuner: Any) -> tuple[list[Recommendation], str]:
    """With one objective, the pick; and what to say if there is none."""
    if not any(trial.state == "complete" for trial in tuner.trials):
        return [], "No trial has a score yet, so there is nothing to recommend."
    try:
        front = tuner.front() if is_several(tuner.direction) else [tuner.recommend()]
    except ValueError as error:
        return [], f"{str(error)[0].upper()}{str(error)[1:]}."
    return front, "No trial with a score lies in today's space yet."


def _goals(measures: list[Measure]) -> str:
    goals = [
        f"{'Higher' if m.sign > 0 else 'Lower'} "
        f"{'scores are' if m.name == PLAIN else f'{shown(m.name, 60)} is'} better."
        for m in measures
        if m.is_objective
    ]
    limits = [f"{shown(m.name, 60)} must be {m.limit_in_words}." for m in measures if m.is_limited]
    return " ".join(goals + limits)


def _findings(
    space: dict[str, Any],
    measures: list[Measure],
    front: list[Recommendation],
    trials: list[Trial],
    suspects: list[Suspect],
) -> list[Markup]:
    checked, picked = Space(space), {number for member in front for number in member.trial_ids}
    scored = [trial for trial in trials if trial.state == "complete"]
    held = [trial for trial in scored if trial.id in picked or _holds(checked, trial)]
    doubted = {
        s.trial_id: s for s in suspects if s.step is None and s.measure in (None, measures[0].name)
    }
    charts = tradeoff_charts(measures, front, held, suspects)
    if any(measure.is_objective for measure in measures[1:]):
        count = f"{len(front):,} configuration{'s are' if len(front) > 1 else ' is'}"
        lead = tag(
            "p", f"{count} on the front: no other is better in every objective.", class_="lead"
        )
        body = [lead, *charts, *front_table(front)]
    else:
        body = answer(front[0], held, doubted, measures) + charts
    earlier = len(scored) - len(held)
    return [
        *body,
        note(f"The charts leave out {earlier:,} trials from an earlier space." * bool(earlier)),
        note(f"Below, the score is {shown(measures[0].name, 60)}." * (len(measures) > 1)),
        *score_charts(space, front, held, doubted),
    ]


def _holds(space: Space, trial: Trial) -> bool:
    try:
        space.codes_of(trial.params)
    except (TypeError, ValueError):
        return False
    return True


def _workers(workers: dict[str, Worker]) -> list[Markup]:
    ranked = sorted(workers.items(), key=lambda item: item[1].trust)[:MOST_ROWS]
    rows = (
        (
            name,
            bar(worker.trust, "low" * (worker.trust < 0.5)),
            worker.n_scores,
            ", ".join(_named(*pair) for pair in worker.offsets.items()) or worker.offset or "–",
        )
        for name, worker in ranked
    )
    listing = (
        table(("Worker", "Trust", "Scores", "Offset"), rows)
        if workers
        else note("No score names its worker.")
    )
    return [tag("h2", "Trust per worker"), listing, left_out(len(workers), MOST_ROWS)]


def _shifts(shifts: list[Shift]) -> list[Markup]:
    if not shifts:
        return []
    return [
        tag("h2", "Shifts in the level of all scores"),
        table(("From trial", "Size"), ((s.trial_id, _named(s.measure, s.size)) for s in shifts)),
        note("The estimate above is for the current level. The charts show scores as told."),
    ]


def _suspects(suspects: list[Suspect], trials: list[Trial]) -> list[Markup]:
    rows = (
        (
            s.trial_id,
            _named(s.measure, s.score),
            s.expected,
            f"{s.probability:.0%}",
            trials[s.trial_id].worker or "–",
            s.reason,
        )
        for s in suspects[:MOST_ROWS]
    )
    header = ("Trial", "Score", "Expected", "Chance false", "Worker", "Reason")
    listing = table(header, rows) if suspects else note("No score is suspect.")
    return [tag("h2", "Suspect scores"), listing, left_out(len(suspects), MOST_ROWS)]


def _named(measure: str | None, value: float) -> str:
    return f"{shown(measure, 60)}: {shown(value)}" if measure else shown(value)
