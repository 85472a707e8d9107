"""The algorithms on the pooled estimator. Budgets count corrupted scores."""

from __future__ import annotations

from robusttune.bandits.bandit import Bandit
from robusttune.bandits.masters import batched, smoothed
from robusttune.bandits.rmel import RMEL
from robusttune.bandits.zooming import RobustZooming
from robusttune.engine.search.estimators import PooledArms, PooledRegions

LAYER_ODDS = (1, 3, 6, 12)  # v: a layer is drawn once in v trials
BASE_BUDGETS = (0, 2, 6, 14, 30)  # 2^k - 2
BATCH_LENGTH = 3


def guided_bandit(
    algorithm: str, budget: float, seed: int
) -> tuple[Bandit, PooledArms | PooledRegions]:
    if algorithm == "rmel":
        # As in the paper, the rarer a layer is, the more it tolerates.
        regions = PooledRegions([0, 0, *(2 * odds for odds in LAYER_ODDS[2:])])
        return RMEL(regions, LAYER_ODDS, seed), regions
    arms = PooledArms()
    if algorithm == "zooming":
        return RobustZooming(arms, budget, seed), arms
    bases: list[Bandit] = [RobustZooming(arms, budget, seed) for budget in BASE_BUDGETS]
    if algorithm == "bob":
        return batched(bases, BATCH_LENGTH, seed), arms
    return smoothed(bases, algorithm, seed), arms
