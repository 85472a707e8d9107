"""Decides what has changed, by comparing the marginal likelihoods of a few explanations.

An explanation is a set of `Levels`: the terms that the scan proposes, a move, or an outage. A move
is a step after which the objective is another one, so the model starts afresh. An outage is a
stretch of scores that say nothing of their configurations, as when a disk is full. The scores that
an explanation leaves out are given a model of their own.

Each change has a prior cost. Time is tangled with the progress of the search, so a change in time
is cheap only if repeats show it, and impossible if they refute it. The best repeats are of the
controls, middling configurations of the opening: a lie that lured the search has hardly touched
them, but a real change has.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from robusttune.common.arrays import Indices, Mask, narrowed
from robusttune.engine.observations import ScoreLog, Scores
from robusttune.engine.surrogate.levels import (
    EVIDENCE,
    LEVEL_SCORES,
    Levels,
    Scan,
    Term,
    log_marginal_likelihood,
    noise_of,
)
from robusttune.engine.surrogate.model import Model

WITHOUT_REPEATS = 20.0  # the cost of a change in time that no repeat spans
RESCANS = 3
SETTLED = 0.1  # a size that changes by a smaller share than this
SOUND = 0.75  # the trust that a worker must have once its offset is removed
BEYOND_NOISE = 4.0  # standard deviations
UNEVEN = 0.3  # of a step: a repeat that misses it by more may show a move
APART = 4.0  # scores of an outage, for each other score in its range of values
CONTROLS = 3
UNGUIDED = 5  # the first scores, which no lie can have steered

Explanation = tuple[Levels, Model]


def revise(told: Scores, levels: Levels, model: Model) -> Explanation:
    """The best explanation of the scores `told`, which are the model's and some before its move."""
    if len(told.rows) < 2 * LEVEL_SCORES or not model.scores.valid.any():
        return levels, model
    if model.worker_weights.muted.any():  # Most scores are false, and would show any change.
        return _with_terms(told, levels, model, [])
    scans = [Scan(model, levels, model.honest).terms()]
    if model.honest.min() < 0.5:  # A shift may so far have passed for lies.
        scans.append(Scan(model, levels, np.ones(len(model.honest))).terms())
    if not (levels.terms or levels.moves or any(scans)):
        return levels, model
    count = len(levels.terms)
    is_found_again = _alike(scans[0][:count], levels.terms)
    proposals = [scans[0][:count] if is_found_again else list(levels.terms), []]
    proposals += [terms[: count + 1] for terms in scans]
    proposals += [[term for term in terms if term.kind == "worker"] for terms in scans]
    distinct = {frozenset(term[:2] for term in terms): terms for terms in proposals}
    options = [_with_terms(told, levels, model, terms) for terms in distinct.values()]
    steps = [term for terms in scans for term in terms if term.kind == "step"]
    options += _other_objectives(told, levels, model, steps)

    left_out: dict[tuple[int, int], float] = {}
    costs = [_costs(told, *option, shown=levels.moves) for option in options]
    fits = np.array([_log_likelihood(told, *option, left_out) for option in options])
    # The warp narrows as the search does, and old scores lose weight. So what was once shown
    # stays for as long as the scan finds it.
    fits[0] += 2 * EVIDENCE * count * is_found_again
    hoped = options[int(np.argmax(fits - EVIDENCE * np.array(list(map(len, costs)))))][0]
    hinted = max([levels.hinted, *hoped.steps, *(outage.stop for outage in hoped.outages)])
    levels, model = options[int(np.argmax(fits - np.array(list(map(sum, costs)))))]
    return replace(levels, hinted=hinted), model


