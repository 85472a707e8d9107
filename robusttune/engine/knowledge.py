"""What is known beforehand, as basis functions of the process that guides the search.

    f(x) = g(x) + Σ_j w_j b_j(x)        w_j ~ N(WEIGHT / J, WEIGHT_SD² / J)

g is the study's own process. Each of the J columns b_j is the surface of an earlier study, or a
bump around a guess. The weights are learnt from today's scores, so a column that misleads fades.
Only the value of a new point uses the columns: the answer rests on today's scores alone.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from robusttune.common.arrays import ROUNDING, Array, best_first, rank_correlation
from robusttune.engine.summaries import codes_in, space_of
from robusttune.engine.surrogate.fits import FRESH_FITS
from robusttune.engine.surrogate.kernel import Embedding, fit_kernel, prior_kernel
from robusttune.engine.surrogate.model import Model
from robusttune.engine.surrogate.process import Normal, Process
from robusttune.measures import Measure
from robusttune.parameters import Categorical, Parameter
from robusttune.sources import Source, plain
from robusttune.space import INACTIVE, Codes, Space

WEIGHT, WEIGHT_SD = 0.7, 0.5  # of all columns together
BUMP, BUMP_WIDTH = 2.0, 0.15  # in rewards; and in mean squared distance from the guess
GRID = 129  # points on an axis, between which it is mapped to a source's by interpolation
LEADERS = 10  # of each source, among which the first trials are chosen
MOST_STARTS = 4

Column = Callable[[Array], Array]


class Surface:
    """A source's expected reward at points of today's space. The parameters that today's space
    lacks are held at the source's best values, and a range ends where the source's did."""

    def __init__(self, source: Source, today: Space, sign: float) -> None:
        self.source, self._sign = source, sign
        choices = {
            name: list(map(plain, parameter.choices))
            for name, parameter in today.parameters.items()
            if isinstance(parameter, Categorical)
        }
        own = space_of(source.params, choices)
        points = np.array([own.point_of(codes_in(own, params)) for params in source.params])
        sites = Normal(np.array(source.rewards), np.array(source.variances))
        kernel = prior_kernel(Embedding(own))
        for _ in range(FRESH_FITS):
            kernel = fit_kernel(kernel, points, sites)
        self._kernel, self._best, self._scaled = kernel, points[0], kernel.scaled(points)
        self._process = Process(kernel.among(self._scaled), sites)
        axes = list(today.parameters)
        self._maps = {
            place: (axes.index(name), *_axis_map(today.parameters[name], parameter))
            for place, (name, parameter) in enumerate(own.parameters.items())
            if name in axes
        }

    def __call__(self, points: Array) -> Array:
        own = np.tile(self._best, (len(points), 1))
        for place, (axis, ours, theirs) in self._maps.items():
            own[:, place] = np.interp(points[:, axis], ours, theirs)
        own[own < 0] = INACTIVE
        cross = self._kernel.between(self._kernel.scaled(own), self._scaled)
        return self._sign * self._process.mean(cross)


class Knowledge:
    """`columns` has a list for each measure. `guess` has a code for each axis that is guessed."""

    def __init__(
        self,
        space: Space,
        measures: Sequence[Measure],
        sources: Sequence[Source],
        prior: Mapping[str, Any] | None,
    ) -> None:
        self._space, self.guess = space, space.nearest_codes(prior or {})
        self._objectives = sum(measure.is_objective for measure in measures)
        shared = [source for source in sources if source.names & space.parameters.keys()]
        self.surfaces = [
            [Surface(s, space, sign) for s in shared if (sign := sign_for(s, measures, place))]
            for place in range(len(measures))
        ]
        self.columns: list[list[Column]] = [
            [*surfaces, *[self._bump] * bool(self.guess and measure.is_objective)]
            for surfaces, measure in zip(self.surfaces, measures, strict=True)
        ]

    @cached_property
    def leaders(self) -> list[dict[int, float]]:
        """List the sources' best configurations, as codes by axis. The best for all sources
        together comes first, and then each one's own, as far as the others agree."""
        surfaces = [surface for own in self.surfaces[: self._objectives] for surface in own]
        pool = [
            self._space.nearest_codes(params)
            for surface in surfaces
            for params in surface.source.params[:LEADERS]
        ]
        if not (pool := list({repr(codes): codes for codes in pool if codes}.values())):
            return []
        points = np.array([self._space.point_of(self._centred(codes)) for codes in pool])
        rewards, chosen = np.array([surface(points) for surface in surfaces]), list[int]()
        for turn in range(min(MOST_STARTS, len(pool))):
            own = rewards[(turn - 1) * len(rewards) // (MOST_STARTS - 1)] if turn else 0
            order = best_first(rewards.mean(axis=0) + own).tolist()
            chosen.append(next(place for place in order if place not in chosen))
        return [pool[place] for place in chosen]

    def _centred(self, known: Mapping[int, float]) -> Codes:
        return self._space.codes_at([0.5] * self._space.dimension, known)

    def _bump(self, points: Array) -> Array:
        axes = list(self.guess)
        parameters = list(self._space.parameters.values())
        gaps = np.abs(points[:, axes] - [parameters[a]._position_of(self.guess[a]) for a in axes])
        gaps = np.where(self._space.unordered[axes], 0.5 * (gaps > ROUNDING), gaps)
        gaps *= points[:, axes] != INACTIVE
        return np.asarray(BUMP * np.exp(-np.square(gaps).mean(axis=1) / BUMP_WIDTH))


class Guide:
    """A model's process with these columns. It has also seen each `running` point score what the
    model predicts for it."""

    def __init__(self, model: Model, columns: Sequence[Column], running: Array) -> None:
        self._kernel, self._columns, self._centre = model.kernel, columns, np.zeros(len(columns))
        self._scaled, self._basis, sites = model.scaled, model.scaled[:, :0], model.sites
        if columns:
            values = self._at(model.scores.points)
            self._centre = values.mean(axis=0)
            self._basis = values - self._centre
            sites = Normal(sites.mean - self._expected(self._basis), sites.variance)
            self._condition(sites)
        else:
            self._process = model.process
        if len(running):
            basis = self._at(running)
            rest = self.at(running).mean - self._expected(basis)
            self._scaled = np.vstack([self._scaled, self._kernel.scaled(running)])
            self._basis = np.vstack([self._basis, basis])
            self._condition(Normal(*np.hstack([sites, (rest, 0 * rest + model.noise)])))

    def at(self, points: Array) -> Normal:
        """Predict the smooth part of the reward."""
        scaled = self._kernel.scaled(points)
        cross, prior = self._kernel.between(scaled, self._scaled), self._kernel.variances(scaled)
        if not self._columns:
            return self._process.at(cross, prior)
        basis = self._at(points)
        prior += self._variance * np.square(basis).sum(axis=1)
        mean, variance = self._process.at(cross + self._between(basis), prior)
        return Normal(mean + self._expected(basis), variance)

    @property
    def weights(self) -> Array:
        """Return the posterior mean of each column's weight."""
        return WEIGHT / len(self._columns) + self._process.mean(self._variance * self._basis.T)

    @property
    def _variance(self) -> float:
        return WEIGHT_SD**2 / max(len(self._columns), 1)

    def _at(self, points: Array) -> Array:
        values = np.array([column(points) for column in self._columns]).reshape(-1, len(points))
        return np.asarray(values.T - self._centre)

    def _expected(self, basis: Array) -> Array:
        return np.asarray(WEIGHT * basis.sum(axis=1) / max(len(self._columns), 1))

    def _between(self, basis: Array) -> Array:
        return np.asarray(self._variance * basis @ self._basis.T)

    def _condition(self, sites: Normal) -> None:
        self._process = Process(
            self._kernel.among(self._scaled) + self._between(self._basis), sites
        )


def sign_for(source: Source, measures: Sequence[Measure], place: int) -> float:
    """Return the factor on a source's rewards for today's measure at this place, or 0 if the source
    is of another measure.

    Measures match by name. Otherwise objectives match by their place, each in its own direction.
    """
    measure, names = measures[place], [measure.name for measure in measures]
    if source.measure not in names:
        return float(measure.is_objective and source.objective == place)
    if source.measure != measure.name:
        return 0
    return (
        1 if measure.is_objective and source.objective is not None else source.sign * measure.sign
    )


def worth_of(columns: Sequence[Column], model: Model) -> list[tuple[float, float]]:
    """For each column, return its posterior weight as a multiple of its prior one, and the
    correlation of its ranks with those of today's arms."""
    weights = Guide(model, columns, model.scores.points[:0]).weights * len(columns) / WEIGHT
    agreements = (rank_correlation(c(model.scores.points), model.sites.mean) for c in columns)
    return list(zip(weights.tolist(), agreements, strict=True))


def _axis_map(ours: Parameter, theirs: Parameter) -> tuple[Array, Array]:
    """Return positions on today's axis, and those of the same values on a source's."""
    count = int(ours._levels if isinstance(ours, Categorical) else GRID)
    levels = (
        np.linspace(0, 1, count) if math.isinf(ours._levels) else (np.arange(count) + 0.5) / count
    )
    pairs = {INACTIVE: INACTIVE}
    for code in map(ours._code_at, levels.tolist()):
        nearest = theirs._nearest_code(plain(ours._value_of(code)))
        pairs[ours._position_of(code)] = (
            INACTIVE if nearest is None else theirs._position_of(nearest)
        )
    return np.array(list(pairs)), np.array(list(pairs.values()))
