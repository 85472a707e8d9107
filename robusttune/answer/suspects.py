"""Every score of a study judged, with the reason where it is doubted."""

from __future__ import annotations

import numpy as np

from robusttune.arrays import Indices, Mask
from robusttune.model.determinism import settled_values
from robusttune.model.model import Model
from robusttune.model.scores import UNNAMED, ScoreLog
from robusttune.model.workers import worker_trust
from robusttune.results import Suspect, Worker

SUSPECT_ABOVE = 0.5
UNRELIABLE_BELOW = 0.5  # of a worker's trust, if others do clearly better
FLATTERING_ODDS = 2.0  # the search gives high scores the benefit of the doubt
CHUNK = 10_000  # scores judged together; bounds the memory
PASSES = 12
FALL_RATE, FALL_WEIGHT = 0.1, 2.0  # the prior for false poor scores, and its worth in retests
NEAR_FLOOR = 0.7  # in reward units
BROAD_SCORES = 16  # the first ones, before the search narrows
POOR_ODDS = 0.02  # honest noise has a longer tail on the poor side than the model gives it


class Audit:
    def __init__(self, log: ScoreLog, model: Model) -> None:
        self._trials, self._names = np.array(log.trials), list(log.worker_names)
        self._values, self._workers = np.array(log.values), np.array(log.workers)
        self._valid = ~np.isnan(self._values)
        configs = np.array(log.configs)
        self._repeats = (np.bincount(configs, self._valid)[configs] - 1).astype(int)
        self._doubt, self._expected, self._excess = np.empty((3, len(log)))
        self._blind = np.zeros(len(log), dtype=bool)
        # In order of configuration, so that repeats are judged together.
        for rows in np.array_split(np.argsort(configs, kind="stable"), 1 + len(log) // CHUNK):
            self._judge(log, model, np.sort(rows))
        self._trust = worker_trust(self._workers[self._valid], 1 - self._doubt[self._valid])
        scored = self._trust[np.unique(self._workers[self._valid])]
        self._unreliable = self._trust < min(UNRELIABLE_BELOW, 0.6 * scored.max(initial=0))
        self._allow_for_cliffs()

    def _judge(self, log: ScoreLog, model: Model, rows: Indices) -> None:
        scores = log.select(rows)
        verdict, jury = model.judge(scores, PASSES)
        expected = verdict.expected[scores.groups]
        exact = settled_values(scores, jury.voice)[scores.groups]
        open_ = np.isnan(exact)
        close = np.isclose(scores.values, exact, rtol=1e-6, atol=0)
        self._doubt[rows] = np.where(open_, 1 - verdict.trust, ~close)
        # Rewards stop at a floor and scores do not, so a believed repeat is the better witness.
        believed = np.flatnonzero(scores.valid & (verdict.trust > 0.75))
        believed = believed[np.argsort(-np.abs(jury.rewards - expected)[believed])]
        typical = model.scale.scores(verdict.expected)
        typical[scores.groups[believed]] = scores.values[believed]  # the nearest one stays
        self._expected[rows] = np.where(open_, typical[scores.groups], exact)
        self._excess[rows] = jury.rewards - np.where(open_, expected, model.scale.rewards(exact))
        near_floor = np.maximum(jury.rewards, expected) < model.scale.lowest + NEAR_FLOOR
        self._blind[rows] = open_ & near_floor

    def _allow_for_cliffs(self) -> None:
        """A lone bad score among good ones may be a cliff in the objective. Retests show how often
        scores really fall; lone falls beyond that rate are put down to cliffs."""
        believed = self._valid.copy()
        believed[believed] = ~self._unreliable[self._workers[believed]]
        poor, repeated = believed & (self._excess < 0), believed & (self._repeats > 0)
        far_below = self._far_below_all()
        odds = np.where(poor, np.where(far_below, 1, POOR_ODDS), FLATTERING_ODDS)[believed]
        self._doubt[believed] *= odds / (1 - (1 - odds) * self._doubt[believed])
        if poor.any():  # a run that beats most of a broad search has not crashed
            good = np.quantile(self._values[believed][:BROAD_SCORES], 0.5, method="higher")
            self._doubt[poor & (self._values > good)] *= SUSPECT_ABOVE
        # Where rewards meet their floor, a score and its expectation cannot be told apart.
        self._doubt[believed & self._blind] *= SUSPECT_ABOVE
        fell = poor & (self._doubt > SUSPECT_ABOVE)
        rate = ((fell & repeated).sum() + FALL_RATE * FALL_WEIGHT) / (repeated.sum() + FALL_WEIGHT)
        false_falls = rate * (believed & ~repeated).sum() + 0.6
        lone = poor & ~repeated & ~far_below
        self._doubt[lone] *= min(1, false_falls / max((fell & lone).sum(), 1))

    def _far_below_all(self) -> Mask:
        """No tail of honest noise explains a score this far below the broad search's range."""
        broad = self._values[self._valid][:BROAD_SCORES] / 4
        if not len(broad):
            return np.zeros(len(self._values), dtype=bool)
        low, high = np.quantile(broad, [0.1, 0.9], method="nearest")
        return np.asarray(self._values / 4 < low - (high - low))

    def workers(self) -> dict[str, Worker]:
        counts = np.bincount(self._workers[self._valid])
        return {
            name: Worker(float(self._trust[number]), int(counts[number]))
            for number, name in enumerate(self._names[: len(counts)])
            if name is not None and counts[number]
        }

    def suspects(self, sign: float) -> list[Suspect]:
        rows = np.flatnonzero(self._valid & (self._doubt > SUSPECT_ABOVE))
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
        worker, repeats = self._workers[row], self._repeats[row]
        against = "similar configurations suggest"
        if repeats:
            against = (
                f"the other {f'{repeats} scores' if repeats > 1 else 'score'} of its configuration"
            )
        better = self._values[row] > self._expected[row]
        reason = f"{'better' if better else 'worse'} than {against}"
        if worker != UNNAMED and self._unreliable[worker]:
            return f"from unreliable worker {self._names[worker]}, and {reason}"
        return reason if better else f"unstable run (diverged, crashed or tampered with): {reason}"
