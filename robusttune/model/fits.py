"""The model for a study's scores, as a function of those scores alone.

The kernel is refitted only at fixed history lengths, and each fit depends only on the scores up to
that length. So a reopened study has the very model that an unbroken one has, at a bounded cost.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from robusttune.arrays import Array, Indices
from robusttune.model.kernel import Embedding, Kernel
from robusttune.model.model import FIRST_TRUST, Model
from robusttune.model.process import fit_kernel, prior_kernel
from robusttune.model.scores import ScoreLog, Scores
from robusttune.model.working_set import promising_configs, representative_configs, rows_of
from robusttune.space import Space

# Each of these fits starts from the one before. Later fits all start from the last of them.
CHAINED_FITS = (6, 11, 16, 21, 26, 32, 38, 45, 53, 62, 72, 84, 98, 114, 132, 154, 180, 210)
LATER_FITS_EVERY = 50
MOST_SCORES, MOST_SCORES_IN_ONE_GO = 400, 20_000
FIT_STEPS = 5
PASSES = 2


@dataclass(frozen=True)
class _Fit:
    rows: Indices
    kernel: Kernel
    trust: Array


class Pool:
    """`stepwise` suits a search that wants the model after every score: each score then costs one
    pass from the model before. Otherwise the model is built in one go, and holds more repeats."""

    def __init__(self, space: Space, log: ScoreLog, stepwise: bool) -> None:
        self.log = log
        self._stepwise = stepwise
        self._fits = {0: _Fit(np.arange(0), prior_kernel(Embedding(space)), np.zeros(0))}
        self._latest: tuple[int, Model] | None = None

    def retract(self, trial: int) -> None:
        row = self.log.remove(trial)
        self._fits = {size: fit for size, fit in self._fits.items() if size <= row}
        self._latest = None

    def model(self) -> Model:
        size, fitted = len(self.log), _last_fit(len(self.log))
        if self._latest is None or self._latest[0] < fitted:
            first = max(fitted, 1) if self._stepwise else size
            self._latest = first, self._extend(fitted, first)
        reached, model = self._latest
        if reached < size and not self._stepwise:
            model = self._extend(fitted, size)
        elif reached < size:
            for row in range(reached, size):
                scores = self.log.select(np.append(model.scores.rows, row))
                model = Model(scores, model.kernel, np.append(model.trust, FIRST_TRUST), passes=1)
        self._latest = size, model
        return model

    def _extend(self, fitted: int, size: int) -> Model:
        """The model of the fit at length `fitted`, with the scores that came since."""
        if fitted not in self._fits:
            self._fit(fitted)
        fit = self._fits[fitted]
        scores = self.log.select(np.append(fit.rows, np.arange(fitted, size)))
        trust = np.append(fit.trust, np.full(size - fitted, FIRST_TRUST))
        return Model(scores, fit.kernel, trust, PASSES)

    def _fit(self, size: int) -> None:
        if size <= CHAINED_FITS[-1]:
            model = self._extend(_last_fit(size - 1), size)
        else:
            model = self._working_model(size)
            self._fits = {n: fit for n, fit in self._fits.items() if n <= CHAINED_FITS[-1]}
        self._fits[size] = _Fit(model.scores.rows, _refit(model), model.trust)

    def _working_model(self, size: int) -> Model:
        if CHAINED_FITS[-1] not in self._fits:
            self._fit(CHAINED_FITS[-1])
        configs = representative_configs(self.log, size)
        rough = _judge_afresh(self._select(size, configs), self._fits[CHAINED_FITS[-1]].kernel)
        configs = np.append(configs, promising_configs(self.log, size, rough))
        return _judge_afresh(self._select(size, configs), _refit(rough))

    def _select(self, size: int, configs: Indices) -> Scores:
        most = MOST_SCORES if self._stepwise else MOST_SCORES_IN_ONE_GO
        return self.log.select(rows_of(self.log, size, configs, most))


def _last_fit(size: int) -> int:
    if size >= CHAINED_FITS[-1]:
        return size - (size - CHAINED_FITS[-1]) % LATER_FITS_EVERY
    return max((fitted for fitted in CHAINED_FITS if fitted <= size), default=0)


def _judge_afresh(scores: Scores, kernel: Kernel) -> Model:
    return Model(scores, kernel, np.full(len(scores.rows), FIRST_TRUST), 3 * PASSES)


def _refit(model: Model) -> Kernel:
    seen = model.jury.with_scatter(model.seen, model.trust)
    return fit_kernel(model.kernel, model.scores.points, seen, FIT_STEPS)
