"""Ways to switch one mechanism of the guided engine off."""

import math
from contextlib import ExitStack
from dataclasses import replace
from unittest import mock

import numpy as np

from robusttune.engine.curves.forecast import Forecast
from robusttune.engine.surrogate import inducing, model

merge, finals = inducing.condensed, Forecast.finals
NEVER = 1e-12


def without_merging(scores, guide):
    merged = merge(scores, guide)
    kept = replace(merged.scores, merged_precisions=NEVER * merged.scores.merged_precisions)
    return model.Model(kept, merged.kernel, merged.trust, warp=merged.warp)


def without_errors(forecast):
    scores, errors = finals(forecast)
    return scores, errors * math.nan


def nothing(*arguments, **options):
    return None


def none(*arguments, **options):
    return ()


# What is patched, by its path below `robusttune.engine`.
SWITCHES = {
    "no-bandit": {"tolerance.Tolerances.of_trial": lambda *_: 0},
    "no-rivals": {"audits.of_rivals": none},
    "no-retests": {"policy.LEAST_WORTH": math.inf},
    "no-lies": {"surrogate.likelihood._false_densities": lambda r, *_: np.full((len(r), 2), NEVER)},
    "no-surprises": {"surrogate.priors.SURPRISE_RATES": np.full(3, NEVER)},
    "no-worker-rates": {"surrogate.priors.WORKER_PRIOR": np.array([1, *[1e-200] * 3])},
    "no-bursts": {"surrogate.priors.BURST_ODDS": 1e-200},
    "no-worker-weights": {"surrogate.workers.BUSY": 1},
    "no-plateaus": {"surrogate.warp.RESOLUTION": 0},
    "no-input-warp": {"surrogate.kernel.FINE": math.inf},
    "no-poor-variance": {"surrogate.model.POOR": 0},
    "no-optimism": {"value.MOST_OPTIMISM": 1},
    "no-shifts": {"surrogate.fits.revise": lambda told, levels, model: (levels, model)},
    "no-controls": {"audits.controls": none},
    "no-merging": {"surrogate.fits.condensed": without_merging},
    "no-stability": {"divergence._zone_of": nothing},
    "no-failure-model": {"failures.Failures.log_chance": lambda *_: 0},
    "no-forecast-errors": {"curves.forecast.Forecast.finals": without_errors},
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
