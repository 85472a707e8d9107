"""A Gaussian process of the first measure over the whole space, for the importances and the
contours. The tuner's own will not do, since it flattens poor scores."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from robusttune.common.arrays import Array, Point
from robusttune.common.blas import single_threaded
from robusttune.engine.surrogate.kernel import Embedding, fit_kernel, prior_kernel
from robusttune.engine.surrogate.process import Normal, Process
from robusttune.report.axes import REACH, NumberAxis
from robusttune.report.overview import Overview, Sample
from robusttune.space import Space

FEWEST_CONFIGURATIONS = 15
LEAST_FIT = 0.2  # below it, the surface would be that of the noise
ABSURD = 30  # the reach of its axis: further than a chart's, since poor scores are what it is for
FEW_STOPPED = 0.1  # the share of the runs that may end before the step at which all are compared
MOST_RUNS = 300
NOISE = 0.015  # the least variance of a run, as a share of that of all; the nugget has the rest


class Surface:
    """Its heights are positions on `axis`. With a `step`, they are those of the reports there."""

    def __init__(
        self,
        space: Space,
        heights: Mapping[Point, list[float]],
        axis: NumberAxis,
        step: float | None,
    ) -> None:
        self.space, self.axis, self.step = space, axis, step
        self.points = np.array(list(heights))
        self.means = means = np.array([np.mean(own) for own in heights.values()])
        if step is not None:  # Nothing has judged those reports, so no single one may dominate.
            self.means = means = means.clip(*np.sort(means)[[1, -2]])
        counts = np.array([len(own) for own in heights.values()], dtype=float)
        seen = Normal((means - means.mean()) / (means.std() or 1), NOISE / counts)
        self._kernel = kernel = fit_kernel(prior_kernel(Embedding(space)), self.points, seen)
        self._scaled = kernel.scaled(self.points)
        self._process = Process(kernel.among(self._scaled), seen)
        # R², for configurations that it has not seen
        self.fit = 1 - float(np.mean(np.square(self._process.from_others.mean - seen.mean)))

    def __call__(self, points: Array) -> Array:
        cross = self._kernel.between(self._kernel.scaled(points), self._scaled)
        return np.asarray(self.means.mean() + self.means.std() * self._process.mean(cross))


@single_threaded()
def surface_of(overview: Overview) -> Surface | None:
    """None if the scores cannot say."""
    step = _common_step(overview)
    samples = overview.believed if step is None else _reports_at(overview, step)
    if not (samples and overview.space):
        return None
    space, heights = Space(overview.space), defaultdict(list)
    # Nothing may have judged the reports, so one that diverged must not set the scale.
    reach = ABSURD if step is None else REACH
    axis = NumberAxis.for_scores([sample.score for sample in samples], reach=reach)
    for sample in samples:
        if point := point_of(space, sample.params):
            heights[point].append(min(max(axis.position(sample.score), 0), 1))
    if len(heights) < FEWEST_CONFIGURATIONS:
        return None
    surface = Surface(space, heights, axis, step)
    return surface if np.ptp(surface.means) and surface.fit >= LEAST_FIT else None


def point_of(space: Space, params: Mapping[str, Any]) -> Point | None:
    """None outside the space. A parameter that the run lacks is inactive."""
    with suppress(TypeError, ValueError):
        codes = space.some_codes_of({k: v for k, v in params.items() if k in space.parameters})
        return space.point_of(tuple(map(codes.get, range(space.dimension))))
    return None


def _common_step(overview: Overview) -> float | None:
    """The last one that nearly all runs have reached. None if nearly all have a score. Otherwise
    the scores are those of the survivors, and cannot show what makes a run poor."""
    ends = sorted(trial.reports[-1][0] for trial in overview.stopped if trial.reports)
    few = int(FEW_STOPPED * (len(ends) + len(overview.scored)))
    return ends[few] if few < len(ends) else None


def _reports_at(overview: Overview, step: float) -> Sequence[Sample]:
    """Each run's last one up to that step, on the typical worker and at the current level."""
    measure, order = overview.measures[0], overview.order
    doubted = {s.trial_id for s in overview.suspects if s.step in (None, step)}
    doubted.update(overview.doubted(measure))
    shifts = [shift for shift in overview.shifts if shift.measure in (None, measure.name)]
    runs = [
        trial
        for trial in (*overview.scored, *overview.stopped)
        if trial.reports and trial.reports[0][0] <= step and trial.id not in doubted
    ]
    samples = []
    for trial in runs[:: len(runs) // MOST_RUNS + 1]:
        score = next(report for at, report in reversed(trial.reports) if at <= step)
        score += sum(shift.size for shift in shifts if order[shift.trial_id] > order[trial.id])
        worker = overview.workers.get(trial.worker or "")
        samples.append(Sample(trial.id, trial.params, score - (worker.offset if worker else 0)))
    return samples
