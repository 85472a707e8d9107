"""Decides which changes hold: the terms that the scan proposes, moves, and outages.

A term is accepted only if a model with it explains the scores far better than one that may call
them surprises or lies. A move is a step after which the objective is another one, so the model
starts afresh. An outage is a run of scores that say nothing of their configurations, as when a disk
is full: it looks like a step or a move until it is over, and is then left out.

Time is tangled with the search's progress, so repeats count for more than the surface. The best are
the controls, middling configurations of the opening: a lie that lured the search has hardly touched
them, but a real change has.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import bdtrc

from robusttune.common.arrays import ROUNDING, Array, Indices, Mask
from robusttune.engine.observations import ScoreLog, Scores
from robusttune.engine.surrogate.kernel import Kernel
from robusttune.engine.surrogate.levels import (
    EVIDENCE,
    LEVEL_SCORES,
    Levels,
    Scan,
    Term,
    log_densities,
)
from robusttune.engine.surrogate.model import Model

WITHOUT_REPEATS = 20.0  # what a change in time must gain where no repeat spans it
SETTLED = 0.1  # a size that changes by a smaller share than this
SAME_PLACE = 6  # rows within which two steps or drifts are one
RESCANS = 4
MISFIT = 8.0  # a squared error, in variances
SIGNIFICANCE = 0.02  # for a worker to misfit more often than the others
LOCAL_CHANGE = 8.0  # later configurations changed this many times more than the first ones
BEYOND_NOISE = 4.0  # standard deviations
SHORTEST_OUTAGE = 6  # scores; as many must come before it, and after
NEAR_A_CHANGE = 6  # rows
APART = 4.0  # scores in its range, for each one there that is not its own
EDGE_GAP = 4.0  # of repeats across its ends, in gaps of those around it
EARLY_SCORES = 12  # the first ones, which no lie has lured far
CONTROLS = 3


def revise(
    told: Scores, levels: Levels, model: Model, steady: bool = False
) -> tuple[Levels, Model]:
    """The best levels for the scores `told`, and their model; the same two if none is better.
    In a `steady` study, a change in time is only a hint for the controls."""
    if len(told.rows) < 2 * LEVEL_SCORES or not told.valid.any() or told.few_outcomes:
        return levels, model
    scans = [Scan(model, levels, model.honest).terms()]
    if model.honest.min() < 0.5:  # a shift may so far have passed for lies
        scans.append(Scan(model, levels, np.ones(len(told.rows))).terms())
    proposed = [[t for t in terms if t.kind == "worker" or not steady] for terms in scans]
    if levels.terms or any(proposed):
        best = _best_levels(told, levels, model, proposed)
        if levels.terms or best[0].terms:
            levels, model = best
    steps = [term for terms in scans for term in terms if term.kind == "step"]
    if not steps:
        return levels, model
    step = next((term for term in levels.terms if _alike([term], steps[:1])), steps[0])
    return moved(told, replace(levels, hinted=step.at), model, step)


def _best_levels(
    told: Scores, levels: Levels, model: Model, scans: list[list[Term]]
) -> tuple[Levels, Model]:
    """Of the known terms, none, one more, and offsets alone."""
    count = len(levels.terms)
    found_again = _alike(scans[0][:count], levels.terms)
    known = scans[0][:count] if found_again else list(levels.terms)
    proposals = [known, [], *(terms[: count + 1] for terms in scans)]
    proposals += [[term for term in terms if term.kind == "worker"] for terms in scans]
    distinct = {frozenset(term[:2] for term in terms): terms for terms in proposals}
    fitted = [_with_terms(told, levels, model, terms) for terms in distinct.values()]
    merits = [_merit(told, *option) for option in fitted]
    # The warp narrows as the search does, and old scores lose weight. So what was once shown
    # stays for as long as the scan finds it.
    merits[0] += 2 * EVIDENCE * count * found_again
    return fitted[int(np.argmax(merits))]


def _alike(one: Sequence[Term], other: Sequence[Term]) -> bool:
    return len(one) == len(other) and all(
        a.kind == b.kind and abs(a.at - b.at) <= SAME_PLACE * (a.kind != "worker")
        for a, b in zip(sorted(one), sorted(other), strict=True)
    )


def _with_terms(
    told: Scores, levels: Levels, model: Model, terms: list[Term]
) -> tuple[Levels, Model]:
    """The scan is linear in the old model, so it is repeated in the new one until it settles."""
    trust = model.trust if _alike(terms, levels.terms) else None
    for _ in range(RESCANS):
        levels = replace(levels, terms=tuple(terms))
        model = Model(levels.removed_from(told), model.kernel, trust, passes=2).refitted()
        if not terms:
            return levels, model
        scan = Scan(model, levels, model.honest)
        placed = scan.terms()[: len(terms)]
        terms = scan.sized(placed if _alike(placed, terms) else terms)
        trust = None
        if all(
            new.at == old.at and math.isclose(new.size, old.size, rel_tol=SETTLED)
            for new, old in zip(sorted(terms), sorted(levels.terms), strict=True)
        ):
            trust = model.trust
            break
    levels = replace(levels, terms=tuple(terms))
    return levels, Model(levels.removed_from(told), model.kernel, trust, passes=1 if trust else 2)


def _merit(told: Scores, levels: Levels, model: Model) -> float:
    cost = 0.0
    for term in levels.terms:
        if term.kind == "worker":
            cost += EVIDENCE if _tracks_others(model, term.at) else math.inf
        else:
            gain = gains(model, term)
            refuted = min(gain.sum(), gain[from_opening(told, told.successive_repeats[0])].sum())
            cost += math.inf if refuted < -1 else EVIDENCE if gain.sum() > 1 else WITHOUT_REPEATS
    return float(log_densities(model).sum() - cost)


def _tracks_others(model: Model, worker: int) -> bool:
    """Whether the worker's corrected scores follow the others'. If not, it lies; it does not
    merely read high."""
    scores = model.scores
    own = scores.valid & (scores.workers == worker)
    others = scores.valid & ~own
    # The others are judged afresh, since this worker's word may be why some were doubted.
    honest = np.full(len(own), ROUNDING)
    honest[others] = Model(scores.only(others), model.kernel, warp=model.warp).honest
    posterior = model.given(honest)
    moments = np.array([posterior.at_observed, posterior.from_others])[..., scores.groups]
    mean, variance = np.where(own, *moments)
    far = (model.rewards - mean) ** 2 > MISFIT * (variance + model.kernel.noise)
    usual = (far[others].sum() + 1) / (others.sum() + 2)
    return bool(bdtrc(far[own].sum() - 1, own.sum(), usual) > SIGNIFICANCE)


def moved(told: Scores, levels: Levels, model: Model, step: Term) -> tuple[Levels, Model]:
    """Start afresh at the step, if repeats show it and the scores before it mislead."""
    since = told.rows >= step.at
    earlier, later = repeats_across(told, step.at)
    stepped = np.abs(told.values[later] - told.values[earlier] - step.size) < abs(step.size)
    # Repeats that do not follow the step count only if the opening's have changed as well.
    controls = from_opening(told, earlier) | (2 * stepped.sum() > len(stepped))
    if not (controls.any() and told.is_independent(since)) or model.worker_weights.muted.any():
        return levels, model
    step = sized_by_repeats(Levels(levels.offsets).removed_from(told), step)
    fresh_levels = Levels(levels.offsets, (*levels.moves, step))
    fresh = Model(fresh_levels.removed_from(told.only(since)), model.kernel).refitted()
    gaps = fresh.warp.rewards(told.values[later]) - fresh.warp.rewards(told.values[earlier])
    if not _beyond_noise(min(np.median(np.abs(part)) for part in (gaps, gaps[controls])), fresh):
        return levels, model
    # The new kernel with the old scores, so that a better-fitting kernel is not taken for a move.
    lifted = Levels((*levels.offsets, step)).removed_from(told)
    lifted = replace(lifted, values=lifted.values + step.size)
    mere_step = log_densities(Model(lifted, fresh.kernel, warp=fresh.warp))[since].sum()
    in_time = len(levels.terms) - len(levels.offsets)
    as_it_is = log_densities(model)[since].sum() - EVIDENCE * (in_time - 1)
    gain = log_densities(fresh).sum() - max(as_it_is, mere_step)
    return (fresh_levels, fresh) if gain > EVIDENCE * (not in_time) else (levels, model)


def unmoved(told: Scores, levels: Levels, model: Model) -> tuple[Levels, Model]:
    """Take the moves back, if the opening's scores still repeat, as they are or by one step.

    Then what changed were lies, or the level alone.
    """
    plain = Levels(levels.offsets)
    step = sized_by_repeats(plain.removed_from(told), levels.moves[-1])
    shown = step if _shown_by_opening(plain.removed_from(told), step) else step._replace(size=0.0)
    best, most = (replace(levels, moves=(*levels.moves[:-1], shown)), model), 0.0
    for option in plain, Levels((*levels.offsets, step)):
        scores = option.removed_from(told)
        whole = Model(
            scores, model.kernel, None if option != plain else model.judge(scores)
        ).refitted()
        earlier, later = repeats_across(scores, levels.first_row)
        gaps = np.abs(whole.rewards[later] - whole.rewards[earlier])[from_opening(told, earlier)]
        repeat = len(gaps) > 1 and not _beyond_noise(float(np.median(gaps)), whole)
        gain = (
            log_densities(whole)[told.rows >= levels.first_row].sum() - log_densities(model).sum()
        )
        gain -= 2 * EVIDENCE * (not repeat)
        if gain > most:
            best, most = (option, whole), gain
    return best


def _shown_by_opening(scores: Scores, step: Term) -> bool:
    """Otherwise one region has changed, as when a lie about it ends, and not the level."""
    earlier, later = repeats_across(scores, step.at)
    gaps, early = (
        np.abs(scores.values[later] - scores.values[earlier]),
        from_opening(scores, earlier),
    )
    if early.sum() < 2 or early.all():
        return True
    return bool(LOCAL_CHANGE * np.median(gaps[early]) > np.median(gaps[~early]))


def _beyond_noise(gap: float, model: Model) -> bool:
    return gap > BEYOND_NOISE * math.sqrt(model.kernel.noise)


def during(outages: Iterable[range], rows: Indices) -> Mask:
    inside = np.zeros(len(rows), dtype=bool)
    for outage in outages:
        inside |= (outage.start <= rows) & (rows < outage.stop)
    return inside


def counted_rows(start: int, stop: int, outages: Iterable[range]) -> Indices:
    rows = np.arange(start, stop)
    return rows[~during(outages, rows)]


def odd_runs(scores: Scores, changes: list[int]) -> Iterator[range]:
    """The runs that begin or end at a change, from the least likely to fall by chance within its
    own range of values: (share of all scores in that range) ^ length. Not one that shares its range
    with many other scores, or that few come before or after. A converged search makes one too."""
    rows, values = scores.rows[scores.valid], scores.values[scores.valid]
    ordered, places = np.sort(values), np.arange(len(values))
    lengths = places - places[:, None] + 1  # by first and last place
    tops = np.maximum.accumulate((lengths > 0) * ordered.searchsorted(values, "right"), axis=1)
    bottoms = np.where(lengths > 0, ordered.searchsorted(values), len(values))
    in_range = np.maximum(tops - np.minimum.accumulate(bottoms, axis=1), 1)
    at_change = np.abs(places[:, None] - rows.searchsorted(changes)).min(axis=1) <= NEAR_A_CHANGE
    possible = (lengths >= SHORTEST_OUTAGE) & (at_change | at_change[:, None])
    surprise = possible * lengths * np.log(len(values) / in_range)
    while surprise.max(initial=0) >= 2 * EVIDENCE:
        first, last = np.unravel_index(surprise.argmax(), surprise.shape)
        enclosed = first >= SHORTEST_OUTAGE and last < len(rows) - SHORTEST_OUTAGE
        if enclosed and APART * (in_range - lengths)[first, last] < in_range[first, last]:
            yield range(rows[first], rows[last] + 1)
        surprise[: last + 1, first:] = 0  # those that overlap it


def repeats_around(scores: Scores, run: range) -> tuple[Indices, Indices]:
    """From before the run to after it."""
    outside = ~during([run], scores.rows)
    earlier, later = repeats_across(scores.only(outside), run.start)
    return np.flatnonzero(outside)[earlier], np.flatnonzero(outside)[later]


def is_outage(scores: Scores, run: range, kernel: Kernel, for_good: bool = True) -> bool:
    """Unless it is `for_good`, the repeats that there are will do."""
    model = Model(scores.only(scores.rows < run.start), kernel).refitted()
    if not _shown_by_repeats(scores, model, run, for_good):
        return False
    own = scores.only(scores.valid & during([run], scores.rows))
    predicted = model.warp.scores(model.predict(own, leave_out=False)[0])[own.groups]
    told = own.values / 2  # so that no difference overflows
    # Scores that still follow the prediction are only shifted, and stay useful.
    return _spread(told - predicted / 2) >= _spread(told) / 2


def _shown_by_repeats(scores: Scores, model: Model, run: range, for_good: bool) -> bool:
    """Whether those around the run agree far better than those into it and those out of it.
    After a move, too, some may agree around it, but only one of its ends shows a change."""
    rewards = model.warp.rewards(scores.values)
    inside, (earlier, later) = during([run], scores.rows), scores.successive_repeats
    gaps = np.abs(rewards[later] - rewards[earlier])
    into, out_of = gaps[~inside[earlier] & inside[later]], gaps[inside[earlier] & ~inside[later]]
    earlier, later = repeats_around(scores, run)
    around = np.abs(rewards[later] - rewards[earlier])
    usual = np.median(around) if len(around) else math.sqrt(model.kernel.noise)
    if len(out_of) and not len(into):  # then what the earlier scores predict stands in for them
        mean, variance = np.array(model.predict(scores, leave_out=False))[:, scores.groups]
        into = (np.abs(rewards - mean) - np.sqrt(variance))[inside & scores.valid]
    shown = [np.median(end) > EDGE_GAP * usual for end in (into, out_of) if len(end)]
    return len(shown) > for_good and all(shown)


def _spread(values: Array) -> float:
    """The mean distance from the median, halved."""
    return float(np.sum(np.abs(values / 2 - np.median(values / 2)) / len(values)))


def is_steady(log: ScoreLog, size: int) -> bool:
    """Whether every repeat so far agrees to the digit, and not just on one floor or ceiling."""
    values = np.frombuffer(log.values)[:size]
    configs = np.frombuffer(log.configs, np.int64)[:size][~np.isnan(values)]
    order = np.argsort(configs, kind="stable")
    values, is_repeat = values[~np.isnan(values)][order], np.diff(configs[order]) == 0
    earlier, later = values[:-1][is_repeat], values[1:][is_repeat]
    return bool((earlier == later).all() and (later != later[:1]).any())


def control_rows(log: ScoreLog) -> Indices:
    """The rows of the middling scores of the opening."""
    values = np.array(log.values[:EARLY_SCORES])
    order = np.argsort(values, kind="stable")[: np.count_nonzero(~np.isnan(values))]
    return order[max((len(order) - CONTROLS) // 2, 0) :][:CONTROLS]


def repeats_across(scores: Scores, row: int) -> tuple[Indices, Indices]:
    earlier, later = scores.successive_repeats
    across = (scores.rows[earlier] < row) & (scores.rows[later] >= row)
    return earlier[across], later[across]


def from_opening(scores: Scores, places: Indices) -> Mask:
    """Whether the configuration of each of these scores was first run before the search began."""
    return np.isin(scores.groups[places], scores.groups[scores.rows < EARLY_SCORES])


def sized_by_repeats(scores: Scores, step: Term) -> Term:
    earlier, later = repeats_across(scores, step.at)
    gaps = scores.values[later] - scores.values[earlier]
    return step._replace(size=float(np.median(gaps))) if len(gaps) else step


def gains(model: Model, term: Term) -> Array:
    """The log-likelihood that the term gains on each gap between successive repeats.

    `model` has the term removed. Errors are Cauchy, with the noise of the best scores.
    """
    scores = model.scores
    earlier, later = scores.successive_repeats
    shape = term.shape(scores.rows, scores.workers)
    noise = 2 * min(model.kernel.noise, model.repeats.noise)
    unit = model.warp.spread / model.warp.slope(model.rewards).max() * np.sqrt(noise)
    gaps = scores.values[later] / 2 - scores.values[earlier] / 2
    told = gaps + term.size / 2 * (shape[later] - shape[earlier])
    return np.asarray(2 * (np.log(np.hypot(told, unit / 2)) - np.log(np.hypot(gaps, unit / 2))))
