"""The user's current settings: when they are run, and what the pick gains over them.

A baseline that the space holds is an arm like any other. One outside it has no neighbours, so its
scores stay out of the model, and it cannot be the pick.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from robusttune.common.arrays import Array
from robusttune.engine.belief import Belief
from robusttune.engine.estimates import Estimate, estimate_of, gain_of
from robusttune.engine.observations import UNNAMED
from robusttune.engine.recommend import Ranking
from robusttune.engine.surrogate.kernel import Kernel
from robusttune.engine.surrogate.model import Model
from robusttune.settings import Settings
from robusttune.space import Codes
from robusttune.storage.history import AS_GIVEN, OUTSIDE, History, Record

MOST_RUNS, MOST_FAILURES = 5, 2
UNKNOWN = 9.0  # the prior variance of the reward of a configuration without neighbours


class Baseline:
    def __init__(self, settings: Settings, history: History) -> None:
        self._history, self._sign, self._params = history, settings.sign, settings.baseline
        # It is None if there is no baseline, or if it lacks a parameter that was added since.
        self.codes: Codes | None = None
        if self._params and not settings.space.lacking(self._params):
            self.codes = settings.space.codes_if_inside(self._params) or AS_GIVEN

    @property
    def config(self) -> int:
        return self._history.config_of(self.codes)

    def is_run_by(self, record: Record) -> bool:
        if self.codes == AS_GIVEN:
            return record.config == OUTSIDE and self._history.params_of(record) == self._params
        return record.config == self.config != OUTSIDE

    @property
    def runs(self) -> dict[int, Record]:
        """Return its runs by trial, without those that will never have a result."""
        records = enumerate(self._history.records if self.codes is not None else ())
        void = "retracted", "expired"
        return {n: r for n, r in records if r.state not in void and self.is_run_by(r)}

    @property
    def has_only_failed(self) -> bool:
        return {record.state for record in self.runs.values()} - {"running"} == {"failed"}

    def is_retest_due(self, ranking: Ranking) -> bool:
        """The baseline runs again whenever the study has doubled, but only once if it fails."""
        belief, runs = ranking.belief, self.runs.values()
        is_settled = ranking.is_settled[belief.scores.configs == self.config].any()
        is_settled |= belief.scores.is_exact and len(runs) > 1
        if not runs or is_settled or any(record.state == "running" for record in runs):
            return False
        most = MOST_FAILURES if self.has_only_failed else MOST_RUNS
        return len(runs) + 1 <= min(math.log2(len(belief.fits[0].log) / 2), most)

    def gain(self, belief: Belief, arm: int) -> Estimate | None:
        """Return this arm's gain in the first objective, or None until the baseline has a score."""
        model = belief.model_for(arm)
        if self.codes == AS_GIVEN:
            theirs = self._estimate_apart(belief)
            return gain_of(estimate_of(model, arm), theirs) if theirs else None
        (own,) = np.nonzero(belief.scores.configs == self.config)
        if not len(own):
            return None
        if own[0] == arm:
            return Estimate(0.0, 0.0, 0.0)
        return gain_of(estimate_of(model, arm), estimate_of(model, int(own[0])))

    def _estimate_apart(self, belief: Belief) -> Estimate | None:
        """Estimate a baseline outside the space, as one more arm that shares only the noise and the
        rate of lies with the others."""
        runs = {n: record for n, record in self.runs.items() if record.state == "complete"}
        values = self._sign * np.array([record.score for record in runs.values()], dtype=float)
        errors = np.array([record.stderr for record in runs.values()], dtype=float)
        counted = np.ones(len(runs), dtype=bool)
        for fit in (belief.first_fits[0], *belief.fits[:1] * bool(belief.curves)):
            rows = np.sort(fit.log.trials).searchsorted(list(runs))
            names = (fit.log.worker_names.get(record.worker, -1) for record in runs.values())
            values -= fit.levels.at(rows, np.fromiter(names, np.intp))
            counted &= fit.levels.counts(rows)
        if not (count := int(counted.sum())):
            return None
        model, scores = belief.models[0], belief.scores
        scores = replace(
            scores,
            rows=np.append(scores.rows, [scores.rows.max()] * count),
            values=np.append(scores.values, values[counted]),
            errors=np.append(scores.errors, errors[counted]),
            workers=np.append(scores.workers, [UNNAMED] * count),
            arms=np.append(scores.arms, [len(scores.configs)] * count),
            configs=np.append(scores.configs, OUTSIDE),
            points=np.vstack([scores.points, scores.points[:1]]),
            merged_precisions=np.append(scores.merged_precisions, 0),
            merged_values=np.append(scores.merged_values, 0),
        )
        own = model.kernel
        kernel = LastApart(own.embedding, own.lengths, own.log_ratios, own.signal, own.nugget)
        apart = Model(scores, kernel, model.trust, warp=model.fixed_warp)
        return estimate_of(apart, len(scores.configs) - 1)


class LastApart(Kernel):
    """The last arm is independent of all the others."""

    def among(self, scaled: Array) -> Array:
        covariance = super().among(scaled)
        covariance[-1] = covariance[:, -1] = 0
        covariance[-1, -1] = UNKNOWN
        return covariance
