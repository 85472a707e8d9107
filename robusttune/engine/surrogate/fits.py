"""The model for a study's scores, as a function of those scores alone.

The kernel and the levels are refitted only at fixed history lengths, and each fit depends only on
the scores up to that length. So a reopened study has the very model that an unbroken one has.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from robusttune.common.arrays import Indices
from robusttune.engine.observations import ScoreLog, Scores
from robusttune.engine.surrogate.changes import revise
from robusttune.engine.surrogate.inducing import INDUCING, condensed
from robusttune.engine.surrogate.kernel import Embedding, prior_kernel
from robusttune.engine.surrogate.levels import Levels
from robusttune.engine.surrogate.model import Model, Trust
from robusttune.engine.surrogate.repeats import control_rows
from robusttune.space import Space

SHORTEST_STRIDE = 3  # scores from one fit to the next
GROWTH = 0.15  # of the history, from one fit of the main line to the next
LONG, LONG_GROWTH = 500, 0.5  # from so many scores on, since a reopened study repeats those fits
RECENT = 50  # scores. The last fit is never older: if need be, it branches off the main line
SAMPLED = 150  # of the older scores in a long history, for the levels
FRESH_FITS = 2  # of a kernel that starts from the prior
CHUNK = 10_000  # scores that are judged together; bounds the memory


@dataclass(frozen=True)
class Fit:
    """A model of the first `size` scores of a log, with the levels that it removes from them."""

    log: ScoreLog
    size: int
    levels: Levels
    model: Model
    origin: Fit | None = None  # the last fit, if this one only adds the scores since

    @cached_property
    def complete(self) -> Fit:
        """Return this fit with every score in it. The next fit needs only the levels and the kernel
        of a sample, so a reopened study does this once."""
        model, rows = self.model, self.counted_rows
        if model.fixed_warp or len(model.scores.rows) == len(rows):
            return replace(self)
        scores = self.scores(rows)
        for _ in range(2):  # The second time, the guide has seen every score.
            model = condensed(scores, model).refitted()
        return replace(self, model=model)

    @cached_property
    def level(self) -> float:
        """Return what the typical worker would add to a levelled score in the next run."""
        if not self.levels.terms:
            return 0.0
        in_time = self.levels.at(np.array([self.size]), np.array([-1]))
        return float(in_time[0]) + self._typical_offset

    @property
    def offsets(self) -> dict[int, float]:
        """Return each worker's offset against the typical worker, by number."""
        return {worker: size - self._typical_offset for worker, size in self._offsets.items()}

    @property
    def counted_rows(self) -> Indices:
        return np.flatnonzero(self.levels.counts(np.arange(self.size)))

    def scores(self, rows: Indices) -> Scores:
        """Return the scores of these rows, with the levels removed."""
        return self.levels.removed_from(self.log.select(rows))

    @cached_property
    def trust(self) -> Trust:
        """Return the trust in every row, also in the scores that the model has merged."""
        trust = Trust.unknown(self.size)
        if self.origin:
            trust.put(np.arange(self.origin.size), self.origin.trust)
        elif self.model.fixed_warp:
            for scores in self._in_chunks():
                trust.put(scores.rows, self.model.trust_in(scores))
        trust.put(self.model.scores.rows, self.model.trust)
        return trust

    def _in_chunks(self) -> Iterator[Scores]:
        """Yield all the scores that count, with repeats in the same chunk."""
        rows = self.counted_rows
        order = rows[np.argsort(np.array(self.log.configs)[rows], kind="stable")]
        parts = np.array_split(order, 1 + len(rows) // CHUNK)
        return (self.scores(np.sort(part)) for part in parts)

    @cached_property
    def _offsets(self) -> dict[int, float]:
        sizes = {term.at: term.size for term in self.levels.offsets}
        present = set(self.log.workers[self.levels.first_row : self.size]) if sizes else ()
        return {worker: sizes.get(worker, 0.0) for worker in present}

    @cached_property
    def _typical_offset(self) -> float:
        return float(np.median(list(self._offsets.values()))) if self._offsets else 0.0


class Fits:
    """Follows a log as it grows.

    `stepwise` suits a search, which wants the model after every score: each score then costs one
    pass from the model before. Otherwise the scores since the last fit come in one go.
    """

    def __init__(self, space: Space, log: ScoreLog, stepwise: bool) -> None:
        self.log = log
        self._stepwise, self._prior = stepwise, prior_kernel(Embedding(space))
        self._fits: dict[int, Fit] = {}
        self._latest: tuple[int, Model] | None = None

    def retract(self, trial: int, is_blamed: bool) -> None:
        """If its worker `is_blamed`, that bears on the earlier scores too."""
        self._forget(self.log.remove(trial) * (not is_blamed))

    def note_error(self, trial: int, error: float) -> None:
        """Set the standard error of a score, which is mostly the latest one."""
        row = len(self.log) - 1 if self.log.trials[-1] == trial else self.log.trials.index(trial)
        self.log.errors[row] = error
        self._forget(row)

    def _forget(self, row: int) -> None:
        """Drop all that depends on this row."""
        self._fits = {size: fit for size, fit in self._fits.items() if size <= row}
        self._latest = self._latest if self._latest and self._latest[0] <= row else None

    def last_fit(self) -> Fit:
        sizes = line_to(len(self.log))
        start = max((place for place, size in enumerate(sizes) if size in self._fits), default=-1)
        fit = self._fits.get(sizes[start])
        for size in sizes[start + 1 :]:
            is_branch = size not in line_to(2 * size)
            fit = self._fits[size] = self._fit_after(fit, size, is_branch)
            self._fits = {kept: self._fits[kept] for kept in sizes[-2:] if kept in self._fits}
        assert fit
        return fit.complete

    def current(self, revised: bool) -> Fit:
        """Return the fit with every score. If `revised`, the latest changes are judged too."""
        size, fit = len(self.log), self.last_fit()
        reached, model = self._latest or (0, fit.model)
        if reached <= fit.size or not (self._stepwise or reached == size):
            reached, model = fit.size, fit.model
        while reached < size:
            rows = np.arange(reached, reached + 1 if self._stepwise else size)
            model = self._extended(model, fit.levels, rows, 1 if self._stepwise else 3)
            reached += len(rows)
        self._latest = size, model
        if revised and size > fit.size:
            sample = self._sampled(fit.levels, size, model) if model.fixed_warp else model
            anew = self._revised(size, fit.levels, sample)
            if _in_time(anew.levels) != _in_time(fit.levels):
                return anew.complete
        return replace(fit, size=size, model=model, origin=fit)

    def _extended(self, model: Model, levels: Levels, rows: Indices, passes: int) -> Model:
        scores = self.log.select(np.append(model.scores.rows, rows), model.scores)
        scores = levels.removed_from(scores)
        return Model(scores, model.kernel, model.trust, passes=passes, warp=model.fixed_warp)

    def _sampled(self, levels: Levels, size: int, like: Model) -> Model:
        rows = sample_of(np.flatnonzero(levels.counts(np.arange(size))))
        return Model(levels.removed_from(self.log.select(rows)), like.kernel)

    def _fit_after(self, earlier: Fit | None, size: int, is_branch: bool) -> Fit:
        """The levels come from a model that, in a long history, has a sample of the scores."""
        if earlier is None:
            first = Model(self.log.select(np.arange(size)), self._prior)
            return Fit(self.log, size, Levels(), first)
        levels, before, added = earlier.levels, earlier.model, np.arange(earlier.size, size)
        count = len(earlier.counted_rows) + len(added)
        if count <= SAMPLED + RECENT and not before.fixed_warp:
            model = self._extended(before, levels, added, 2).refitted()
        else:
            model = self._sampled(levels, size, before)
            # A sample's kernel changes slowly, and the complete model has its own.
            if size < 2 * SAMPLED or size.bit_length() > earlier.size.bit_length():
                model = model.refitted()
        fit = self._revised(size, levels, model)
        if is_branch and fit.levels == levels and (whole := earlier.complete.model).fixed_warp:
            told = self.log.select(np.append(whole.scores.rows, added), whole.scores)
            return replace(fit, model=condensed(levels.removed_from(told), whole).refitted())
        return fit

    def _revised(self, size: int, levels: Levels, model: Model) -> Fit:
        """The last move and the last outage may be taken back, so the scores that they leave out
        are judged too."""
        rows, every = model.scores.rows, np.arange(size)
        before = replace(levels, moves=levels.moves[:-1], outages=levels.outages[:-1])
        if len(past := every[before.counts(every) & ~levels.counts(every)]):
            controls = np.intersect1d(control_rows(self.log), past)
            rows = np.union1d(rows, np.append(sample_of(past), controls))
        return Fit(self.log, size, *revise(self.log.select(rows), levels, model))


class Refits:
    """Fits a `log` whose scores all change with each new one, with the first log's kernel."""

    def __init__(self, space: Space, log: ScoreLog) -> None:
        self.log = log
        self._fit = Fit(log, len(log), Levels(), _fresh(space, log.select(np.arange(len(log)))))

    def last_fit(self) -> Fit:
        return self._fit

    def current(self, revised: bool) -> Fit:
        fit, size = self._fit, len(self.log)
        model = Model(self.log.select(np.arange(size)), fit.model.kernel, fit.model.trust)
        return Fit(self.log, size, Levels(), model, origin=fit)


def fitted_at_once(space: Space, log: ScoreLog) -> Model:
    """Fit a log that will not grow. It takes a few fits, however long the log is."""
    rows = np.arange(len(log))
    model = _fresh(space, log.select(sample_of(rows)))
    return condensed(log.select(rows), model) if len(rows) > INDUCING else model


def _fresh(space: Space, scores: Scores) -> Model:
    model = Model(scores, prior_kernel(Embedding(space)))
    for _ in range(FRESH_FITS):
        model = model.refitted()
    return model


def _in_time(levels: Levels) -> tuple[int, ...]:
    return len(levels.terms) - len(levels.offsets), len(levels.moves), len(levels.outages)


def sample_of(rows: Indices) -> Indices:
    """Choose the latest rows and a random sample of the others, blind to their scores."""
    if len(rows) <= SAMPLED + RECENT:
        return rows
    # Not a fixed stride, which could fall in step with the workers' turns.
    chosen = np.random.default_rng(rows[-1]).choice(len(rows) - RECENT, SAMPLED, replace=False)
    return np.append(rows[np.sort(chosen)], rows[-RECENT:])


def next_fit(size: int) -> int:
    """Return the history length of the next fit on the main line, which starts at 1."""
    return size + max(SHORTEST_STRIDE, int((GROWTH if size < LONG else LONG_GROWTH) * size))


def line_to(size: int) -> list[int]:
    """List the lengths of the fits that lead to the last one. Each starts from the one before."""
    sizes = [1]
    while (following := next_fit(sizes[-1])) <= size:
        sizes.append(following)
    branch = size - (size - sizes[-1]) % RECENT
    return sizes if branch == sizes[-1] else [*sizes, branch]
