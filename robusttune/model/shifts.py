"""Decides on the levels: offsets of workers, and steps and drifts in time.

A linear scan proposes terms. They are accepted only if a model fitted with them explains the scores
far better than one that may call the same scores surprises or lies.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import bdtrc

from robusttune.model.evidence import EVIDENCE, log_densities
from robusttune.model.levels import LEVEL_SCORES, Levels, Term
from robusttune.model.model import Model
from robusttune.model.moves import moved
from robusttune.model.scale import ROUNDING
from robusttune.model.scan import Scan
from robusttune.model.scores import Scores
from robusttune.model.witnesses import from_opening, gains

UNWITNESSED = 20.0  # what a change in time must gain where no repeat spans it
SETTLED = 0.1  # a size that changes by a smaller share than this
SAME_PLACE = 6  # rows within which two steps or drifts are one
RESCANS = 4
MISFIT = 8.0  # a squared error, in variances
SIGNIFICANCE = 0.02  # for a worker to misfit more often than the others


def revise(told: Scores, levels: Levels, model: Model) -> tuple[Levels, Model]:
    """The best levels for the scores `told`, and their model; the same two if none is better."""
    if len(told.rows) < 2 * LEVEL_SCORES or not told.valid.any() or told.few_outcomes:
        return levels, model
    scans = [Scan(model, levels, model.honest).terms()]
    if model.honest.min() < 0.5:  # a shift may so far have passed for lies
        scans.append(Scan(model, levels, np.ones(len(told.rows))).terms())
    if not levels.terms and not any(scans):
        return levels, model
    best = _best_levels(told, levels, model, scans)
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
    rivals = [_with_terms(told, levels, model, terms) for terms in distinct.values()]
    merits = [_merit(told, *rival) for rival in rivals]
    # The scale narrows as the search does, and old scores lose weight. So what was once shown
    # stays for as long as the scan finds it.
    merits[0] += 2 * EVIDENCE * count * found_again
    return rivals[int(np.argmax(merits))]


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
            cost += math.inf if refuted < -1 else EVIDENCE if gain.sum() > 1 else UNWITNESSED
    return float(log_densities(model).sum() - cost)


def _tracks_others(model: Model, worker: int) -> bool:
    """Whether the worker's corrected scores follow the others'. If not, it lies; it does not
    merely read high."""
    scores = model.scores
    own = scores.valid & (scores.workers == worker)
    others = scores.valid & ~own
    # The others are judged afresh, since this worker's word may be why some were doubted.
    honest = np.full(len(own), ROUNDING)
    honest[others] = Model(scores.only(others), model.kernel, scale=model.scale).honest
    posterior = model.given(honest)
    moments = np.array([posterior.at_observed, posterior.from_others])[..., scores.groups]
    mean, variance = np.where(own, *moments)
    far = (model.rewards - mean) ** 2 > MISFIT * (variance + model.kernel.noise)
    usual = (far[others].sum() + 1) / (others.sum() + 2)
    return bool(bdtrc(far[own].sum() - 1, own.sum(), usual) > SIGNIFICANCE)
