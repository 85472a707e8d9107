"""Decides what has changed, by comparing the marginal likelihoods of a few explanations.

An explanation is a set of `Levels`: the terms that the scan proposes, a move, or an outage. A move
is a step after which the objective is another one, so the model starts afresh. An outage is a
stretch of scores that say nothing of their configurations, as when a disk is full. The scores that
an explanation leaves out are given a model of their own.

Each change has a prior cost, which depends on what repeats say of it (`repeats.py`).
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from robusttune.engine.observations import Scores
from robusttune.engine.surrogate.levels import (
    EVIDENCE,
    LEVEL_SCORES,
    Levels,
    Scan,
    Term,
    log_marginal_likelihood,
)
from robusttune.engine.surrogate.model import Model
from robusttune.engine.surrogate.repeats import REFUTED, SHOWN, Repeats, widest_gap

RESCANS = 3
SETTLED = 0.1  # a size that changes by a smaller share than this
SOUND = 0.75  # the trust that a worker must have once its offset is removed
APART = 4.0  # scores of an outage, for each other score in its range of values

Explanation = tuple[Levels, Model]


def revise(told: Scores, levels: Levels, model: Model) -> Explanation:
    """Return the best explanation of the scores `told`: the model's, and some before its move."""
    if len(told.rows) < 2 * LEVEL_SCORES:
        return levels, model
    if model.worker_weights.muted.any():  # Most scores are false, and would show any change.
        return _with_terms(told, levels, model, [])
    scans = [Scan(model, levels, model.honest).terms()]
    if model.honest.min() < 0.5:  # A shift may so far have passed for lies.
        scans.append(Scan(model, levels, np.ones(len(model.honest))).terms())
    steps = [term for terms in scans for term in terms if term.kind == "step"]
    suspected = [*(step.at for step in steps), *levels.steps, levels.hinted]
    if row := Repeats(model.scores, widest_gap(model)).shown_break(suspected):
        steps.insert(0, Term("step", row))
    if not (levels.terms or levels.moves or levels.outages or any(scans) or steps):
        return levels, model
    count = len(levels.terms)
    is_found_again = _alike(scans[0][:count], levels.terms)
    proposals = [scans[0][:count] if is_found_again else list(levels.terms), []]
    proposals += [terms[: count + 1] for terms in scans]
    proposals += [[term for term in terms if term.kind == "worker"] for terms in scans]
    distinct = {frozenset(term[:2] for term in terms): terms for terms in proposals}
    options = [_with_terms(told, levels, model, terms) for terms in distinct.values()]
    options += _other_objectives(told, levels, model, steps)

    left_out: dict[tuple[int, int], float] = {}
    costs = [_costs(told, option, (levels, model)) for option in options]
    fits = np.array([_log_likelihood(told, *option, left_out) for option in options])
    # The warp narrows as the search does, and old scores lose weight. So what was once shown
    # stays for as long as the scan finds it.
    fits[0] += 2 * EVIDENCE * count * is_found_again
    hoped = options[int(np.argmax(fits - EVIDENCE * np.array(list(map(len, costs)))))][0]
    hinted = max([levels.hinted, *hoped.steps, *(outage.stop for outage in hoped.outages)])
    levels, model = options[int(np.argmax(fits - np.array(list(map(sum, costs)))))]
    return replace(levels, hinted=hinted), model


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
    """Yield the explanations in which other scores count: a move, the end of one, or an outage."""
    plain = replace(levels, terms=levels.offsets)
    corrected = plain.removed_from(told)
    repeats = Repeats(corrected, widest_gap(model))
    options = [replace(plain, moves=(*plain.moves, repeats.sized(step))) for step in steps[:1]]
    if plain.moves:
        unmoved = replace(plain, moves=plain.moves[:-1])
        options += [unmoved, replace(unmoved, terms=(*plain.terms, plain.moves[-1]))]
    if plain.outages and plain.outages[-1].start >= plain.first_row:
        options.append(replace(levels, outages=plain.outages[:-1]))
    breaks = [*levels.steps, *(step.at for step in steps)]
    since_move = [range(move.at, step.at) for move in plain.moves[-1:] for step in steps[:1]]
    for outage in filter(None, dict.fromkeys([_odd_stretch(corrected, breaks), *since_move])):
        moves = tuple(move for move in plain.moves if move.at < outage.start - LEVEL_SCORES)
        apart = [o for o in plain.outages if o.stop <= outage.start or o.start >= outage.stop]
        options.append(replace(plain, moves=moves, outages=(*apart, outage)))
    for option in options:
        scores = option.removed_from(told.only(option.counts(told.rows)))
        yield option, Model(scores, model.kernel).refitted()


def _odd_stretch(scores: Scores, breaks: list[int]) -> range | None:
    """Find the stretch that is the least likely to keep to its own range of values by chance.

    It must begin or end at a break. The chance is (the share of all scores in that range) ^ length.
    """
    rows, values = scores.rows, scores.values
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


def _costs(told: Scores, option: Explanation, before: Explanation) -> list[float]:
    """List the prior cost of each of the option's changes, given the explanation `before` it."""
    levels, model = option
    scores = Levels(levels.offsets).removed_from(told)
    widest = min(widest_gap(model), widest_gap(before[1]))
    every, counted = Repeats(scores, widest), Repeats(scores.only(levels.counts(told.rows)), widest)
    # A worker whose corrected scores are still doubted does not merely read high.
    costs = [SHOWN if model.worker_trust[term.at] > SOUND else REFUTED for term in levels.offsets]
    costs += [counted.cost_of_term(term, levels) for term in levels.terms if term.kind != "worker"]
    settled = before[0].outages[:-1]  # Their scores are no longer at hand.
    for outage in (each for each in levels.outages if each.stop > levels.first_row):
        costs.append(SHOWN if outage in settled else every.cost_of_outage(outage))
    if levels.moves:
        # If the arms are back where they were before the move before, that was an outage.
        rows = [move.at for move in levels.moves[-2:]]
        was_shown = levels.moves[-1] in before[0].moves
        is_back = len(rows) > 1 and every.are_back(range(*rows))
        costs.append(REFUTED if is_back else every.cost_of_move(rows[-1], was_shown))
    return costs


def _log_likelihood(
    told: Scores, levels: Levels, model: Model, left_out: dict[tuple[int, int], float]
) -> float:
    """It covers all the scores `told`. `left_out` is a cache, by first and last row."""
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
