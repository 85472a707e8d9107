"""What the runs that have ended say: which of them are false, and how the next one will end."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from robusttune.common.arrays import Array, Indices, Mask, Point, narrowed
from robusttune.engine.curves.forecast import Forecast, lead_of
from robusttune.engine.curves.runs import Runs
from robusttune.engine.surfaces import limit_rewards
from robusttune.engine.utility import Prediction, log_within

MOST_RUNS = 200  # that the forecast learns from: the latest, and half as many that went furthest
NOISE_DEVIATIONS = 4.0  # within which two runs of a configuration agree
MATERIAL = 0.12  # of the leaders' lead: a smaller gap at the start matters to no final score


class Curves:
    """Arrays by run are for all that have ended; the forecasts' rows are those of `sample`."""

    def __init__(self, runs: Runs, revised: bool) -> None:
        assert runs.rungs
        self.runs, self.ended, self.rungs = runs, runs.ended, runs.rungs
        self.fits = [each.current(revised) for each in runs.first]
        self._lifts: dict[int, Array] = {}
        self._leads: dict[int, float] = {}
        columns = [(r.row, r.worker, r.config, r.depth, r.has_start) for r in self.ended]
        rows, workers, self.configs, self.depths, has_start = np.array(columns).T
        self.has_start = has_start > 0
        self.is_complete = np.array([run.is_complete for run in self.ended])
        self.levels = np.array([fit.levels.at(rows, workers) for fit in self.fits])
        self.is_current = rows >= max(fit.levels.first_row for fit in self.fits)
        # A lone run that was stopped at once claims nothing.
        is_open = (np.bincount(self.configs)[self.configs] > 1) | (self.depths > 0)
        # A false start spoils a run only if it flatters: after a poor one, it has proved itself.
        self.is_false, self.is_doubted = np.zeros((2, len(rows)), dtype=bool)
        for place, fit in enumerate(self.fits):
            # A run without a start has the row of the next one, which may be yet to come.
            trust, is_out = (
                fit.trust.only(np.minimum(rows, fit.size - 1)),
                fit.levels.in_outage(rows),
            )
            is_odd = self.has_start & (trust.honest < 0.5)
            if is_odd.any():
                told = fit.scores(rows[is_odd]).values
                gaps = np.abs(told - fit.model.warp.scores(trust.expected[is_odd]))
                is_odd[is_odd] = ~(gaps < MATERIAL * self.lead(place))
            self.is_false |= is_odd & is_open & (trust.too_high > 0.5)
            self.is_false |= self.has_start & is_out
            self.is_doubted |= is_odd | self.has_start & is_out

    def lead(self, place: int) -> float:
        """Return the lead of the best runs over the median one, in this measure's units."""
        if place not in self._leads:
            readings = np.array([run.readings[place] for run in self.ended[-MOST_RUNS:]])
            self._leads[place] = lead_of(readings - self.levels[place, -MOST_RUNS:, None])
        return self._leads[place]

    @cached_property
    def has_false_start(self) -> bool:
        """Return whether a second run has exposed a flattering one."""
        return bool(np.isin(self.configs[self.is_false], self._believed_configs).any())

    @cached_property
    def counted(self) -> Mask:
        """Return the complete runs whose final scores count. As far as that leaves any, they must
        be believed and of today's objective."""
        return narrowed(self.is_complete, ~self.is_false, self.is_current)

    @property
    def is_disputed(self) -> bool:
        """Return whether every complete run is believed to be false."""
        return bool((self.counted & self.is_false).any())

    def finals(self) -> Array:
        """Return the trial, the configuration and the levelled measures of each counted run."""
        runs = (self.ended[row] for row in np.flatnonzero(self.counted))
        finals = np.array([(run.trial, run.config, *run.finals) for run in runs])
        finals[:, 2:] -= self.levels[:, self.counted].T
        return finals

    @cached_property
    def sample(self) -> Indices:
        """Return the runs that the forecasts learn from. Between two fits, none is dropped."""
        rows = np.flatnonzero(self.is_current & ~self.is_false | self.counted)
        unchecked = [row for row in rows.tolist() if not self.ended[row].to_check]
        start = max(self._fitted(unchecked) - MOST_RUNS, 0)
        earlier = sorted(
            unchecked[:start],
            key=lambda row: (self.depths[row], self.ended[row].readings[0, self.depths[row]]),
        )
        return np.array(sorted(earlier[-MOST_RUNS // 2 :]) + unchecked[start:])

    @cached_property
    def forecasts(self) -> list[Forecast]:
        """Return a forecast for each measure."""
        return self.forecasts_from(len(self.sample))

    def forecasts_from(self, count: int) -> list[Forecast]:
        """Fit the forecasts to the first so many runs of the sample."""
        points = self.runs.history.points
        where = np.array([points[config] for config in self.configs[self.sample[:count]]])
        each = zip(self.fits, self.readings[:, :count], strict=True)
        return [Forecast(fit.model.kernel, where, own) for fit, own in each]

    @cached_property
    def readings(self) -> Array:
        """Return the levelled readings, with the shape (measures, runs of the sample, rungs)."""
        readings = np.array([self.ended[row].readings for row in self.sample]).swapaxes(0, 1)
        return np.asarray(readings - self.levels[:, self.sample, None])

    @property
    def fitted(self) -> int:
        """Count the sample's runs in the last fit, or else up to the first complete one."""
        first_complete = int(self.is_complete[self.sample].argmax())
        return max(self._fitted(self.sample.tolist()), first_complete + 1)

    def _fitted(self, rows: list[int]) -> int:
        size = self.runs.first[0].last_fit().size
        return sum(self.ended[row].row < size for row in rows)

    def of_starts(self) -> tuple[Indices, Prediction]:
        """Return the sample's runs that reached the first rung, and their forecasts there."""
        rows = np.flatnonzero(np.isfinite(self.readings[0, :, 0]))
        moments = [forecast.of_runs(rows, 0) for forecast in self.forecasts]
        return self.sample[rows], self._prediction(moments)

    def of_run(self, point: Point, rung: int, readings: Array, previous: Array) -> Prediction:
        """Predict the end of a run that is under way. `readings` has a few for each measure."""
        each = zip(self.forecasts, readings, previous, strict=True)
        return self._prediction(
            [forecast.of_run(np.array(point), rung, *own) for forecast, *own in each]
        )

    def widest_gap(self, place: int) -> float:
        """Return the widest gap in scores that noise puts between two runs of a good arm."""
        model = self.fits[place].model
        sd = math.sqrt(2 * model.noise)
        good, above = model.warp.scores(np.quantile(model.rewards, 0.75) + np.array([0, sd]))
        return float(NOISE_DEVIATIONS * (above - good))

    def level_now(self, worker: str | None) -> Array:
        """Return what this worker adds to each measure at present."""
        log = self.fits[0].log
        if not any(fit.levels.terms for fit in self.fits):
            return np.zeros(len(self.fits))
        now = np.array([len(log)]), np.array([log.worker_names.get(worker, -1)])
        return np.array([fit.levels.at(*now)[0] for fit in self.fits])

    def lifts(self, rung: int) -> Array:
        """Return how far each report of a window usually lies below the reading, by measure."""
        if rung not in self._lifts:
            gaps = np.sort(self._below_readings[:, :, rung], axis=0)
            middle = (~np.isnan(gaps)).sum(axis=0, keepdims=True) // 2
            self._lifts[rung] = np.nan_to_num(np.take_along_axis(gaps, middle, axis=0)[0])
        return self._lifts[rung]

    @cached_property
    def _below_readings(self) -> Array:
        """The shape is (runs of the sample, measures, rungs, reports of a window)."""
        runs = [self.ended[row] for row in self.sample]
        readings, windows = (
            np.array([r.readings for r in runs]),
            np.array([r.windows for r in runs]),
        )
        with np.errstate(invalid="ignore"):  # a failure has no window
            return np.asarray(readings[:, :, :-1, None] - windows)

    @cached_property
    def _believed_configs(self) -> Indices:
        return np.asarray(self.configs[self.has_start & ~self.is_doubted])

    def _prediction(self, moments: list[tuple[Array, Array]]) -> Prediction:
        objectives, log_feasible = [], np.zeros(len(moments[0][0]))
        for place, measure in enumerate(self.runs.measures):
            objectives += [moments[place]] * measure.is_objective
            if measure.is_limited:
                limits = limit_rewards(measure, self.fits[place].level, self.forecasts[place].warp)
                log_feasible += log_within(limits, *moments[place])
        mean, sd = np.array(objectives).swapaxes(0, 1)
        return Prediction(mean, sd, log_feasible)
