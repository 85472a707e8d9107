"""The model as if the low scores were the false ones: for a tolerance, and for a restart.

Trust and the surface confirm each other, so a fit can settle on the wrong side. It then takes the
high scores for lies, and the search leaves them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from robusttune.common.arrays import Array, Mask, best_first
from robusttune.engine.surrogate.divergence import FALL
from robusttune.engine.surrogate.model import Model
from robusttune.engine.surrogate.process import Targets

SOUND_DOUBT = 0.2  # a worker with a smaller share of doubted scores is sound
UNSOUND_RATIO = 4.0  # times the typical worker's share
MOST_TOLERATED = 0.25  # of the scores
TOLERATED_WEIGHT = 0.02  # of a score that is taken to have been pushed down


def hopeful(model: Model) -> tuple[Array, Array]:
    """Each score's honesty if no sound worker's score is too high, and how far it then falls short
    of its neighbours or its best repeat."""
    scores = model.scores
    honest = model.honest + model.trust.too_high * _from_sound_worker(model)
    hoped = model.given(honest).from_others[0].copy()
    np.maximum.at(hoped, scores.groups, np.where(honest > 0.5, model.rewards, -np.inf))
    return honest, hoped[scores.groups] - model.rewards


def tolerating(model: Model, tolerance: float) -> Targets:
    """The evidence if an adversary pushed down the `tolerance` scores that fall most short."""
    count = int(min(tolerance, MOST_TOLERATED * len(model.honest)))
    if not count:
        return model.seen
    honest, shortfall = hopeful(model)
    honest[best_first(shortfall)[:count]] *= TOLERATED_WEIGHT
    return model.doubting_peaks(model.targets(honest))


def restarted(model: Model) -> Model:
    """The model, or one that starts from believing the high scores, if that ends up likelier."""
    sound, trust = _from_sound_worker(model), model.trust
    if np.count_nonzero(sound & (trust.too_high > 0.5)) < 2:
        return model
    too_high = trust.too_high * ~sound
    too_low = np.where(hopeful(model)[1] > FALL, 1 - too_high, trust.too_low)
    start = replace(trust, too_low=too_low, too_high=too_high)
    kernel = Model(model.scores, model.kernel, start, 0, model.warp).fitted_kernel()
    other = Model(model.scores, kernel, start, warp=model.warp)
    return max(model, other, key=lambda reading: reading.log_likelihood)


def _from_sound_worker(model: Model) -> Mask:
    """One that is not mostly doubted, nor often and far more than the typical worker."""
    doubt, workers = 1 - model.worker_trust, model.scores.workers
    typical = np.median(doubt[np.unique(workers)])
    return np.asarray(doubt[workers] < np.clip(UNSOUND_RATIO * typical, SOUND_DOUBT, 0.5))
