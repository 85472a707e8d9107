"""Whether the trials that a study was given before its own first one are of today's objective.

They may be last month's. So the study begins by running their leader again. Each configuration that
has run again gives an error z, in deviations of what the imported scores predict for it. A large
one may only mean that the leader's score was false, so the controls are run next: good
configurations that do not lead. If Σ z / √n is large over those, the imported trials are stale.
They then guide the search as an earlier study does, and are no longer evidence.
"""

from __future__ import annotations

import math

import numpy as np

from robusttune.common.arrays import ROUNDING, best_first
from robusttune.common.blas import single_threaded
from robusttune.engine.observations import logs_for
from robusttune.engine.surrogate.fits import fitted_at_once
from robusttune.settings import Settings
from robusttune.space import Codes
from robusttune.storage.history import History

FEWEST_IMPORTED = 6  # scores. Fewer are soon outweighed by today's
LEADING = 0.2  # the share of the configurations that are too good to be controls
FEWEST_CONTROLS, MOST_CONTROLS = 2, 3
DOUBTFUL, STALE = 0.8, 2.0  # Σ z / √n
LARGEST_ERROR = 2.2  # so that one false score cannot decide


class Imports:
    """Judges the imported trials by the first objective."""

    def __init__(self, settings: Settings, history: History) -> None:
        self._history, self._sign = history, settings.sign
        self._count = len(history.records) if history.n_imported is None else history.n_imported
        numbers: dict[Codes, int] = {}
        points: list[tuple[float, ...]] = []
        log = logs_for(settings, points)[0]
        for trial, record in enumerate(history.records[: self._count]):
            if record.state == "complete" and (codes := history.codes_today(record)):
                config = numbers.setdefault(codes, len(numbers))
                log.append(
                    trial, config, record.worker, self._sign * (record.score or 0), record.stderr
                )
        points += map(settings.space.point_of, numbers)
        self._arms: dict[Codes, int] = {}
        if len(log) >= FEWEST_IMPORTED:
            with single_threaded():
                self._model = model = fitted_at_once(settings.space, log)
            known = list(numbers)
            order = best_first(model.posterior.mean).tolist()
            self._arms = {known[model.scores.configs[arm]]: arm for arm in order}

    @property
    def are_stale(self) -> bool:
        errors = self._errors(self._controls)
        return len(errors) >= FEWEST_CONTROLS and _combined(errors) > STALE and self._is_shared()

    def _is_shared(self) -> bool:
        """One worker's word does not overrule what several others have given."""
        records = self._history.records
        own = {record.worker for record in records[self._count :] if record.state == "complete"}
        others = {record.worker for record in records[: self._count]} - own - {None}
        return len(others) < 2 or len(own) > 1 or own == {None}

    def to_check(self) -> list[Codes]:
        """List the configurations that have not run again, if the first valid one is due."""
        own = self._history.records[self._count :] if self._arms else ()
        begun = {
            self._history.codes_today(r) for r in own if r.state not in ("retracted", "expired")
        }
        if not begun & self._arms.keys():
            return list(self._arms)
        errors, count = self._errors(self._controls), len(begun & set(self._controls))
        is_doubtful = _combined(errors or self._errors(list(self._arms))) > DOUBTFUL
        is_due = is_doubtful and count < MOST_CONTROLS and not self.are_stale
        return [codes for codes in self._controls if codes not in begun] if is_due else []

    @property
    def _controls(self) -> list[Codes]:
        return list(self._arms)[math.ceil(LEADING * len(self._arms)) :]

    def _errors(self, among: list[Codes]) -> list[float]:
        history, scores = self._history, {codes: list[float]() for codes in among}
        for record in history.records[self._count :] if among else ():
            if record.state == "complete" and (codes := history.codes_today(record)) in scores:
                scores[codes].append(self._sign * (record.score or 0))
        return [self._error(self._arms[codes], own) for codes, own in scores.items() if own]

    def _error(self, arm: int, scores: list[float]) -> float:
        model = self._model
        gap = np.median(model.warp.rewards(np.array(scores))) - model.posterior.mean[arm]
        variance = model.posterior.sd[arm] ** 2 + model.noise / len(scores) + ROUNDING
        return float(np.clip(gap / math.sqrt(variance), -LARGEST_ERROR, LARGEST_ERROR))


def _combined(errors: list[float]) -> float:
    return abs(sum(errors)) / math.sqrt(len(errors) or 1)
