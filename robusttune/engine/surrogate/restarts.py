"""Other readings of scores that contradict each other.

Trust and the surface confirm each other, so they can settle on the wrong side: high scores taken
for lies, which the search then leaves, or one worker believed against all the others.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from robusttune.common.arrays import Array, Mask
from robusttune.engine.surrogate.corruption import Trust
from robusttune.engine.surrogate.divergence import FALL
from robusttune.engine.surrogate.model import Model

LEAST_DOUBT = 0.05  # of the typical worker, for one that is never doubted to stand out
SOUND_DOUBT = 0.2  # a worker with a smaller share of doubted scores is sound
UNSOUND_RATIO = 4.0  # times the typical worker's share


def hopeful(model: Model) -> tuple[Array, Array]:
    """Each score's honesty if no sound worker's score is too high, and how far it then falls short
    of its neighbours or its best repeat."""
    scores = model.scores
    honest = model.honest + model.trust.too_high * _from_sound_worker(model)
    hoped = model.given(honest).from_others[0].copy()
    np.maximum.at(hoped, scores.groups, np.where(honest > 0.5, model.rewards, -np.inf))
    return honest, hoped[scores.groups] - model.rewards


def best_of_restarts(model: Model) -> Model:
    """The model, or one that starts from another reading, if that ends up likelier."""
    readings = [model]
    for start in _believing_high_scores(model), _believing_most_workers(model):
        if start:
            kernel = Model(model.scores, model.kernel, start, 0, model.warp).fitted_kernel()
            readings.append(Model(model.scores, kernel, start, warp=model.warp))
    return max(readings, key=lambda reading: reading.log_likelihood)


def _believing_high_scores(model: Model) -> Trust | None:
    sound = _from_sound_worker(model)
    if np.count_nonzero(sound & (model.trust.too_high > 0.5)) < 2:
        return None
    too_high = model.trust.too_high * ~sound
    too_low = np.where(hopeful(model)[1] > FALL, 1 - too_high, model.trust.too_low)
    return replace(model.trust, too_low=too_low, too_high=too_high)


def _believing_most_workers(model: Model) -> Trust | None:
    """If one worker alone is hardly doubted, the surface may be that worker's."""
    workers = np.unique(model.scores.workers)
    doubt = 1 - model.worker_trust[workers]
    if np.median(doubt) <= max(2 * doubt.min(), LEAST_DOUBT):
        return None
    favourite = model.scores.workers == workers[doubt.argmin()]
    return replace(model.trust, too_low=0.0 * favourite, too_high=1.0 * favourite)


def _from_sound_worker(model: Model) -> Mask:
    """One that is not mostly doubted, nor often and far more than the typical worker."""
    doubt, workers = 1 - model.worker_trust, model.scores.workers
    typical = np.median(doubt[np.unique(workers)])
    return np.asarray(doubt[workers] < np.clip(UNSOUND_RATIO * typical, SOUND_DOUBT, 0.5))
