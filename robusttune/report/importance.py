"""Which parameters matter: permutation importance under a forest fitted to the scores' ranks."""

from __future__ import annotations

from typing import Any

import numpy as np

from robusttune.report.scales import scale_of
from robusttune.results import Trial

FEWEST_SCORES, MOST_SCORES = 15, 1000


def importances(space: dict[str, Any], trials: list[Trial]) -> dict[str, float]:
    """Shares that add up to 1, largest first; empty if the scores cannot say."""
    if len(trials) < FEWEST_SCORES or len({trial.score for trial in trials}) < 2:
        return {}
    from scipy.stats import rankdata
    from sklearn.ensemble import ExtraTreesRegressor

    trials = trials[:: 1 + len(trials) // MOST_SCORES]
    scales = {name: scale_of(parameter) for name, parameter in space.items()}
    points = np.full((len(trials), len(space)), 0.5)  # the credit for being active is the parent's
    for axis, (name, scale) in enumerate(scales.items()):
        for row, trial in enumerate(trials):
            if name in trial.params:
                points[row, axis] = scale.position(trial.params[name])
    ranks = rankdata([trial.score for trial in trials])
    forest = ExtraTreesRegressor(40, min_samples_leaf=2, random_state=0).fit(points, ranks)
    error, rng, losses = (
        np.mean((forest.predict(points) - ranks) ** 2),
        np.random.default_rng(0),
        {},
    )
    for axis, name in enumerate(space):
        shuffled = np.tile(points, (3, 1))
        rng.shuffle(shuffled[:, axis])
        losses[name] = max(
            float(np.mean((forest.predict(shuffled) - np.tile(ranks, 3)) ** 2) - error), 0
        )
    total = sum(losses.values())
    return (
        {name: losses[name] / total for name in sorted(losses, key=lambda n: -losses[n])}
        if total
        else {}
    )
