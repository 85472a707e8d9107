"""Everything that the user is told of one log of scores. It holds until the log changes."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from robusttune.common.arrays import Indices
from robusttune.common.blas import single_threaded
from robusttune.engine.answer import changes
from robusttune.engine.answer.interval import Estimate, estimate_of
from robusttune.engine.answer.pick import Ranking
from robusttune.engine.answer.suspects import Doubts
from robusttune.engine.surrogate.fits import Fit, Fits
from robusttune.engine.surrogate.model import Model
from robusttune.results import Shift, Suspect, Worker


class Choice(NamedTuple):
    config: int
    estimates: list[Estimate]  # by measure
    is_confirmed: bool
    warnings: tuple[str, ...]
    model: Model | None  # of the only objective


class Answer:
    def __init__(self, fits: Fits, sign: float, fit: Fit | None = None) -> None:
        self._fits, self._log, self._sign = fits, fits.log, sign
        if fit:
            self._fit = fit

    @property
    def by_measure(self) -> list[Answer]:
        return [self]

    def choices(self) -> list[Choice]:
        return [self._choice(self.ranking.pick, self.warnings(), self.ranking.model)]

    def leaders(self) -> list[int]:
        """Configurations, from the best on."""
        return list(self.ranking.model.scores.configs[self._order()].tolist())

    def runners_up(self, most: int) -> list[Choice]:
        """The next after the pick, of those with a believed score."""
        ranking, order = self.ranking, self._order()
        groups = order[(order != ranking.pick) & (ranking.support[order] > 0.5)][:most]
        return [self._choice(group, (), None) for group in groups.tolist()]

    def broadest_model(self) -> Model:
        """The one that has seen most of the space."""
        return self._fit.model

    def _choice(self, group: int, warnings: tuple[str, ...], model: Model | None) -> Choice:
        return Choice(
            config=int(self.ranking.model.scores.configs[group]),
            estimates=[self.estimate(group)],
            is_confirmed=not (self.ranking.missing_scores_of(group) or warnings),
            warnings=warnings,
            model=model,
        )

    def _order(self) -> Indices:
        order = np.argsort(self.ranking.sd - self.ranking.mean, kind="stable")
        return order[self.ranking.has_score[order]]

    @cached_property
    def ranking(self) -> Ranking:
        with single_threaded():
            return Ranking(self._fit.model)

    @property
    def pick(self) -> int:
        """The configuration's number."""
        return int(self.ranking.model.scores.configs[self.ranking.pick])

    def estimate(self, group: int) -> Estimate:
        """At the current level. Higher is better."""
        with single_threaded():
            estimate = estimate_of(self.ranking, group)
        level = changes.current_level(self._log, self._fit.levels)
        return Estimate(*(value + level for value in estimate))

    def warnings(self) -> tuple[str, ...]:
        """Each leaves the pick unconfirmed."""
        with single_threaded():
            change = changes.recent_change(self._log, self._fit)
        return (change,) if change else ()

    def suspects(self) -> list[Suspect]:
        return self._doubts.suspects(self._sign) if len(self._log) else []

    def workers(self) -> dict[str, Worker]:
        if not len(self._log):
            return {}
        return self._doubts.workers(changes.worker_offsets(self._log, self._fit.levels, self._sign))

    def shifts(self) -> list[Shift]:
        return changes.shifts(self._log, self._fit.levels, self._sign) if len(self._log) else []

    @cached_property
    def _fit(self) -> Fit:
        with single_threaded():
            return self._fits.current()

    @cached_property
    def _doubts(self) -> Doubts:
        with single_threaded():
            return Doubts(self._log, self._fit)
