"""Every run's final score, for the search. A stopped run stands in at its forecast, with the
standard error of that.

So the search is that of a study without steps. The forecasts change with each run, and the models
are made anew each time; their kernels follow the fits of the first readings.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from robusttune.engine.curves.curves import Curves
from robusttune.engine.curves.forecast import Forecast
from robusttune.engine.observations import ScoreLog, logs_for
from robusttune.engine.surfaces import Surfaces
from robusttune.engine.surrogate.fits import Fit, Refits
from robusttune.space import Space


class Imputation:
    def __init__(self, space: Space) -> None:
        self._space = space
        self._kept: tuple[bytes, Surfaces[Refits]] | None = None

    def surfaces(self, curves: Curves) -> list[Fit]:
        """Return a fit for each measure."""
        count, kernels = curves.fitted, [fit.model.kernel.vector for fit in curves.fits]
        basis = curves.sample[:count], curves.readings[:, :count], np.array(kernels)
        key = b"".join(part.tobytes() for part in basis)
        if not self._kept or self._kept[0] != key:
            logs = _logs(curves, curves.forecasts_from(count))
            refits = [Refits(self._space, log) for log in logs]
            self._kept = key, Surfaces(curves.runs.measures, refits)
        surfaces = self._kept[1]
        for each, log in zip(surfaces.fits, _logs(curves, curves.forecasts), strict=True):
            each.log = log
        return surfaces.current(revised=False)


def _logs(curves: Curves, forecasts: list[Forecast]) -> list[ScoreLog]:
    """Leave out failed runs, and stopped ones that went no further than another of their arm."""
    history, depths = curves.runs.history, dict[int, int]()
    logs = logs_for(curves.runs.settings, history.points)
    for log in logs:
        log.traits = replace(log.traits, has_forecasts=True)
    finals = np.array([forecast.finals() for forecast in forecasts]).transpose(2, 0, 1).tolist()
    for row, values in zip(curves.sample.tolist(), finals, strict=False):
        run = curves.ended[row]
        is_news = not run.is_stopped or run.depth > depths.get(run.config, -1)
        if is_news and np.isfinite(values)[:, 0].all():
            depths[run.config] = run.depth
            for log, (value, error) in zip(logs, values, strict=True):
                log.append(run.trial, run.config, history.records[run.trial].worker, value, error)
    return logs
