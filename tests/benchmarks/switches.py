"""Ways to switch one mechanism of the guided engine off."""

import math
from contextlib import ExitStack
from unittest import mock

import numpy as np

from robusttune.engine.search.estimators import PooledRegions
from robusttune.engine.search.view import View
from robusttune.engine.surrogate import inducing, model, warp

choose, merge, fit_scale = PooledRegions.choose, inducing.condensed, warp.Warp.fit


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
    "plain-index": {"engine.search.estimators.PooledRegions.choose": best_index},
    "no-regions": {"engine.search.view.View.inside": lambda self, surviving: View(self._round)},
    "no-tolerance": {"engine.search.view._tolerating": lambda model, budget: model.seen},
    "no-checks": {"engine.search.doubts._due": nothing},
    "no-retests": {"engine.search.retests.Retests.scheduled": nothing},
    "no-trust": {"engine.surrogate.corruption.TrustUpdate._lie_odds": no_odds},
    "unearned-doubt": {"engine.surrogate.corruption.UNEARNED_RATE": 0.1},
    "no-lie-density": {
        "engine.surrogate.corruption.TrustUpdate._density": lambda self, weights, _: (
            0 * weights + 1 / self._width
        )
    },
    "no-ageing": {"engine.surrogate.corruption.AGEING": 0},
    "no-worker-record": {
        "engine.surrogate.corruption._excess": lambda workers, voice, *_: 0 * voice
    },
    "no-voices": {"engine.observations.Scores.several_workers": False},
    "no-rival": {"engine.surrogate.restarts._believing_high_scores": nothing},
    "no-majority": {"engine.surrogate.restarts._believing_most_workers": nothing},
    "crashes-in-scale": {"engine.surrogate.warp.Warp.fit": with_crashes},
    "no-bends": {"engine.surrogate.kernel.FINE": math.inf},
    "no-poor-variance": {"engine.surrogate.model.POOR": 0},
    "no-shifts": {"engine.surrogate.fits.revise": lambda told, levels, model: (levels, model)},
    "no-moves": {
        "engine.surrogate.changes.moved": lambda told, levels, model, step: (levels, model)
    },
    "no-outages": {"engine.surrogate.fits.odd_run": nothing},
    "no-witnesses": {"engine.search.guided.GuidedSearch._witness": nothing},
    "no-cells": {"engine.surrogate.fits.condensed": without_cells},
    "no-stability": {"engine.surrogate.divergence._zone_of_leader": nothing},
    "no-determinism": {"engine.surrogate.noise._agreement": lambda scores, repeats: 0},
}


def switched_off(name):
    """A context in which the mechanism is off. Any other name switches nothing off."""
    stack = ExitStack()
    for target, value in SWITCHES.get(name, {}).items():
        stack.enter_context(mock.patch(f"robusttune.{target}", value))
    return stack
