"""Ways to switch one mechanism of the guided engine off."""

import math
from contextlib import ExitStack
from unittest import mock

import numpy as np

from robusttune.engine.policy import Layer
from robusttune.engine.surrogate import inducing, model

merge = inducing.condensed


def best_index(self, number):
    """Always the layer that plays the whole box and tolerates nothing."""
    return Layer(0, is_local=False)


def without_merging(scores, guide):
    merged = merge(scores, guide)
    kept = merged.scores.only(np.ones(len(merged.scores.rows), dtype=bool))
    kept.merged_weights[:] = 0
    return model.Model(kept, merged.kernel, merged.trust, 2)


def no_odds(self, trust, mean):
    return np.full((2, 2, len(mean)), 1e-100)


def nothing(*arguments, **options):
    return None


# What is patched, by its path below `robusttune`.
SWITCHES = {
    "plain-index": {"engine.policy.Policy.layer": best_index},
    "no-halving": {"engine.stopping.Stopping._bar": lambda self, rung: -math.inf},
    "no-patience": {"engine.stopping.PATIENT_TOLERANCE": math.inf},
    "no-reruns": {"engine.stopping.Stopping._is_unbacked": nothing},
    "no-scouts": {"engine.acquisition.Acquisition.scout": nothing},
    "no-regions": {"engine.belief.View.inside": lambda self, surviving: self},
    "no-tolerance": {"engine.belief.tolerating": lambda model, tolerance: model.seen},
    "no-checks": {"engine.checks._due": nothing},
    "no-retests": {"engine.retests.Retests.due": nothing},
    "no-trust": {"engine.surrogate.corruption.TrustUpdate._odds": no_odds},
    "unearned-doubt": {"engine.surrogate.corruption.UNEARNED_RATE": 0.1},
    "no-ageing": {"engine.surrogate.corruption.AGEING": 0},
    "no-lie-density": {
        "engine.surrogate.corruption.TrustUpdate._density": lambda self, weights, _: (
            0 * weights + 1 / self._width
        )
    },
    "no-worker-record": {
        "engine.surrogate.corruption._excess": lambda workers, voice, *_: 0 * voice
    },
    "no-worker-weights": {"engine.observations.Scores.several_workers": False},
    "no-restart": {"engine.surrogate.fits.restarted": lambda model: model},
    "no-input-warp": {"engine.surrogate.kernel.FINE": math.inf},
    "no-poor-variance": {"engine.surrogate.model.POOR": 0},
    "no-shifts": {"engine.surrogate.fits.revise": lambda told, levels, model, *_: (levels, model)},
    "no-moves": {
        "engine.surrogate.changes.moved": lambda told, levels, model, step: (levels, model)
    },
    "no-outages": {"engine.surrogate.fits.odd_runs": lambda scores, changes: ()},
    "no-controls": {"engine.checks.Checks.controls": lambda self, fit: ()},
    "no-merging": {"engine.surrogate.fits.condensed": without_merging},
    "no-stability": {"engine.surrogate.divergence._zone_of_leader": nothing},
    "no-determinism": {"engine.surrogate.noise._agreement": lambda scores, repeats: 0},
}


def switched_off(name):
    """A context in which the mechanism is off. Any other name switches nothing off."""
    stack = ExitStack()
    for target, value in SWITCHES.get(name, {}).items():
        stack.enter_context(mock.patch(f"robusttune.{target}", value))
    return stack
