"""What a tuner hands back. Each is a snapshot: changing it does not change the study."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

State = Literal["running", "complete", "failed", "retracted", "expired"]
LONGEST_ERROR = 4000  # characters of a failure that `optimize` keeps and the service accepts


@dataclass(slots=True)
class Trial:
    id: int
    params: dict[str, Any]
    seed: int  # for the training run; a retest gets a fresh one
    is_retest: bool  # an earlier trial had the same params
    state: State = "running"
    score: float | None = None
    worker: str | None = None
    error: str | None = None  # why it failed, if known
    key: str | None = None  # as given to `ask` or `add`


@dataclass(frozen=True, slots=True)
class Recommendation:
    params: dict[str, Any]
    score: float  # the estimated mean score, not the best one seen
    interval: tuple[float, float]  # 90%, for that mean
    n_scores: int
    confirmed: bool  # retests agree, on more than one worker where there are several
    trial_ids: tuple[int, ...]  # the trials behind `n_scores`


@dataclass(frozen=True, slots=True)
class Suspect:
    trial_id: int
    score: float
    expected: float
    probability: float  # that the score is false
    reason: str


@dataclass(frozen=True, slots=True)
class Worker:
    trust: float  # the estimated share of its scores that are honest
    n_scores: int
