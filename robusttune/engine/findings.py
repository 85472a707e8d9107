"""A study's answer in the user's terms: by name, in score units, and with the trials behind it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from robusttune.common.blas import single_threaded
from robusttune.engine.diagnostics import Diagnosis, pressed_bounds
from robusttune.engine.estimates import Estimate, estimate_of, gain_of
from robusttune.engine.recommend import Ranking
from robusttune.engine.study import Study
from robusttune.measures import is_several
from robusttune.results import Caveat, InfeasibleError, Recommendation, Shift, Suspect, Worker
from robusttune.storage.history import OUTSIDE, Record

NEAR_LIMIT = Caveat(
    "near_limit",
    "It probably keeps the limits, but is too close to one to be sure. More trials will tell.",
)
DISPUTED = Caveat(
    "disputed", "Retests trail every run that reached the end, so the pick is not confirmed."
)
LONE_PEAK = Caveat("lone_peak", "lone")
FIXED_SEED = Caveat("fixed_seed", "fixed")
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


@single_threaded()
def front(study: Study) -> list[Recommendation]:
    if not study.has_score:
        return []
    ranking = Ranking(study.belief())
    if not len(ranking.front):
        (nearest,) = _described(study, ranking, [ranking.nearest()], _doubts(study))
        raise InfeasibleError(nearest, _misses(study, nearest))
    belief, remarks = ranking.belief, []
    if len(withheld := belief.scores.configs[ranking.withheld()]):
        trials = _trials_by_config(study)
        remarks.append(_withheld([study.history.records[trials[c][0]] for c in withheld]))
    if belief.has_fixed_seed:
        remarks.append(FIXED_SEED)
    if not belief.is_front:
        pick = tuple(belief.scores.points[ranking.front[0]])
        remarks += pressed_bounds(study.settings.space, belief.marginals[0].model, pick)
    return _described(study, ranking, ranking.front.tolist(), _doubts(study), remarks)


@single_threaded()
def runners_up(study: Study, most: int) -> list[Recommendation]:
    """In a study that has one objective, and a pick."""
    ranking = Ranking(study.belief())
    return _described(study, ranking, ranking.runners_up()[:most].tolist(), [])


@single_threaded()
def suspects(study: Study) -> list[Suspect]:
    """Trials that today's space does not hold are judged in their own."""
    lists = [
        [replace(s, measure=name) for s in diagnosis.suspects()] for name, diagnosis in _each(study)
    ]
    if earlier := study.earlier():
        records = study.history.records
        lists.append([s for s in suspects(earlier) if records[s.trial_id].config == OUTSIDE])
    found = [suspect for each in lists for suspect in each]
    return sorted(found, key=lambda suspect: -suspect.probability) if len(lists) > 1 else found


@single_threaded()
def workers(study: Study) -> dict[str, Worker]:
    """A worker is trusted as far as in its worst measure."""
    found: dict[str, Worker] = {}
    for name, diagnosis in _each(study):
        for worker, record in diagnosis.workers().items():
            so_far = found.get(worker, record)
            offsets = so_far.offsets | ({name: record.offset} if name and record.offset else {})
            found[worker] = replace(so_far, trust=min(so_far.trust, record.trust), offsets=offsets)
    return workers(earlier) | found if (earlier := study.earlier()) else found


def shifts(study: Study) -> list[Shift]:
    found = [
        replace(s, measure=name) for name, diagnosis in _each(study) for s in diagnosis.shifts()
    ]
    return sorted(found, key=lambda shift: shift.trial_id)


def _trials_by_config(study: Study) -> dict[int, list[int]]:
    trial_ids, belief = defaultdict(list), study.belief()
    for number, record in enumerate(study.history.records):
        if record.state == "complete":
            trial_ids[belief.counts_for(record.config)].append(number)
    return trial_ids


def _each(study: Study) -> Iterator[tuple[str | None, Diagnosis]]:
    settings = study.settings
    for measure, diagnosis in zip(settings.measures, study.diagnoses(), strict=False):
        yield measure.name if settings.has_names else None, diagnosis


