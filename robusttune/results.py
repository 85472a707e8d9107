"""What a tuner hands back. Each is a snapshot: changing it does not change the study."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from typing import Any, Literal

State = Literal["running", "complete", "failed", "retracted", "expired"]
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
        state: "running", "complete", "failed", "retracted" or "expired".
        score: As it was told; None if it failed or is open.
        worker: Who ran it, if named.
        error: Why it failed, if known.
        key: As given to `ask` or `add`.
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
    """

    params: dict[str, Any]
    score: float
    interval: tuple[float, float]
    n_scores: int
    confirmed: bool
    trial_ids: tuple[int, ...]
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Suspect:
    """A score that is probably false. `Tuner.retract` withdraws it.

    Attributes:
        trial_id: The trial that has it.
        score: As it was told.
        expected: What an honest run would have scored, on that worker at that time.
        probability: That the score is false; above 0.5.
        reason: In plain words.
    """

    trial_id: int
    score: float
    expected: float
    probability: float
    reason: str


@dataclass(frozen=True, slots=True)
class Worker:
    """The record of one named worker.

    Attributes:
        trust: The estimated share of its scores that are honest.
        n_scores: How many it gave.
        offset: How far it reads above the typical worker, in score units. Its scores are
            corrected by that much. It is 0 unless the evidence is clear.
    """

    trust: float
    n_scores: int
    offset: float = 0.0


@dataclass(frozen=True, slots=True)
class Shift:
    """A lasting change in the level of all scores.

    Attributes:
        trial_id: The first trial at the new level, or the start of a drift.
        size: How far scores rose, in score units; for a drift, so far.
    """

    trial_id: int
    size: float


@dataclass(frozen=True, slots=True)
class Audit:
    """What `audit` found. Every trial id is a row of the table, from 0.

    Attributes:
        recommendation: As from `Tuner.recommend`; likewise `suspects`, `workers` and `shifts`.
        columns: How each column was read, in plain words.
        rows: How many are "scored", "failed" and "unfinished".
        warnings: Where the reading is a guess, and the recommendation's own.
    """

    recommendation: Recommendation
    suspects: list[Suspect]
    workers: dict[str, Worker]
    shifts: list[Shift]
    columns: dict[str, str]
    rows: dict[str, int]
    warnings: tuple[str, ...] = ()


def _restore(result: Any, state: list[Any]) -> None:
    """A pickle from an earlier release lacks the later fields, which take their defaults."""
    known = fields(result)
    values = [*state, *(field.default for field in known[len(state) :])]
    for field, value in zip(known, values, strict=True):
        object.__setattr__(result, field.name, value)


# Set afterwards, since `dataclass` replaces a class's own in Python before 3.11.4.
Recommendation.__setstate__ = Worker.__setstate__ = _restore  # type: ignore[attr-defined]
