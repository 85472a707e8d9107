"""A study's answer in the user's terms: by name, in score units, and with the trials behind it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from robusttune.common.blas import single_threaded
from robusttune.engine.answer.answer import Answer, Choice
from robusttune.engine.answer.bounds import pressed_bounds
from robusttune.engine.study import Study
from robusttune.engine.tradeoffs.answer import JointAnswer
from robusttune.measures import is_several
from robusttune.results import InfeasibleError, Recommendation, Shift, Suspect, Worker
from robusttune.storage.history import OUTSIDE, Record

HOW_TO_CONFIRM = (
    "A few retests can confirm this, on another worker if there is one: "
    "tuner.confirm(objective), or robusttune run --confirm 8."
)


def recommendation(study: Study) -> Recommendation:
    if is_several(study.settings.direction):
        raise ValueError("with several objectives no one configuration is best: use front()")
    if not study.has_score:
        raise ValueError(nothing_to("recommend", study))
    return front(study)[0]


def front(study: Study) -> list[Recommendation]:
    if not study.has_score:
        return []
    trial_ids, answer = _trials_by_config(study), study.answer()
    if not (choices := answer.choices()) and isinstance(answer, JointAnswer):
        choice = answer.nearest()
        nearest = _described(study, choice, trial_ids[choice.config])
        raise InfeasibleError(nearest, _misses(study, nearest))
    if isinstance(answer, JointAnswer) and (withheld := answer.withheld()):
        claim = _claim_in_words([study.history.records[trial_ids[c][0]] for c in withheld])
        choices = [choice._replace(warnings=(*choice.warnings, claim)) for choice in choices]
    return [_described(study, choice, trial_ids[choice.config]) for choice in choices]


def runners_up(study: Study, most: int) -> list[Recommendation]:
    """In a study that has one objective, and a pick."""
    trial_ids = _trials_by_config(study)
    return [_described(study, c, trial_ids[c.config]) for c in study.answer().runners_up(most)]


def suspects(study: Study) -> list[Suspect]:
    """Trials that today's space does not hold are judged in their own."""
    lists = [[replace(s, measure=name) for s in answer.suspects()] for name, answer in _each(study)]
    if earlier := study.earlier():
        records = study.history.records
        lists.append([s for s in suspects(earlier) if records[s.trial_id].config == OUTSIDE])
    found = [suspect for each in lists for suspect in each]
    return sorted(found, key=lambda suspect: -suspect.probability) if len(lists) > 1 else found


def workers(study: Study) -> dict[str, Worker]:
    """A worker is trusted as far as in its worst measure."""
    found: dict[str, Worker] = {}
    for name, answer in _each(study):
        for worker, record in answer.workers().items():
            so_far = found.get(worker, record)
            offsets = so_far.offsets | ({name: record.offset} if name and record.offset else {})
            found[worker] = replace(so_far, trust=min(so_far.trust, record.trust), offsets=offsets)
    return workers(earlier) | found if (earlier := study.earlier()) else found


def shifts(study: Study) -> list[Shift]:
    found = [replace(s, measure=name) for name, answer in _each(study) for s in answer.shifts()]
    return sorted(found, key=lambda shift: shift.trial_id)


def _trials_by_config(study: Study) -> dict[int, list[int]]:
    trial_ids = defaultdict(list)
    for number, record in enumerate(study.history.records):
        if record.state == "complete":
            trial_ids[record.config].append(number)
    return trial_ids


def _each(study: Study) -> Iterator[tuple[str | None, Answer]]:
    settings = study.settings
    for measure, answer in zip(settings.measures, study.answer().by_measure, strict=False):
        yield measure.name if settings.has_names else None, answer


def _described(study: Study, choice: Choice, trial_ids: list[int]) -> Recommendation:
    settings, history = study.settings, study.history
    scores, intervals = {}, {}
    for measure, estimate in zip(settings.measures, choice.estimates, strict=True):
        scores[measure.name], *ends = (measure.sign * value for value in estimate)
        intervals[measure.name] = min(ends), max(ends)
    bounds = []
    if choice.model:
        with single_threaded():
            bounds = pressed_bounds(settings.space, choice.model, history.points[choice.config])
    first = settings.measures[0].name
    return Recommendation(
        params=settings.space.params_of(history.codes[choice.config]),
        score=scores[first],
        interval=intervals[first],
        n_scores=len(trial_ids),
        confirmed=choice.is_confirmed,
        trial_ids=tuple(trial_ids),
        warnings=(*choice.warnings, *bounds),
        scores=scores if settings.has_names else {},
        intervals=intervals if settings.has_names else {},
        advice="" if choice.is_confirmed else HOW_TO_CONFIRM,
    )


def _claim_in_words(records: list[Record]) -> str:
    results = "; ".join(
        ", ".join(f"{name} = {value:.6g}" for name, value in told.items() if value is not None)
        for told in (record.measures or {"score": record.score} for record in records)
    )
    return (
        "A result far better than its neighbours is left out until a retest bears it out: "
        f"{results:.300}."
    )


def _misses(study: Study, nearest: Recommendation) -> str:
    return " and ".join(
        f"{measure.name} = {nearest.scores[measure.name]:.6g} (limit: {measure.limit_in_words})"
        for measure in study.settings.measures
        if measure.is_limited
    )


def nothing_to(verb: str, study: Study) -> str:
    return f"there is nothing to {verb}: {_why_no_score(study)}"


def _why_no_score(study: Study) -> str:
    records = study.history.records
    if any(record.state == "complete" for record in records):
        return "the space has changed, and no trial with a score lies in it yet; run more trials"
    if study.stopper and any(record.steps and record.state != "failed" for record in records):
        return "no trial has run to its end yet"
    failed = sum(record.state == "failed" for record in records)
    return f"all {failed} finished trials failed" if failed else "no trial has a score yet"
