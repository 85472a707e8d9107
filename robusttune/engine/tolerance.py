"""How many false scores each trial tolerates, as the paper's bandits choose it.

Under a tolerance C, the belief's prior expects C lies, and C runs or fewer neither accept a leader
nor eliminate a rival: such an arm is run again (`audits.py`). RMEL draws a rare layer now and then.
BoB's master learns which tolerance predicts the scores best.
"""

from __future__ import annotations

import numpy as np

from robusttune.bandits.bandit import Master, draw
from robusttune.bandits.corral import Corral
from robusttune.bandits.exp3p import Exp3P
from robusttune.bandits.rmel import Layers
from robusttune.common.randomness import uniform
from robusttune.engine.belief import Belief
from robusttune.engine.surrogate.fits import Fit
from robusttune.settings import Settings

TOLERANCES = (0, 1, 2, 4, 8, 16, 32)  # of RMEL's layers, and of BoB's bases
AUDIT_RATE = 0.15  # the layer that tolerates C false scores has the probability AUDIT_RATE / C
LONG_STUDY = 60  # scores. Up to so many, that rate grows as their square
BATCH_LENGTH = 3  # trials, for BoB. The other masters draw for each trial
EXPLORATION = 0.03


class Tolerances:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._paid: tuple[Fit, float, Master] | None = None

    def of_trial(self, number: int, belief: Belief) -> float:
        settings = self._settings
        fit, finals = (own.origin or own for own in (belief.first_fits[0], belief.fits[0]))
        # A short study needs its trials for the search. A long one has more to lose to a liar.
        rate = AUDIT_RATE * min(finals.size / LONG_STUDY, 1) ** 2
        if settings.bandit == "zooming":
            return settings.budget
        if settings.bandit == "rmel":
            return TOLERANCES[Layers(TOLERANCES, settings.seed, rate).draw(number)]
        if not self._paid or self._paid[0] is not fit or self._paid[1] != rate:
            self._paid = fit, rate, self._paid_master(fit, rate)
        batch = number // BATCH_LENGTH if settings.bandit == "bob" else number
        return TOLERANCES[draw(self._paid[2], uniform(settings.seed, batch, b"base"))[0]]

    def _paid_master(self, fit: Fit, rate: float) -> Master:
        """It starts with RMEL's probabilities. Each arm then pays every base the likelihood that
        this base gave its scores, as a share of the best base's. So the master is a function of
        the fit, and a score that is retracted or exposed leaves no trace in it."""
        prior = rate / np.array(TOLERANCES[1:])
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
