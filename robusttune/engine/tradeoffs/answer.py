"""What the user is told of a study with limits or several objectives."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from robusttune.common.blas import single_threaded
from robusttune.engine.answer.answer import Answer, Choice
from robusttune.engine.answer.interval import Estimate, interval_of
from robusttune.engine.surrogate.fits import Fits
from robusttune.engine.tradeoffs.standing import Belief, Standing
from robusttune.engine.tradeoffs.surfaces import Gauges

UNSURE = "It probably keeps the limits, but is too close to one to be sure. More trials will tell."


class JointAnswer:
    def __init__(self, fits: list[Fits], gauges: Gauges) -> None:
        with single_threaded():
            self.standing = Standing(gauges.read(revised=True))
        self.by_measure = [
            Answer(each, belief.gauge.measure.sign, belief.gauge.fit)
            for each, belief in zip(fits, self.standing.beliefs, strict=True)
        ]

    def choices(self) -> list[Choice]:
        """The front, from the best in the first objective on. Empty if none keeps the limits."""
        with single_threaded():
            groups = np.flatnonzero(self.standing.front)
            groups = groups[np.argsort(-self.standing.beliefs[0].values[groups], kind="stable")]
            return [self._choice(group) for group in groups.tolist()]

    def withheld(self) -> list[int]:
        """Configurations."""
        return list(self.standing.scores.configs[self.standing.withheld].tolist())

    def nearest(self) -> Choice:
        with single_threaded():
            return self._choice(self.standing.nearest)

    def leaders(self) -> list[int]:
        """Configurations: the front, or with one objective the best that keep the limits."""
        standing = self.standing
        order = np.lexsort((-standing.mean[0], -standing.log_keeps.round(), ~standing.front))
        if len(standing.objectives) > 1 and standing.front.any():
            order = np.random.default_rng(0).permutation(np.flatnonzero(standing.front))
        return list(standing.scores.configs[order[standing.believed[order]]].tolist())

    def runners_up(self, most: int) -> list[Choice]:
        """With one objective: the next after the pick, of those that keep the limits."""
        standing = self.standing
        groups = np.flatnonzero(standing.feasible & ~standing.front)
        groups = groups[np.argsort((standing.sd - standing.mean)[0, groups], kind="stable")]
        with single_threaded():
            return [self._choice(group)._replace(model=None) for group in groups[:most].tolist()]

    def _choice(self, group: int) -> Choice:
        standing = self.standing
        warnings = (*self._changes, *[UNSURE] * (not standing.is_sure[group]))
        return Choice(
            config=int(standing.scores.configs[group]),
            estimates=[_estimate(belief, group) for belief in standing.beliefs],
            is_confirmed=not (standing.missing_scores(group) or warnings),
            warnings=warnings,
            model=standing.beliefs[0].gauge.surface if len(standing.objectives) == 1 else None,
        )

    @cached_property
    def _changes(self) -> list[str]:
        return [
            f"{belief.gauge.measure.name}: {text}"
            for belief, answer in zip(self.standing.beliefs, self.by_measure, strict=True)
            for text in answer.warnings()
        ]


def _estimate(belief: Belief, group: int) -> Estimate:
    value = low = high = float(belief.values[group])
    if math.isnan(belief.exact[group]):
        low, high = interval_of(belief.gauge.surface, group)
    return Estimate(
        *(end + belief.gauge.level for end in (value, min(low, value), max(high, value)))
    )
