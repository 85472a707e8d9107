"""The guided search on several measures: the same opening, bandits and schedule of retests."""

from __future__ import annotations

from robusttune.common.randomness import generator
from robusttune.engine.search.guided import GuidedSearch
from robusttune.engine.search.retests import Retests
from robusttune.engine.search.view import Round
from robusttune.engine.surrogate.fits import Fits
from robusttune.engine.tradeoffs.retests import JointRetests
from robusttune.engine.tradeoffs.standing import Standing
from robusttune.engine.tradeoffs.surfaces import Gauges
from robusttune.engine.tradeoffs.view import JointRound
from robusttune.settings import Settings
from robusttune.storage.history import History


class JointSearch(GuidedSearch):
    def __init__(
        self, settings: Settings, history: History, fits: list[Fits], gauges: Gauges
    ) -> None:
        super().__init__(settings, history, *fits)
        self._gauges = gauges

    def _retests(self, number: int, worker: str | None) -> Retests:
        self._standing = Standing(self._gauges.read())
        rng = generator(self._settings.seed, number, b"directions")
        return JointRetests(self._history, self._standing, self._fits.log.worker_names, worker, rng)

    def _round(self, number: int, retests: Retests) -> Round:
        return JointRound(**vars(super()._round(number, retests)), standing=self._standing)
