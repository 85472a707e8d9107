"""A study's answer in the user's terms: by name, in score units, and with the trials behind it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from robusttune.common.arrays import ROUNDING
from robusttune.common.blas import single_threaded
from robusttune.engine import caveats
from robusttune.engine.belief import Belief
from robusttune.engine.diagnostics import Diagnosis, pressed_bounds
from robusttune.engine.estimates import estimate_of
from robusttune.engine.knowledge import worth_of
from robusttune.engine.outlook import remaining_gain
from robusttune.engine.recommend import Ranking
from robusttune.engine.study import Study
from robusttune.engine.surrogate.model import Model
from robusttune.measures import is_several
from robusttune.results import Caveat, InfeasibleError, Recommendation, Shift, Suspect, Worker
from robusttune.storage.history import OUTSIDE, Record

ALONE = 0.9  # the chance from which the pick is said to be unlike its neighbours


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
    members = ranking.front.tolist()
    found = _described(study, ranking, members, _doubts(study), _remarks(study, ranking))
    gain = remaining_gain(study, ranking.belief, members[0])
    return [replace(member, remaining_gain=gain) for member in found]


@single_threaded()
def runners_up(study: Study, most: int) -> list[Recommendation]:
    """The study must have one objective, and a pick."""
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


class Worth(NamedTuple):
    """What an earlier study, or the guess, has turned out to be worth."""

    name: str
    measure: str
    parameters: list[str]  # those that it shares with today's space
    weight: float  # 1 at the start
    agreement: float  # Spearman's correlation with today's scores


@single_threaded()
def worths(study: Study) -> list[Worth]:
    """The study must have a score."""
    knowledge, names, found = study.knowledge(), list(study.settings.space.parameters), []
    for place, (measure, columns) in enumerate(
        zip(study.settings.measures, knowledge.columns, strict=True)
    ):
        sources = [surface.source for surface in knowledge.surfaces[place]]
        labels = [(source.name, [n for n in names if n in source.names]) for source in sources]
        labels.append(("your guess", [names[axis] for axis in knowledge.guess]))
        figures = worth_of(columns, study.imputed().models[place]) if columns else []
        for (name, shared), own in zip(labels, figures, strict=False):
            found.append(Worth(name, measure.name, shared, *own))
    return found


def shifts(study: Study) -> list[Shift]:
    found = [
        replace(s, measure=name) for name, diagnosis in _each(study) for s in diagnosis.shifts()
    ]
    return sorted(found, key=lambda shift: shift.trial_id)


def _trials_by_config(study: Study) -> dict[int, list[int]]:
    trial_ids = defaultdict(list)
    for number, record in enumerate(study.history.records):
        if record.state == "complete":
            trial_ids[record.config].append(number)
    return trial_ids


def _each(study: Study) -> Iterator[tuple[str | None, Diagnosis]]:
    settings = study.settings
    for measure, diagnosis in zip(settings.measures, study.diagnoses(), strict=False):
        yield measure.name if settings.has_names else None, diagnosis


def _doubts(study: Study) -> list[Caveat]:
    """List the caveats that leave every member of the answer unconfirmed."""
    curves, has_several = study.belief().curves, len(study.settings.measures) > 1
    found = [caveats.DISPUTED] if curves and curves.is_disputed else []
    if (score := _only_score(study)) is not None:
        found.append(caveats.all_equal(score))
    for name, diagnosis in _each(study):
        if count := diagnosis.recent_change():
            found.append(caveats.recent_change(count, name if has_several else None))
    return found


def _remarks(study: Study, ranking: Ranking) -> list[Caveat]:
    """List the caveats on the answer as a whole."""
    belief, records, found = ranking.belief, study.history.records, []
    if len(arms := ranking.unshared()):
        trials = _trials_by_config(study)
        found.append(caveats.unshared([records[trials[c][0]] for c in belief.scores.configs[arms]]))
    if belief.models[0].has_fixed_seed:
        found.append(caveats.FIXED_SEED)
    if count := belief.failures.streak:
        found.append(caveats.failures(count))
    if study.reports_run_against_direction:
        found.append(caveats.AGAINST_DIRECTION)
    if count := study.history.n_stale:
        found.append(caveats.stale(count))
    if study.baseline.has_only_failed:
        found.append(caveats.FAILED_BASELINE)
    if not belief.is_front:
        pick = tuple(belief.scores.points[ranking.front[0]])
        found += pressed_bounds(study.settings.space, belief.models[0], pick)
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
        trial_ids = trials[belief.scores.configs[arm]]
        records = [study.history.records[number] for number in trial_ids]
        scores, intervals = _estimates(belief, arm)
        own = [*doubts, *[caveats.NEAR_LIMIT] * (not belief.is_sure[arm])]
        own += [caveats.LONE_PEAK] * any(_stands_alone(m, arm) for m in belief.models)
        first, is_confirmed = settings.measures[0].name, not (own or ranking.missing_scores(arm))
        gain = study.baseline.gain(belief, arm)
        if not belief.is_front:
            own += _shrinkage(belief, records, scores[first], intervals[first])
            own += [caveats.no_gain(gain)] if gain and gain.low <= 0 else []
        found.append(
            Recommendation(
                params=settings.space.params_of(study.history.codes[records[0].config]),
                score=scores[first],
                interval=intervals[first],
                n_scores=len(trial_ids),
                confirmed=is_confirmed,
                trial_ids=tuple(trial_ids),
                warnings=tuple(caveat.text for caveat in (*own, *remarks)),
                scores=scores if settings.has_names else {},
                intervals=intervals if settings.has_names else {},
                advice="" if is_confirmed else caveats.HOW_TO_CONFIRM,
                caveats=(*own, *remarks),
                gain=gain.score if gain else None,
                gain_interval=(gain.low, gain.high) if gain else None,
            )
        )
    return found


def _estimates(belief: Belief, arm: int) -> tuple[dict[str, float], dict[str, tuple[float, float]]]:
    scores, intervals = {}, {}
    for place, (measure, fit) in enumerate(zip(belief.measures, belief.fits, strict=True)):
        earlier = belief.curves.fits[place].level if belief.curves else 0
        estimate = np.array(estimate_of(belief.model_for(arm, place), arm)) + fit.level
        # A level that was measured on other configurations may carry this one past a ceiling.
        estimate[0] = np.clip(estimate[0], min(fit.log.values), max(fit.log.values))
        values = (measure.sign * (estimate + earlier)).tolist()
        scores[measure.name], intervals[measure.name] = values[0], (min(values), max(values))
    return scores, intervals


def _stands_alone(model: Model, arm: int) -> bool:
    """Return whether the arm's believed score is far above what its neighbours predict."""
    posterior, own = model.posterior, model.is_believed & (model.scores.arms == arm)
    is_above = (model.rewards[own] > model.from_others.mean[arm]).any()
    follows = posterior.weights[0, posterior.hypotheses.arms == arm][1:].sum()
    # Unrelated choices have no neighbours, and a declared truth needs none.
    is_odd = model.kernel.embedding.ordered.any() and not model.scores.traits.is_deterministic
    return bool(is_odd and is_above and follows < 1 - ALONE)


