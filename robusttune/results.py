"""What a tuner hands back. Each is a snapshot: changing it does not change the study."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from robusttune.common import notebook
from robusttune.common.pickles import fill_in_old_pickles

State = Literal["running", "complete", "stopped", "failed", "retracted", "expired"]
SuspectKind = Literal["too_good", "too_poor", "unreliable_worker", "outage", "report"]
CaveatKind = Literal[
    "lower_bound",
    "upper_bound",
    "recent_change",
    "near_limit",
    "withheld",
    "disputed",
    "fixed_seed",
    "lone_peak",
    "shrunk",
    "no_gain",
    "against_direction",
    "all_equal",
    "failures",
]
CONFIRMING_SCORES = 3  # agreeing ones, that confirm a configuration
UNKNOWN_INTERVAL = (-math.inf, math.inf)
LONGEST_ERROR = 4000  # characters of a failure that `optimize` keeps and the service accepts


@dataclass(slots=True)
class Trial:
    """One run of a configuration.

    Attributes:
        id: Its number in the study, from 0.
        params: The values to run, by name. Inactive parameters are absent.
        seed: For the training run. A retest gets a fresh one, so use it.
        is_retest: Whether an earlier trial had the same params.
        state: "running", "complete", "stopped", "failed", "retracted" or "expired".
        score: As it was told; None unless it ran to its end. Of several, the first objective's.
        worker: Who ran it, if named.
        error: Why it failed, if known.
        key: As given to `ask` or `add`.
        reports: What `tell_step` was given, as (step, score). Of several, the first objective's.
        started: When it was asked for or added, in seconds since the epoch; None in old studies.
        ended: Likewise, when it was complete, stopped or failed.
        scores: Every measure by name, in a study that names them or if it was told a dict.
        curves: Where reports had several measures: each one's (step, value) pairs, by name.
    """

    id: int
    params: dict[str, Any]
    seed: int
    is_retest: bool
    state: State = "running"
    score: float | None = None
    worker: str | None = None
    error: str | None = None
    key: str | None = None
    reports: tuple[tuple[float, ...], ...] = field(default=(), repr=False)
    started: float | None = field(default=None, compare=False, repr=False)
    ended: float | None = field(default=None, compare=False, repr=False)
    scores: dict[str, float | None] = field(default_factory=dict)
    curves: dict[str, tuple[tuple[float, ...], ...]] = field(default_factory=dict, repr=False)


@dataclass(frozen=True, slots=True)
class Caveat:
    """One of a recommendation's warnings, as data.

    Attributes:
        kind: "lower_bound", "upper_bound", "recent_change", "near_limit", "withheld", "disputed",
            "fixed_seed", "lone_peak", "shrunk", "no_gain", "against_direction", "all_equal" or
            "failures".
        text: As in `warnings`.
        parameter: The one whose bound the pick presses on.
    """

    kind: CaveatKind
    text: str
    parameter: str | None = None


@dataclass(frozen=True, slots=True)
class Recommendation:
    """The configuration to use, and the evidence for it.

    Attributes:
        params: A configuration that was run.
        score: Its estimated mean score, not the best one seen: on the typical worker, at the
            current level.
        interval: 90%, for that mean. It is (-inf, inf) while nothing shows how noisy scores are.
        n_scores: How many scores it has.
        confirmed: Whether retests agree, on more than one worker where there are several.
        trial_ids: The trials behind `n_scores`.
        warnings: What to know before relying on it, in plain words.
        scores: In a study that names its measures, the estimate of each objective and limited
            measure. `score` is the first objective's.
        intervals: Likewise.
        advice: How to confirm it, if it is not confirmed.
        caveats: The `warnings`, each with its kind.
        gain: How much better `score` is than the baseline's estimate, in either direction. None
            without a `baseline`, or while that has no score.
        gain_interval: 90%, for the gain. If it holds 0, tuning has not been shown to help.
    """

    params: dict[str, Any]
    score: float
    interval: tuple[float, float]
    n_scores: int
    confirmed: bool
    trial_ids: tuple[int, ...]
    warnings: tuple[str, ...] = ()
    scores: dict[str, float] = field(default_factory=dict)
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    advice: str = field(default="", compare=False)
    caveats: tuple[Caveat, ...] = field(default=(), compare=False, repr=False)
    gain: float | None = None
    gain_interval: tuple[float, float] | None = None

    def renamed(self, names: Mapping[str, str]) -> Recommendation:
        """With other names for some parameters, in its warnings too.

        Args:
            names: The new name by the old one.
        """
        caveats = tuple(
            bound_caveat(c.kind, names[c.parameter]) if c.parameter and c.parameter in names else c
            for c in self.caveats
        )
        return replace(
            self,
            params={names.get(name, name): value for name, value in self.params.items()},
            warnings=tuple(caveat.text for caveat in caveats) or self.warnings,
            caveats=caveats,
        )

    def _repr_html_(self) -> str:
        return notebook.recommendation(self)


@dataclass(frozen=True, slots=True)
class Suspect:
    """A score that is probably false. `Tuner.retract` withdraws it.

    Attributes:
        trial_id: The trial that has it.
        score: As it was told.
        expected: What an honest run would have scored, on that worker at that time.
        probability: That the score is false; above 0.5.
        reason: In plain words.
        step: That of the report, if the suspect is no trial's final score.
        measure: Its name, in a study that names them.
        kind: "too_good", "too_poor", "unreliable_worker", "outage", or "report" for a single
            report that sticks out of its curve. None if it comes from an earlier release.
    """

    trial_id: int
    score: float
    expected: float
    probability: float
    reason: str
    step: float | None = None
    measure: str | None = None
    kind: SuspectKind | None = field(default=None, compare=False)


@dataclass(frozen=True, slots=True)
class Worker:
    """The record of one named worker.

    Attributes:
        trust: The estimated share of its scores that are honest.
        n_scores: How many it gave.
        offset: How far it reads above the typical worker, in score units. Its scores are
            corrected by that much. It is 0 unless the evidence is clear.
        offsets: The same for each measure that has one, in a study that names them.
    """

    trust: float
    n_scores: int
    offset: float = 0.0
    offsets: dict[str, float] = field(default_factory=dict, hash=False)


@dataclass(frozen=True, slots=True)
class Shift:
    """A lasting change in the level of all scores.

    Attributes:
        trial_id: The first trial at the new level, or the start of a drift.
        size: How far scores rose, in score units; for a drift, so far.
        measure: Its name, in a study that names them.
    """

    trial_id: int
    size: float
    measure: str | None = None


@dataclass(frozen=True, slots=True)
class Audit:
    """What `audit` found. Every trial id is a row of the table, from 0.

    Attributes:
        recommendation: As from `Tuner.recommend`; likewise `suspects`, `workers` and `shifts`.
        columns: How each column was read, in plain words.
        rows: How many are "scored", "failed" and "unfinished".
        warnings: Where the reading is a guess, and the recommendation's own.
        front: As from `Tuner.front`. With several objectives, `recommendation` is its first.
    """

    recommendation: Recommendation
    suspects: list[Suspect]
    workers: dict[str, Worker]
    shifts: list[Shift]
    columns: dict[str, str]
    rows: dict[str, int]
    warnings: tuple[str, ...] = ()
    front: list[Recommendation] = field(default_factory=list)


class InfeasibleError(ValueError):
    """No configuration is believed to keep the limits.

    Attributes:
        nearest: The `Recommendation` that misses them by the least.
        misses: By how much, in words.
    """

    def __init__(self, nearest: Recommendation, misses: str) -> None:
        super().__init__(nearest, misses)
        self.nearest, self.misses = nearest, misses

    def __str__(self) -> str:
        return (
            "no configuration is believed to keep the limits; the nearest is "
            f"{self.nearest.params}, with {self.misses}"
        )


def bound_caveat(kind: CaveatKind, parameter: str) -> Caveat:
    side = "lower" if kind == "lower_bound" else "upper"
    text = (
        f"The pick presses on the {side} bound of {parameter!r}: scores still improve towards it, "
        "so a wider range may do better."
    )
    return Caveat(kind, text, parameter)


def as_trial_id(trial: Any) -> int:
    if type(trial) is int:
        return trial
    if isinstance(trial, Trial):
        return trial.id
    if isinstance(trial, bool) or not isinstance(trial, numbers.Integral):
        raise TypeError(f"expected a Trial or its id, not {trial!r:.60}")
    return int(trial)


fill_in_old_pickles(Trial, Caveat, Recommendation, Suspect, Worker, Shift, Audit)
