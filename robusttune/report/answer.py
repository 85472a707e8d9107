"""The answer in plain words, and its rivals."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from robusttune.common.estimates import GAIN, Printed, outlook_of, printed
from robusttune.common.markup import Markup, counted, listed, note, shown, table, tag
from robusttune.measures import Measure
from robusttune.report.axes import NumberAxis
from robusttune.report.failures import common_errors
from robusttune.report.overview import Overview
from robusttune.report.tables import card_row, card_table, in_full
from robusttune.results import Recommendation, Suspect, Trial

LISTED_SCORES = 8


def answer(overview: Overview) -> list[Markup]:
    if not overview.front:
        reason = shown(overview.why_no_front, 2000)
        errors = common_errors(overview)
        return [
            *errors,
            tag("p", f"{reason[0].upper()}{reason[1:]}.", class_="lead" * (not errors)),
        ]
    if overview.is_front:
        count = len(overview.front)
        verb = "are" if count > 1 else "is"
        lead = f"{counted(count, 'configuration')} {verb} on the front"
        lead += ": no other is better in every objective."
        return [tag("p", lead, class_="lead"), _baseline(overview)]
    best, suspects = overview.front[0], overview.doubted(overview.measures[0])
    own = [overview.by_id[number] for number in best.trial_ids]
    raw = (overview.raw_records or own)[-1]
    columns: dict[str, Mapping[str, Any]] = {"Recommended": best.params}
    columns |= {"Baseline": overview.baseline} if overview.baseline else {}
    columns |= {} if raw.id in best.trial_ids else {"Best raw score": raw.params}
    names = dict.fromkeys(name for column in columns.values() for name in column)
    rows = ((name, *(column.get(name, "–") for column in columns.values())) for name in names)
    estimate = printed(best.score, best.interval)
    words = [
        tag(
            "p",
            "The recommended configuration is expected to score ",
            tag("strong", estimate.value),
            f". {_interval(estimate)}",
            class_="lead",
        ),
        _gain(best),
        *(tag("p", _limit_in_words(best, m)) for m in overview.measures if m.is_limited),
        _evidence(overview, own),
        tag("p", outlook_of(best)) if outlook_of(best) else Markup(),
        _baseline(overview),
        *(tag("p", text, class_="bad") for text in best.warnings),
        tag("p", _against_raw(overview, raw, suspects.get(raw.id))),
    ]
    values = [
        table(("Parameter", *columns), rows),
        in_full(best.params),
    ]
    return [tag("div", tag("div", *words), tag("div", *values), class_="halves")]


def runners_up(overview: Overview) -> list[Markup]:
    if not overview.runners_up:
        return []
    best, leaders = overview.front[0], [overview.front[0], *overview.runners_up]
    ends = [end for one in leaders for end in (one.score, *one.interval) if math.isfinite(end)]
    axis = NumberAxis(min(ends), max(ends))
    rows = (
        (
            one.trial_ids[0] if one.trial_ids else "–",  # A stopped run can be a runner-up.
            estimate.value,
            tag("span", _interval_bar(one, axis), " ", estimate.interval, class_="whole"),
            f"{one.n_scores}{', confirmed' * one.confirmed}",
            tag("span", _against_pick(one, best, overview.measures[0].sign), class_="whole"),
            tag(
                "div",
                "The baseline: " * (one.params == overview.baseline),
                listed(one.params),
                in_full(one.params),
            ),
        )
        for one, estimate in ((one, printed(one.score, one.interval)) for one in leaders)
    )
    unit = overview.unit.title()
    header = unit, "Estimate", "90% interval", "Scores", "Against the pick", "Parameters"
    return [
        card_table(header, (card_row(header, row) for row in rows)),
        note(
            "Two cannot be told apart while their intervals overlap. The order counts evidence as "
            "well as the estimate, so a lucky score does not lead."
        ),
    ]


def _against_pick(rival: Recommendation, best: Recommendation, sign: float) -> Markup:
    if rival is best:
        return tag("strong", "the pick", class_="good")
    if rival.interval[0] <= best.interval[1] and best.interval[0] <= rival.interval[1]:
        return Markup("cannot be told apart")
    return Markup("worse" if sign * rival.score < sign * best.score else "better, on less evidence")


def _interval_bar(leader: Recommendation, axis: NumberAxis) -> Markup:
    low, middle, high = (
        100 * min(max(axis.position(value), 0), 1)
        for value in (leader.interval[0], leader.score, leader.interval[1])
    )
    return tag(
        "span",
        tag("span", style=f"left:{low:.1f}%;width:{high - low:.1f}%"),
        tag("i", style=f"left:{middle:.1f}%"),
        class_="interval",
    )


def _limit_in_words(best: Recommendation, measure: Measure) -> str:
    estimate = printed(best.scores[measure.name], best.intervals[measure.name])
    return (
        f"Its {shown(measure.name)} is estimated at {estimate.labelled}, and must be "
        f"{measure.limit_in_words}."
    )


def _interval(estimate: Printed) -> str:
    if not estimate.low:
        return "How far off that may be is unknown: nothing shows yet how noisy the scores are."
    if estimate.is_exact:
        return "That is exact: the scores show no noise."
    return f"Its mean score lies between {estimate.low} and {estimate.high}, with 90% confidence."


def _gain(best: Recommendation) -> Markup:
    """One within the noise also has a warning."""
    if best.gain is None or best.gain_interval is None:
        return Markup()
    gain = printed(best.gain, best.gain_interval)
    colour = "good" if best.gain_interval[0] > 0 else None
    return tag("p", f"Its {GAIN} is ", tag("strong", gain.labelled, class_=colour), ".")


def _baseline(overview: Overview) -> Markup:
    if not overview.baseline:
        return Markup()
    own = [trial for trial in overview.scored if trial.id in overview.baseline_ids]
    if not own:
        return tag("p", "The baseline has no score in this space, so the gain over it is unknown.")
    return tag("p", f"The baseline was scored {_scores(overview, own)}.")


def _scores(overview: Overview, own: list[Trial]) -> str:
    suspects, workers = overview.doubted(overview.measures[0]), {t.worker for t in own} - {None}
    where = f" on {counted(len(workers), 'worker')}" if workers else ""
    first = [f"{shown(t.score)}{' (suspect)' * (t.id in suspects)}" for t in own[:LISTED_SCORES]]
    scores = ", ".join(first) + ", …" * (len(own) > LISTED_SCORES)
    times = "once" if len(own) == 1 else f"{len(own):,} times"
    return f"{times}{where}: {scores}"


def _evidence(overview: Overview, own: list[Trial]) -> Markup:
    best = overview.front[0]
    verdict = tag(
        "strong",
        "Confirmed." if best.confirmed else "Not confirmed yet.",
        class_="good" if best.confirmed else "bad",
    )
    advice = best.advice and f" {best.advice}"
    told = [trial.score or 0 for trial in own]
    is_explained = any(caveat.kind == "shrunk" for caveat in best.caveats)
    if not (is_explained or min(told) <= best.score <= max(told)):
        advice = f" The estimate also weighs the scores of similar configurations.{advice}"
    return tag("p", verdict, f" It was scored {_scores(overview, own)}.{advice}")


def _against_raw(overview: Overview, raw: Trial, suspect: Suspect | None) -> str:
    best, worker = overview.front[0], overview.workers.get(raw.worker or "")
    among = " within the limits" * (len(best.scores) > 1)
    start = f"The best raw score{among} is {shown(raw.score)}, from {overview.unit} {raw.id}"
    if suspect:
        return (
            f"{start}. It is probably false: {shown(suspect.reason)}. "
            f"About {shown(suspect.expected)} was expected."
        )
    if worker and worker.offset * overview.measures[0].sign > 0:
        return f"{start}. Its worker, {shown(raw.worker)}, flatters by {shown(abs(worker.offset))}."
    if raw.id in best.trial_ids:
        return f"{start}, which ran the recommended configuration."
    return (
        f"{start}. It is not thought false, but with retests and similar "
        "configurations weighed in, the evidence for it is weaker."
    )