def _doubts(study: Study) -> list[Caveat]:
    """Each leaves every member unconfirmed."""
    curves, measures = study.belief().curves, study.settings.measures
    found = [DISPUTED] if curves and curves.is_disputed else []
    for name, diagnosis in _each(study):
        if count := diagnosis.recent_change():
            text = (
                f"The level of the scores changed {count} scores ago, too recently to tell a "
                "lasting shift from an attack, so the pick is not confirmed. More trials will tell."
            )
            found.append(Caveat("recent_change", f"{name}: {text}" if measures[1:] else text))
    return found


def _described(
    study: Study,
    ranking: Ranking,
    arms: list[int],
    doubts: list[Caveat],
    remarks: Sequence[Caveat] = (),
) -> list[Recommendation]:
    settings, belief, trials, found = study.settings, ranking.belief, _trials_by_config(study), []
    for arm in arms:
        scores, intervals, config = {}, {}, belief.scores.configs[arm]
        for place, marginal in enumerate(belief.marginals):
            level = marginal.fit.level + (belief.curves.fits[place].level if belief.curves else 0)
            name, sign = marginal.measure.name, marginal.measure.sign
            scores[name], *ends = (sign * (value + level) for value in estimate_of(marginal, arm))
            intervals[name] = min(ends), max(ends)
        own = doubts if belief.is_sure[arm] else [*doubts, NEAR_LIMIT]
        if (
            any(marginal.peaks.lone[arm] for marginal in belief.marginals)
            and len(trials[config]) > 1
        ):
            own = [*own, LONE_PEAK]
        first, is_confirmed = settings.measures[0].name, not (own or ranking.missing_scores(arm))
        gain = _gain(study, ranking, arm)
        if gain and gain.low <= 0 and not belief.is_front:
            own = [*own, _no_gain(gain)]
        found.append(
            Recommendation(
                params=settings.space.params_of(study.history.codes[config]),
                score=scores[first],
                interval=intervals[first],
                n_scores=len(trials[config]),
                confirmed=is_confirmed,
                trial_ids=tuple(trials[config]),
                warnings=tuple(caveat.text for caveat in (*own, *remarks)),
                scores=scores if settings.has_names else {},
                intervals=intervals if settings.has_names else {},
                advice="" if is_confirmed else HOW_TO_CONFIRM,
                caveats=(*own, *remarks),
                gain=gain and gain.score,
                gain_interval=gain and (gain.low, gain.high),
            )
        )
    return found


def _gain(study: Study, ranking: Ranking, arm: int) -> Estimate | None:
    belief, config = ranking.belief, study.history.configs.get(study.settings.baseline_codes or ())
    (baseline,) = np.nonzero((belief.scores.configs == config) & belief.has_score)
    return gain_of(belief.marginals[0], arm, int(baseline[0])) if len(baseline) else None


def _no_gain(gain: Estimate) -> Caveat:
    text = (
        f"The gain over the baseline, {gain.score:.3g}, is within the noise, so tuning has not "
        "been shown to help."
    )
    if gain.low == gain.high == 0:
        text = "Nothing has been found that beats the baseline."
    elif gain.high < 0:
        text = "The pick scores worse than the baseline, which was passed over."
    return Caveat("no_gain", text)


def _withheld(records: list[Record]) -> Caveat:
    results = "; ".join(
        ", ".join(f"{name} = {value:.6g}" for name, value in told.items() if value is not None)
        for told in (record.measures or {"score": record.score} for record in records)
    )
    return Caveat(
        "withheld",
        "A result far better than its neighbours is left out until a retest bears it out: "
        f"{results:.300}.",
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
    if study.settings.steps and any(
        record.steps and record.state != "failed" for record in records
    ):
        return "no trial has run to its end yet"
    failed = sum(record.state == "failed" for record in records)
    return f"all {failed} finished trials failed" if failed else "no trial has a score yet"
