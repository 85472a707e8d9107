"""A move is a step after which the objective is another one, so that the model starts afresh."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from robusttune.model.evidence import EVIDENCE, log_densities
from robusttune.model.levels import Levels, Term
from robusttune.model.model import Model
from robusttune.model.scores import Scores
from robusttune.model.witnesses import from_opening, repeats_across, sized_by_repeats

LOCAL_CHANGE = 8.0  # later configurations changed this many times more than the first ones
BEYOND_NOISE = 4.0  # standard deviations


def moved(told: Scores, levels: Levels, model: Model, step: Term) -> tuple[Levels, Model]:
    """Start afresh at the step, if repeats show it and the scores before it mislead."""
    since = told.rows >= step.at
    earlier, later = repeats_across(told, step.at)
    stepped = np.abs(told.values[later] - told.values[earlier] - step.size) < abs(step.size)
    # Repeats that do not follow the step count only if the opening's have changed as well.
    witnesses = from_opening(told, earlier) | (2 * stepped.sum() > len(stepped))
    if not witnesses.any() or model.voices.muted.any():
        return levels, model
    step = sized_by_repeats(Levels(levels.offsets).removed_from(told), step)
    fresh_levels = Levels(levels.offsets, (*levels.moves, step))
    fresh = Model(fresh_levels.removed_from(told.only(since)), model.kernel).refitted()
    gaps = fresh.scale.rewards(told.values[later]) - fresh.scale.rewards(told.values[earlier])
    if not _beyond_noise(min(np.median(np.abs(part)) for part in (gaps, gaps[witnesses])), fresh):
        return levels, model
    # The new kernel with the old scores, so that a better-fitting kernel is not taken for a move.
    lifted = Levels((*levels.offsets, step)).removed_from(told)
    lifted = replace(lifted, values=lifted.values + step.size)
    mere_step = log_densities(Model(lifted, fresh.kernel, scale=fresh.scale))[since].sum()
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
    for rival in plain, Levels((*levels.offsets, step)):
        scores = rival.removed_from(told)
        whole = Model(
            scores, model.kernel, None if rival != plain else model.judge(scores)
        ).refitted()
        earlier, later = repeats_across(scores, levels.first_row)
        gaps = np.abs(whole.rewards[later] - whole.rewards[earlier])[from_opening(told, earlier)]
        repeat = len(gaps) > 1 and not _beyond_noise(float(np.median(gaps)), whole)
        gain = (
            log_densities(whole)[told.rows >= levels.first_row].sum() - log_densities(model).sum()
        )
        gain -= 2 * EVIDENCE * (not repeat)
        if gain > most:
            best, most = (rival, whole), gain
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
