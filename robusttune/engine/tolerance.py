"""How many false scores each trial tolerates, as the paper's bandits choose it.

Under a tolerance C, the belief's prior expects C lies, and a leader with C runs or fewer is not
accepted: it is run again. RMEL draws a rare layer now and then. BoB's master learns which
tolerance predicts the scores best.
"""

from __future__ import annotations

import numpy as np

from robusttune.bandits.bandit import Master, draw
from robusttune.bandits.corral import Corral
from robusttune.bandits.exp3p import Exp3P
from robusttune.bandits.rmel import Layers
from robusttune.common.randomness import uniform
from robusttune.engine.surrogate.fits import Fit
from robusttune.settings import Settings

TOLERANCES = (0, 1, 2, 4, 8, 16, 32)  # of RMEL's layers, and of BoB's bases
AUDIT_RATE = 0.04  # the layer that tolerates C false scores has the probability AUDIT_RATE / C
BATCH_LENGTH = 3  # trials, for BoB. The other masters draw for each trial
EXPLORATION = 0.03


class Tolerances:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._layers = Layers(TOLERANCES, settings.seed, AUDIT_RATE)
        self._master: tuple[Fit, Master] | None = None

    def of_trial(self, number: int, fit: Fit) -> float:
        """`fit` is that of the first objective."""
        settings = self._settings
        if settings.bandit == "zooming":
            return settings.budget
        if settings.bandit == "rmel":
            return TOLERANCES[self._layers.draw(number)]
        fit = fit.origin or fit
        if not self._master or self._master[0] is not fit:
            self._master = fit, self._paid_master(fit)
        batch = number // BATCH_LENGTH if settings.bandit == "bob" else number
        return TOLERANCES[draw(self._master[1], uniform(settings.seed, batch, b"base"))[0]]

    def _paid_master(self, fit: Fit) -> Master:
        """It starts with RMEL's probabilities. Each arm then pays every base the likelihood that
        this base gave its scores, as a share of the best base's. So the master is a function of
        the fit, and a score that is retracted or exposed leaves no trace in it."""
        prior = AUDIT_RATE / np.array(TOLERANCES[1:])
        prior = np.append(1 - prior.sum(), prior)
        master: Master = Exp3P(len(prior), EXPLORATION, rate=1, bonus=0, prior=prior)
        if self._settings.bandit == "corral":
            master = Corral(len(prior), rate=1.0, rounds=10_000, prior=prior)
        model = fit.model
        logs = np.array([model.judge(model.scores, each).log_evidence for each in TOLERANCES])
        for rewards in np.exp(logs - logs.max(axis=0)).T.tolist():
            for base, reward in enumerate(rewards):
                master.update(base, 1, reward)
        return master
