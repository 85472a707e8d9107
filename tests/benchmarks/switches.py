"""Ways to switch one mechanism of the guided engine off."""

import math
from contextlib import ExitStack
from dataclasses import replace
from unittest import mock

import numpy as np

from robusttune.engine.surrogate import inducing, model

merge = inducing.condensed
NEVER = 1e-12


def without_merging(scores, guide):
    merged = merge(scores, guide)
    kept = replace(merged.scores, merged_precisions=NEVER * merged.scores.merged_precisions)
    return model.Model(kept, merged.kernel, merged.trust, warp=merged.warp)


def nothing(*arguments, **options):
    return None


def none(*arguments, **options):
    return ()


# What is patched, by its path below `robusttune.engine`.
SWITCHES = {
    "no-bandit": {"tolerance.Tolerances.of_trial": lambda *_: 0},
    "no-retests": {"policy.LEAST_WORTH": math.inf},
    "no-lies": {"surrogate.likelihood._false_densities": lambda r, *_: np.full((len(r), 3), NEVER)},
    "no-surprises": {"surrogate.priors.SURPRISE_RATES": np.full(3, NEVER)},
    "no-worker-rates": {"surrogate.priors.WORKER_PRIOR": np.array([1, *[1e-200] * 3])},
    "no-worker-weights": {"surrogate.workers.BUSY": 1},
    "no-plateaus": {"surrogate.warp.RESOLUTION": 0},
    "no-input-warp": {"surrogate.kernel.FINE": math.inf},
    "no-poor-variance": {"surrogate.model.POOR": 0},
    "no-optimism": {"value.MOST_OPTIMISM": 1},
    "no-longer-opening": {"policy.BLIND": 0},
    "no-shifts": {"surrogate.fits.revise": lambda told, levels, model: (levels, model)},
    "no-controls": {"audits.controls": none},
    "no-merging": {"surrogate.fits.condensed": without_merging},
    "no-stability": {"surrogate.divergence._zone_of_leader": nothing},
    "no-halving": {"stopping.Stopping._bar": lambda self, rung: -math.inf},
    "no-reruns": {"stopping.Stopping._is_unbacked": nothing},
    "no-short-checks": {"audits.of_starts": none},
    "no-scouts": {"candidates.Candidates.scout": nothing},
}


def switched_off(name):
    """A context in which the mechanism is off. Any other name switches nothing off."""
    stack = ExitStack()
    for target, value in SWITCHES.get(name, {}).items():
        stack.enter_context(mock.patch(f"robusttune.engine.{target}", value))
    return stack
