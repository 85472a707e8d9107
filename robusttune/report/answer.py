"""The answer in plain words."""

from __future__ import annotations

from robusttune.measures import Measure
from robusttune.report.markup import Markup, shown, table, tag
from robusttune.results import UNKNOWN_INTERVAL, Recommendation, Suspect, Trial

LISTED_SCORES = 8


def answer(
    best: Recommendation, trials: list[Trial], suspects: dict[int, Suspect], measures: list[Measure]
) -> list[Markup]:
    """`trials` are those with a score that the space holds."""
    own = [trial for trial in trials if trial.id in best.trial_ids]
    limited = [measure for measure in measures if measure.is_limited]
    rivals = [trial for trial in trials if all(_keeps(trial, measure) for measure in limited)]
    raw = max(rivals or own, key=lambda trial: measures[0].sign * (trial.score or 0))
    columns = [best.params] if raw.id in best.trial_ids else [best.params, raw.params]
    names = dict.fromkeys(name for column in columns for name in column)
    rows = ((name, *(column.get(name, "–") for column in columns)) for name in names)
    return [
        tag(
            "p",
            "The recommended configuration is expected to score ",
            tag("strong", shown(best.score)),
            f". {_interval(best)}",
            class_="lead",
        ),
        *(tag("p", _limit_in_words(best, measure)) for measure in limited),
        table(("Parameter", "Recommended", "Best raw score")[: 1 + len(columns)], rows),
        _evidence(best, own, suspects),
        *(tag("p", text, class_="bad") for text in best.warnings),
        tag("p", _against_raw(best, raw, suspects.get(raw.id))),
    ]


def ends_of(interval: tuple[float, float]) -> str:
    return "unknown" if interval == UNKNOWN_INTERVAL else " to ".join(map(shown, interval))


def _keeps(trial: Trial, measure: Measure) -> bool:
    value = trial.scores.get(measure.name)
    return value is not None and measure.low <= value <= measure.high


def _limit_in_words(best: Recommendation, measure: Measure) -> str:
    return (
        f"Its {shown(measure.name)} is estimated at {shown(best.scores[measure.name])} (90% "
        f"interval: {ends_of(best.intervals[measure.name])}), and must be {measure.limit_in_words}."
    )


def _interval(best: Recommendation) -> str:
    if best.interval == UNKNOWN_INTERVAL:
        return "How far off that may be is unknown: nothing shows yet how noisy the scores are."
    low, high = best.interval
    return f"Its mean score lies between {shown(low)} and {shown(high)}, with 90% confidence."


def _evidence(best: Recommendation, own: list[Trial], suspects: dict[int, Suspect]) -> Markup:
    workers = {trial.worker for trial in own} - {None}
    where = f" on {len(workers)} worker{'s' * (len(workers) > 1)}" if workers else ""
    listed = [f"{shown(t.score)}{' (suspect)' * (t.id in suspects)}" for t in own[:LISTED_SCORES]]
    scores = ", ".join(listed) + ", …" * (len(own) > LISTED_SCORES)
    times = "once" if len(own) == 1 else f"{len(own):,} times"
    verdict = tag(
        "strong",
        "Confirmed." if best.confirmed else "Not confirmed yet.",
        class_="good" if best.confirmed else "bad",
    )
    advice = (
        ""
        if best.confirmed or best.warnings
        else " More retests that agree, on another worker if there is one, would confirm it."
    )
    return tag("p", verdict, f" It was scored {times}{where}: {scores}.{advice}")


def _against_raw(best: Recommendation, raw: Trial, suspect: Suspect | None) -> str:
    among = " within the limits" * (len(best.scores) > 1)
    start = f"The best raw score{among} is {shown(raw.score)}, from trial {raw.id}"
    if suspect:
        return (
            f"{start}. It is probably false: {shown(suspect.reason)}. "
            f"About {shown(suspect.expected)} was expected."
        )
    if raw.id in best.trial_ids:
        return f"{start}, which ran the recommended configuration."
    return (
        f"{start}. It is not thought false, but with retests and similar "
        "configurations weighed in, the evidence for it is weaker."
    )
