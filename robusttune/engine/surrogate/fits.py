"""The model for a study's scores, as a function of those scores alone.

The kernel and the levels are refitted only at fixed history lengths, and each fit depends only on
the scores up to that length. So a reopened study has the very model that an unbroken one has.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from robusttune.common.arrays import Indices
from robusttune.engine.observations import ScoreLog, Scores
from robusttune.engine.surrogate.changes import (
    control_rows,
    counted_rows,
    during,
    is_outage,
    is_steady,
    odd_runs,
    repeats_around,
    revise,
    unmoved,
)
from robusttune.engine.surrogate.corruption import Trust
from robusttune.engine.surrogate.inducing import condensed
from robusttune.engine.surrogate.kernel import Embedding, Kernel, prior_kernel
from robusttune.engine.surrogate.levels import LEVEL_SCORES, Levels
from robusttune.engine.surrogate.model import Model
from robusttune.engine.surrogate.regions import inner_kernel
from robusttune.engine.surrogate.tolerance import restarted
from robusttune.space import Space

GROWTH = 0.15  # of the history, from one fit of the main line to the next
LONG, LONG_GROWTH = 500, 0.5  # from so many scores on, since a reopened study repeats those fits
RECENT = 50  # trials. The last fit is never older: if need be, it branches off the main line
SHORTEST_STRIDE = 6  # scores from one fit to the next
SAMPLED = 150  # of the older scores in a long history, for the levels
FRESH_FITS = 2  # of a kernel that starts from the prior
CHUNK = 10_000  # scores that are judged together; bounds the memory


@dataclass(frozen=True)
class Fit:
    log: ScoreLog
    size: int  # of the log, when it was made
    levels: Levels
    model: Model
    outages: tuple[range, ...] = ()  # rows that the model leaves out
    origin: Fit | None = None  # the last fit, if this only adds the scores since

    @property
    def complete(self) -> Fit:
        """In which every score counts. The next fit needs only the levels and the kernel of a
        sample, so a reopened study does this once."""
        return self._condensed or self

    @cached_property
    def _condensed(self) -> Fit | None:
        model, rows = self.model, self.counted_rows
        if model.fixed_warp or len(model.scores.rows) == len(rows):
            return None
        scores = self.scores(rows)
        for _ in range(2):  # the second time, the guide has seen every score
            model = condensed(scores, model).refitted()
        return replace(self, model=model)

    @cached_property
    def inner_kernel(self) -> Kernel:
        return self.origin.inner_kernel if self.origin else inner_kernel(self.model)

    @cached_property
    def level(self) -> float:
        """What the typical worker adds to a levelled score, at the end."""
        if not self.levels.terms:
            return 0.0
        in_time = self.levels.at(np.array([self.size - 1]), np.array([-1]))
        return float(in_time[0]) + self._typical_offset

    @property
    def offsets(self) -> dict[int, float]:
        """By worker number, against the typical worker."""
        return {worker: size - self._typical_offset for worker, size in self._offsets.items()}

    @property
    def counted_rows(self) -> Indices:
        return counted_rows(self.levels.first_row, self.size, self.outages)

    def scores(self, rows: Indices) -> Scores:
        """Levelled."""
        return self.levels.removed_from(self.log.select(rows))

    def in_chunks(self) -> Iterator[Scores]:
        """All the scores that count, with repeats together."""
        rows = self.counted_rows
        order = rows[np.argsort(np.array(self.log.configs)[rows], kind="stable")]
        return (
            self.scores(np.sort(part)) for part in np.array_split(order, 1 + len(rows) // CHUNK)
        )

    @cached_property
    def trust(self) -> Trust:
        """By row, also of the scores that the model has merged."""
        trust = Trust.unknown(self.size)
        if self.origin:
            trust.put(np.arange(self.origin.size), self.origin.trust)
        elif self.model.fixed_warp:
            for scores in self.in_chunks():
                trust.put(scores.rows, self.model.judge(scores))
        trust.put(self.model.scores.rows, self.model.trust)
        return trust

    @cached_property
    def _offsets(self) -> dict[int, float]:
        sizes = {term.at: term.size for term in self.levels.offsets}
        present = set(self.log.workers[self.levels.first_row : self.size]) if sizes else ()
        return {worker: sizes.get(worker, 0.0) for worker in present}

    @cached_property
    def _typical_offset(self) -> float:
        return float(np.median(list(self._offsets.values()))) if self._offsets else 0.0


class Fits:
    """`stepwise` suits a search that wants the model after every score: each score then costs one
    pass from the model before. Otherwise the scores since the last fit come in one go."""

    def __init__(self, space: Space, log: ScoreLog, stepwise: bool) -> None:
        self.log = log
        self._stepwise, self._prior = stepwise, prior_kernel(Embedding(space))
        self._fits: dict[int, Fit] = {}
        self._latest: tuple[int, Model] | None = None

    def retract(self, trial: int) -> None:
        row = self.log.remove(trial)
        self._fits = {size: fit for size, fit in self._fits.items() if size <= row}
        self._latest = None

    def fit(self) -> Fit:
        """The last one."""
        sizes = _line_to(len(self.log))
        start = max((place for place, size in enumerate(sizes) if size in self._fits), default=-1)
        fit = self._fits.get(sizes[start])
        for size in sizes[start + 1 :]:
            branch = size not in _line_to(2 * size)
            fit = self._fits[size] = self._fit_after(fit, size, branch)
            self._fits = {kept: self._fits[kept] for kept in sizes[-2:] if kept in self._fits}
        assert fit
        return fit.complete

    def model(self) -> Model:
        size, fit = len(self.log), self.fit()
        reached, model = self._latest or (0, fit.model)
        if reached <= fit.size or not (self._stepwise or reached == size):
            reached, model = fit.size, fit.model
        while reached < size:
            rows = np.arange(reached, reached + 1 if self._stepwise else size)
            model = self._extended(model, fit.levels, rows, 1 if self._stepwise else 2)
            reached += len(rows)
        self._latest = size, model
        return model

    def current(self, revised: bool) -> Fit:
        """With every score. If `revised`, the changes of level since the last fit are judged."""
        size, fit, model = len(self.log), self.fit(), self.model()
        if revised and (size > fit.size or fit.levels.steps):
            rough = model
            if model.fixed_warp:
                told = self.log.select(_sample(fit.levels.first_row, size, fit.outages))
                rough = Model(fit.levels.removed_from(told), model.kernel)
            anew = self._revised(
                Fit(self.log, size, fit.levels, rough, fit.outages), for_good=False
            )
            recent = max(fit.levels.last_step + LEVEL_SCORES, fit.size - 2 * LEVEL_SCORES)
            is_refuted = len(anew.levels.steps) < len(fit.levels.steps)
            if anew.levels.last_step > recent or is_refuted or anew.outages != fit.outages:
                return anew.complete
        return replace(fit, size=size, model=model, origin=fit)

    def _extended(self, model: Model, levels: Levels, rows: Indices, passes: int) -> Model:
        scores = self.log.select(np.append(model.scores.rows, rows), model.scores)
        repeats = None if passes > 1 or scores.repeated[-len(rows) :].any() else model.repeats
        scores = levels.removed_from(scores)
        return Model(scores, model.kernel, model.trust, passes, model.fixed_warp, repeats=repeats)

    def _fit_after(self, earlier: Fit | None, size: int, branch: bool) -> Fit:
        """The levels come from a rough model; in a long history it has a sample of the scores."""
        if earlier is None:
            return Fit(
                self.log, size, Levels(), Model(self.log.select(np.arange(size)), self._prior)
            )
        levels, before, outages = earlier.levels, earlier.model, earlier.outages
        added, rows = np.arange(earlier.size, size), _sample(levels.first_row, size, outages)
        counted = counted_rows(levels.first_row, size, outages)
        if len(rows) == len(before.scores.rows) + len(added) == len(counted):
            rough = self._extended(before, levels, added, 2).refitted()
        else:
            rough = Model(levels.removed_from(self.log.select(rows)), before.kernel)
            # A sample's kernel changes slowly, and the complete model has its own.
            if size < 2 * SAMPLED or levels.steps or size.bit_length() > earlier.size.bit_length():
                rough = rough.refitted()
        rough = restarted(rough)
        if levels.moves:
            told = self.log.select(np.append(self._past(levels, outages), rows))
            levels, rough = unmoved(told, levels, rough)
        fit = self._revised(Fit(self.log, size, levels, rough, outages), for_good=True)
        as_before = fit.levels == earlier.levels and fit.outages == outages
        if branch and as_before and (before := earlier.complete.model).fixed_warp:
            told = self.log.select(np.append(before.scores.rows, added), before.scores)
            return replace(fit, model=condensed(fit.levels.removed_from(told), before).refitted())
        return fit

    def _past(self, levels: Levels, outages: tuple[range, ...]) -> Indices:
        """A sample of the rows before the last move, with the controls among them."""
        ordinary = control_rows(self.log)
        controls = ordinary[(ordinary < levels.first_row) & ~during(outages, ordinary)]
        return np.union1d(_sample(0, levels.first_row, outages), controls)

    def _revised(self, fit: Fit, for_good: bool) -> Fit:
        """With the best levels. Steps and moves that an outage explains are taken back."""
        told, steady = self.log.select(fit.model.scores.rows), is_steady(self.log, fit.size)
        levels, rough = revise(told, fit.levels, fit.model, steady)
        fit = replace(fit, levels=levels, model=rough)
        if not levels.steps:
            return fit
        rows = np.append(self._past(levels, fit.outages), rough.scores.rows)
        told = Levels(levels.offsets).removed_from(self.log.select(rows))
        for run in odd_runs(told, levels.steps):
            # Only one that has just ended may lack its controls: the search never saw any other.
            needs_controls = for_good or run.stop < fit.size - 2 * LEVEL_SCORES
            if needs_controls and not len(repeats_around(told, run)[0]):
                fit = replace(fit, levels=replace(levels, hinted=run.stop))  # controls will tell
            elif is_outage(told, run, rough.kernel, needs_controls):
                return self._without(fit, run)
        return fit

    def _without(self, fit: Fit, outage: range) -> Fit:
        levels, outages = fit.levels, (*fit.outages, outage)
        moves = tuple(move for move in levels.moves if move.at < outage.start - LEVEL_SCORES)
        levels = Levels(levels.offsets, moves)
        told = self.log.select(_sample(levels.first_row, fit.size, outages))
        rough = Model(levels.removed_from(told), fit.model.kernel).refitted()
        return Fit(self.log, fit.size, *revise(told, levels, rough), outages)


class Refits:
    """For a `log` whose scores all change with each new one. The kernel is the first log's."""

    def __init__(self, space: Space, log: ScoreLog) -> None:
        self.log, model = (
            log,
            Model(log.select(np.arange(len(log))), prior_kernel(Embedding(space))),
        )
        for _ in range(FRESH_FITS):
            model = model.refitted()
        self._fit = Fit(log, len(log), Levels(), model)

    def fit(self) -> Fit:
        return self._fit

    def current(self, revised: bool) -> Fit:
        fit, size = self._fit, len(self.log)
        model = Model(self.log.select(np.arange(size)), fit.model.kernel, fit.model.trust, 1)
        return Fit(self.log, size, Levels(), model, origin=fit)


def _sample(start: int, stop: int, outages: tuple[range, ...]) -> Indices:
    """The latest rows, and the others evenly; all, if there are few. Blind to the scores."""
    rows = counted_rows(start, stop, outages)
    if len(rows) <= SAMPLED + RECENT:
        return rows
    # Not a fixed stride, which could fall in step with the workers' turns.
    chosen = np.random.default_rng(stop).choice(len(rows) - RECENT, SAMPLED, replace=False)
    return np.append(rows[np.sort(chosen)], rows[-RECENT:])


def next_fit(size: int) -> int:
    """On the main line, which starts at 1."""
    return size + max(SHORTEST_STRIDE, int((GROWTH if size < LONG else LONG_GROWTH) * size))


@lru_cache(maxsize=16)  # asked for several times in each trial
def _line_to(size: int) -> list[int]:
    """The lengths of the fits that lead to the last one; each starts from the one before."""
    sizes = [1]
    while (following := next_fit(sizes[-1])) <= size:
        sizes.append(following)
    branch = size - (size - sizes[-1]) % RECENT
    return sizes if branch == sizes[-1] else [*sizes, branch]
