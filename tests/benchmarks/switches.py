"""Ways to switch one mechanism of the guided engine off."""

import math
from contextlib import ExitStack
from unittest import mock

import numpy as np

from robusttune.model import cells, model, scale
from robusttune.search.estimators import PooledRegions
from robusttune.search.view import View

choose, merge, fit_scale = PooledRegions.choose, cells.condensed, scale.RewardScale.fit


def best_index(self, layer, number):
    """Whichever layer was drawn, the one that plays the whole box and tolerates nothing."""
    return choose(self, 1, number)


def without_cells(scores, guide):
    merged = merge(scores, guide)
    kept = merged.scores.only(np.ones(len(merged.scores.rows), dtype=bool))
    kept.merged_weights[:] = 0
    return model.Model(kept, merged.kernel, merged.trust, 2)


def no_odds(self, trust, mean):
    return np.full((2, len(mean)), 1e-100)


def with_crashes(values, least_spread, crashed):
    return fit_scale(values, least_spread)


def nothing(*arguments, **options):
    return None


# What is patched, by its path below `robusttune`.
SWITCHES = {
    "plain-index": {"search.estimators.PooledRegions.choose": best_index},
    "no-regions": {"search.view.View.inside": lambda self, surviving: View(self._round)},
    "no-tolerance": {"search.view._tolerating": lambda model, budget: model.seen},
    "no-checks": {"search.doubts._due": nothing},
    "no-retests": {"search.retests.Retests.scheduled": nothing},
    "no-trust": {"model.trust.TrustUpdate._lie_odds": no_odds},
    "unearned-doubt": {"model.trust.UNEARNED_RATE": 0.1},
    "no-lie-density": {
        "model.trust.TrustUpdate._density": lambda self, weights, _: 0 * weights + 1 / self._width
    },
    "no-ageing": {"model.trust.AGEING": 0},
    "no-worker-record": {"model.trust._excess": lambda workers, voice, *_: 0 * voice},
    "no-voices": {"model.scores.Scores.several_workers": False},
    "no-rival": {"model.rival._believing_high_scores": nothing},
    "no-majority": {"model.rival._believing_most_workers": nothing},
    "crashes-in-scale": {"model.scale.RewardScale.fit": with_crashes},
    "no-bends": {"model.kernel_fit.FINE": math.inf},
    "no-poor-variance": {"model.model.POOR": 0},
    "no-shifts": {"model.fits.revise": lambda told, levels, model: (levels, model)},
    "no-moves": {"model.shifts.moved": lambda told, levels, model, step: (levels, model)},
    "no-outages": {"model.fits.odd_run": nothing},
    "no-witnesses": {"search.guided.GuidedSearch._witness": nothing},
    "no-cells": {"model.fits.condensed": without_cells},
    "no-stability": {"model.stability._zone_of_leader": nothing},
    "no-determinism": {"model.determinism._agreement": lambda scores, repeats: 0},
}


def switched_off(name):
    """A context in which the mechanism is off. Any other name switches nothing off."""
    stack = ExitStack()
    for target, value in SWITCHES.get(name, {}).items():
        stack.enter_context(mock.patch(f"robusttune.{target}", value))
    return stack