def _only_score(study: Study) -> float | None:
    """Return the first objective's score, if several configurations all gave the same results."""
    records = [r for r in study.history.records if r.state == "complete" and r.config != OUTSIDE]
    measures = study.settings.measures
    places = [place for place, measure in enumerate(measures) if measure.is_objective]
    results = {tuple(record.final(measures, place) for place in places) for record in records}
    is_constant = len(results) == 1 and len({record.config for record in records}) > 1
    return records[0].score if is_constant else None


def _shrinkage(
    belief: Belief, records: list[Record], score: float, interval: tuple[float, float]
) -> list[Caveat]:
    """Explain an estimate that lies beyond all of its arm's scores. A lone score inside the
    interval needs no explanation."""
    told = [record.score for record in records if record.score is not None]
    low, high = interval if len(told) == 1 else (score, score)
    slack = ROUNDING * abs(score)
    if min(told) - slack <= high and low <= max(told) + slack:
        return []
    is_worse = belief.measures[0].sign * (score - told[0]) < 0
    fits = belief.fits[0], belief.first_fits[0]
    return [caveats.shrunk(is_worse, any(fit.levels.terms or fit.levels.moves for fit in fits))]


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
    if complete := [record for record in records if record.state == "complete"]:
        if all(record.given for record in complete):
            return "only the baseline has a score yet, and it lies outside the space"
        return "the space has changed, and no trial with a score lies in it yet; run more trials"
    if study.settings.steps and any(
        record.steps and record.state != "failed" for record in records
    ):
        return "no trial has run to its end yet"
    failed = sum(record.state == "failed" for record in records)
    return f"all {failed} finished trials failed" if failed else "no trial has a score yet"
