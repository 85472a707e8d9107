"""Every score of a study judged, with the reason where it is doubted."""

from __future__ import annotations

import numpy as np

from robusttune.common.arrays import Indices
from robusttune.engine.observations import UNNAMED, ScoreLog
from robusttune.engine.surrogate.changes import counted_rows
from robusttune.engine.surrogate.corruption import worker_trust
from robusttune.engine.surrogate.fits import Fit
from robusttune.engine.surrogate.noise import settled_values
from robusttune.engine.surrogate.warp import ROUNDING
from robusttune.engine.surrogate.workers import WorkerWeights
from robusttune.results import IN_AN_OUTAGE, Suspect, Worker

CHUNK = 10_000  # scores judged together; bounds the memory
OUTAGE_MISFIT = 4.0  # the squared error, in variances, at which doubt is 1 - 1/e


class Doubts:
    """Scores from before the objective moved are not judged: nothing today speaks of them."""

    def __init__(self, log: ScoreLog, fit: Fit) -> None:
        self._trials, self._names = np.array(log.trials), list(log.worker_names)
        self._values, self._workers = np.array(log.values), np.array(log.workers)
        self._valid = ~np.isnan(self._values)
        configs, first = np.array(log.configs), fit.levels.first_row
        rows = counted_rows(first, len(log), fit.outages)
        counts = np.bincount(configs[rows][self._valid[rows]], minlength=configs.max() + 1)
        self._repeats, self._outages = counts[configs] - 1, fit.outages
        self._doubt, self._expected = np.zeros(len(log)), np.zeros(len(log))
        self._excess = np.zeros(len(log))
        # In order of configuration, so that repeats are judged together.
        order = rows[np.argsort(configs[rows], kind="stable")]
        for chunk in np.array_split(order, 1 + len(order) // CHUNK):
            self._judge(log, fit, np.sort(chunk))
        # An outage is no worker's fault.
        self._trust = worker_trust(self._workers[self._valid], 1 - self._doubt[self._valid])
        for outage in fit.outages:
            if outage.start >= first:
                self._judge_outage(log, fit, np.array(outage))

    def _judge_outage(self, log: ScoreLog, fit: Fit, rows: Indices) -> None:
        """Its ends are not sharp, so scores there that fit their predictions are let off."""
        model, scores = fit.model, fit.levels.removed_from(log.select(rows))
        mean, variance = np.array(model.predict(scores, leave_out=False))[:, scores.groups]
        self._excess[rows] = excess = model.warp.rewards(scores.values) - mean
        misfit = scores.valid * -np.expm1(
            -(excess**2) / (variance + model.kernel.noise) / OUTAGE_MISFIT
        )
        so_far, still_to_come = (np.maximum.accumulate(misfit[::way])[::way] for way in (1, -1))
        self._doubt[rows] = np.minimum(so_far, still_to_come)
        self._expected[rows] = model.warp.scores(mean) + fit.levels.at(rows, scores.workers)

    def _judge(self, log: ScoreLog, fit: Fit, rows: Indices) -> None:
        model, scores = fit.model, fit.levels.removed_from(log.select(rows))
        trust, rewards = model.judge(scores), model.warp.rewards(scores.values)
        exact = settled_values(scores, WorkerWeights(scores).weights)[scores.groups]
        open_ = np.isnan(exact)
        close = np.isclose(scores.values, exact, rtol=ROUNDING, atol=0)
        self._doubt[rows] = np.where(open_, 1 - trust.honest, ~close)
        # Rewards are bounded and scores are not, so a believed repeat is the better witness.
        believed = np.flatnonzero(scores.valid & (trust.honest > 0.5))
        believed = believed[np.argsort(-np.abs(rewards - trust.expected)[believed])]
        typical = model.warp.scores(scores.total(trust.expected) / scores.counts)
        typical[scores.groups[believed]] = scores.values[believed]  # the nearest one stays
        expected = np.where(open_, typical[scores.groups], exact)
        self._expected[rows] = expected + fit.levels.at(rows, scores.workers)
        self._excess[rows] = rewards - model.warp.rewards(expected)

    def workers(self, offsets: dict[int, float]) -> dict[str, Worker]:
        counts = np.bincount(self._workers[self._valid])
        return {
            name: Worker(float(self._trust[number]), int(counts[number]), offsets.get(number, 0.0))
            for number, name in enumerate(self._names[: len(counts)])
            if name is not None and counts[number]
        }

    def suspects(self, sign: float) -> list[Suspect]:
        rows = np.flatnonzero(self._valid & (self._doubt > 0.5))
        probability = np.round(self._doubt, 2)
        # Among equals, a flattering score is the worse one: it could have won.
        excess = self._excess[rows]
        rows = rows[np.lexsort((-np.abs(excess), excess < 0, -probability[rows]))]
        return [
            Suspect(
                trial_id=int(self._trials[row]),
                score=sign * float(self._values[row]),
                expected=sign * float(self._expected[row]),
                probability=float(probability[row]),
                reason=self._reason(row),
            )
            for row in rows.tolist()
        ]

    def _reason(self, row: int) -> str:
        for outage in self._outages:
            if row in outage:
                first, last = self._trials[[outage[0], outage[-1]]]
                return f"{IN_AN_OUTAGE}: trials {first} to {last} do not fit their configurations"
        worker, repeats = self._workers[row], self._repeats[row]
        against = "similar configurations suggest"
        if repeats:
            against = (
                f"the other {f'{repeats} scores' if repeats > 1 else 'score'} of its configuration"
            )
        better = self._values[row] > self._expected[row]
        reason = f"{'better' if better else 'worse'} than {against}"
        if worker != UNNAMED and self._trust[worker] < 0.5:
            return f"from unreliable worker {self._names[worker]}, and {reason}"
        return reason if better else f"unstable run (diverged, crashed or tampered with): {reason}"