def control_rows(log: ScoreLog) -> Indices:
    """The rows of the middling scores of the opening."""
    values = np.array(log.values[:UNGUIDED])
    order = np.argsort(values, kind="stable")[: np.count_nonzero(~np.isnan(values))]
    return order[max((len(order) - CONTROLS) // 2, 0) :][:CONTROLS]


def _with_terms(told: Scores, levels: Levels, model: Model, terms: list[Term]) -> Explanation:
    """The scan is linear in the old model, so it is repeated in the new one until it settles."""
    if not (terms or levels.terms):
        return levels, model
    told = told.only(levels.counts(told.rows))
    for _ in range(RESCANS):
        start = model.trust if _alike(terms, levels.terms) else None
        levels = replace(levels, terms=tuple(terms))
        model = Model(levels.removed_from(told), model.kernel, start).refitted()
        scan = Scan(model, levels, model.honest)
        placed = scan.terms()[: len(terms)] if terms else []
        terms = scan.sized(placed if _alike(placed, terms) else terms)
        if all(
            new.at == old.at and math.isclose(new.size, old.size, rel_tol=SETTLED)
            for new, old in zip(sorted(terms), sorted(levels.terms), strict=True)
        ):
            break
    levels = replace(levels, terms=tuple(terms))
    return levels, Model(levels.removed_from(told), model.kernel, model.trust)


def _alike(one: Sequence[Term], other: Sequence[Term]) -> bool:
    return len(one) == len(other) and all(
        a.kind == b.kind and abs(a.at - b.at) <= LEVEL_SCORES * (a.kind != "worker")
        for a, b in zip(sorted(one), sorted(other), strict=True)
    )


def _other_objectives(
    told: Scores, levels: Levels, model: Model, steps: list[Term]
) -> Iterator[Explanation]:
    """The explanations in which other scores count: a move, the end of one, or an outage."""
    plain = replace(levels, terms=levels.offsets)
    options = [replace(plain, moves=(*plain.moves, step)) for step in steps[:1]]
    if plain.moves:
        unmoved = replace(plain, moves=plain.moves[:-1])
        options += [unmoved, replace(unmoved, terms=(*plain.terms, plain.moves[-1]))]
    breaks = [*levels.steps, *(step.at for step in steps)]
    corrected = plain.removed_from(told)
    since_move = [range(move.at, step.at) for move in plain.moves[-1:] for step in steps[:1]]
    for outage in filter(None, dict.fromkeys([_odd_stretch(corrected, breaks), *since_move])):
        moves = tuple(move for move in plain.moves if move.at < outage.start - LEVEL_SCORES)
        options.append(replace(plain, moves=moves, outages=(*plain.outages, outage)))
    for option in options:
        if len(option.moves) > len(plain.moves):
            earlier, later = _across(told, option.first_row, option.first_row)
            gaps = corrected.values[later] - corrected.values[earlier]
            size = float(np.median(gaps)) if len(gaps) else steps[0].size
            option = replace(option, moves=(*plain.moves, steps[0]._replace(size=size)))
        scores = option.removed_from(told.only(option.counts(told.rows)))
        yield option, Model(scores, model.kernel).refitted()


def _odd_stretch(scores: Scores, breaks: list[int]) -> range | None:
    """Of the stretches that begin or end at a break, the one that is the least likely to keep to
    its own range of values by chance: (the share of all scores in that range) ^ its length."""
    rows, values = scores.rows[scores.valid], scores.values[scores.valid]
    if not breaks or len(rows) < 3 * LEVEL_SCORES:
        return None
    ordered, places = np.sort(values), np.arange(len(values))
    lengths = places - places[:, None] + 1  # by first and last place
    tops = np.maximum.accumulate((lengths > 0) * ordered.searchsorted(values, "right"), axis=1)
    bottoms = np.where(lengths > 0, ordered.searchsorted(values), len(values))
    in_range = np.maximum(tops - np.minimum.accumulate(bottoms, axis=1), 1)
    at_break = np.abs(places[:, None] - rows.searchsorted(breaks)).min(axis=1) <= LEVEL_SCORES
    possible = (lengths >= LEVEL_SCORES) & (at_break | at_break[:, None])
    possible &= APART * (in_range - lengths) < in_range
    surprise = possible * lengths * np.log(len(values) / in_range)
    while surprise.max() >= 2 * EVIDENCE:
        first, last = np.unravel_index(surprise.argmax(), surprise.shape)
        if first >= LEVEL_SCORES and last < len(rows) - LEVEL_SCORES:
            return range(rows[first], rows[last] + 1)
        surprise[: last + 1, first:] = 0  # those that overlap it
    return None


def _costs(told: Scores, levels: Levels, model: Model, shown: Sequence[Term]) -> list[float]:
    """Of each change: the log of the prior odds against it, given the repeats. A move that they
    have `shown` is not put to them again, since the warp that it brings may blur them."""
    scores = Levels(levels.offsets).removed_from(told)
    return [
        *(_cost_of_term(scores, levels, model, term) for term in levels.terms),
        *(
            EVIDENCE if move in shown else _cost_of_move(scores, model, levels.moves)
            for move in levels.moves[-1:]
        ),
        *(
            _cost_of_outage(scores, model, outage)
            for outage in levels.outages
            if outage.stop > levels.first_row
        ),
    ]


def _log_likelihood(
    told: Scores, levels: Levels, model: Model, left_out: dict[tuple[int, int], float]
) -> float:
    """Of all the scores under this explanation. `left_out` is a cache, by first and last row."""
    corrected = Levels(levels.offsets).removed_from(told)
    merit = log_marginal_likelihood(model, told.resolution)
    edges = [move.at for move in levels.moves] + [outage.start for outage in levels.outages]
    stretches = np.where(
        levels.counts(told.rows), -1, np.sort(edges).searchsorted(told.rows, "right")
    )
    for stretch in np.unique(stretches[stretches >= 0]):
        own = corrected.only(stretches == stretch)
        if (key := (own.rows[0], own.rows[-1])) not in left_out:
            apart = Model(own, model.kernel).refitted()
            left_out[key] = log_marginal_likelihood(apart, told.resolution)
        merit += left_out[key]
    return merit


def _cost_of_term(scores: Scores, levels: Levels, model: Model, term: Term) -> float:
    if term.kind == "worker":
        # A worker whose corrected scores are still doubted does not merely read high.
        return EVIDENCE if model.worker_trust[term.at] > SOUND else math.inf
    scores = scores.only(levels.counts(scores.rows))
    earlier, later = scores.successive_repeats
    shape = term.shape(scores.rows, scores.workers)
    others = Levels(tuple(t for t in levels.terms if t.kind != "worker" and t != term))
    values = others.removed_from(scores).values / 2
    gaps, explained = (
        values[later] - values[earlier],
        term.size / 2 * (shape[later] - shape[earlier]),
    )
    is_tie = (scores.values[later] == scores.values[earlier])[explained != 0]
    if len(is_tie) and is_tie.all():  # No level has changed, whatever other terms would make up.
        return math.inf
    # The log-likelihood that it gains on each gap, under Cauchy errors of the best scores' noise.
    unit = _unit(model)
    gains = 2 * (np.log(np.hypot(gaps, unit)) - np.log(np.hypot(gaps - explained, unit)))
    if min(gains.sum(), gains[_is_control(scores, earlier)].sum()) < -1:
        return math.inf
    if np.minimum(gains, 1).sum() > 1:  # One repeat may miss by chance, so it takes two.
        return EVIDENCE
    return math.inf if scores.is_exact else WITHOUT_REPEATS


def _cost_of_move(scores: Scores, model: Model, moves: Sequence[Term]) -> float:
    """Of the last one. The controls must have changed, and not all by one step. One worker's word
    will not do. If they are back where they were before the move before, that was an outage."""
    move = moves[-1]
    if moves[1:] and _cost_of_outage(scores, model, range(moves[-2].at, move.at)) == EVIDENCE:
        return math.inf
    earlier, later = _across(scores, move.at, move.at)
    misses = np.abs(scores.values[later] / 2 - scores.values[earlier] / 2 - move.size / 2)
    telling = narrowed(np.ones(len(earlier), dtype=bool), _is_control(scores, earlier))
    is_shown = (
        _share_changed(scores, model, earlier[telling], later[telling]) > 0.5
        and (misses > max(UNEVEN * abs(move.size) / 2, BEYOND_NOISE * _unit(model))).any()
        and scores.is_independent(scores.rows >= move.at)
    )
    return EVIDENCE if is_shown else math.inf


def _cost_of_outage(scores: Scores, model: Model, outage: range) -> float:
    """Repeats from before it to after it must agree."""
    earlier, later = _across(scores, outage.start, outage.stop)
    if not len(earlier):
        return WITHOUT_REPEATS
    return math.inf if _share_changed(scores, model, earlier, later) > 0.25 else EVIDENCE


def _across(scores: Scores, start: int, stop: int) -> tuple[Indices, Indices]:
    """The pairs of an arm's last score before one row and its first from another row on."""
    outside = np.flatnonzero((scores.rows < start) | (scores.rows >= stop))
    earlier, later = (outside[each] for each in scores.only(outside).successive_repeats)
    spans = (scores.rows[earlier] < start) & (scores.rows[later] >= stop)
    return earlier[spans], later[spans]


def _share_changed(scores: Scores, model: Model, earlier: Indices, later: Indices) -> float:
    """The share of these repeats that differ by more than noise."""
    rewards = model.warp.rewards(scores.values[np.array([earlier, later])])
    is_far = np.abs(rewards[1] - rewards[0]) > BEYOND_NOISE * _deviation(model)
    return float(is_far.sum() / max(len(is_far), 1))


def _is_control(scores: Scores, places: Indices) -> Mask:
    """Whether the arm of each of these scores was first run before the search began."""
    return np.isin(scores.arms[places], scores.arms[scores.rows < UNGUIDED])


def _unit(model: Model) -> float:
    """`_deviation` among the best scores, in halved scores."""
    return float(model.warp.spread / model.warp.slope(model.rewards).max() * _deviation(model) / 2)


def _deviation(model: Model) -> float:
    """Of the gap between two honest rewards."""
    return math.sqrt(2 * noise_of(model))
