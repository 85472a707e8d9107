"""What a tuner hands back. Each is a snapshot: changing it does not change the study."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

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
    "stale",
]
CONFIRMING_SCORES = 3  # agreeing ones, that confirm a configuration
UNKNOWN_INTERVAL = (-math.inf, math.inf)
LONGEST_ERROR = 4000  # characters of a failure that `optimize` keeps and the service accepts


@dataclass(slots=True)
class Trial:
    """A trial is one run of a configuration.

    Attributes:
        id: Its number in the study, counted from 0.
        params: The values to run, by name. Inactive parameters are absent.
        seed: The seed to use for the training run. Each retest gets a new one.
        is_retest: Whether an earlier trial had the same params.
        state: One of "running", "complete", "stopped", "failed", "retracted" and "expired".
        score: The score that was told, or None unless the trial ran to its end. With several
            objectives, this is the first.
        worker: The name of the worker that ran it, if one was given.
        error: The reason why it failed, if that is known.
        key: The key that was given to `ask` or `add`.
        reports: The (step, score) pairs that `tell_step` was given. With several objectives, they
            are for the first.
        started: When it was asked for or added, in seconds since the epoch. Old studies have None.
        ended: When it was completed, stopped or failed, in seconds since the epoch.
        scores: Every measure by name, if the study names them or the trial was told a dict.
        curves: The (step, value) pairs of each measure by name, if the reports had several.
        cost: What the run cost, if that was told.
        stderr: The standard error of its score, if that was told.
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
    cost: float | None = field(default=None, repr=False)
    stderr: float | None = field(default=None, repr=False)


@dataclass(frozen=True, slots=True)
class Caveat:
    """A caveat is one of a recommendation's warnings, in a form that a program can test.

    Attributes:
        kind: One of "lower_bound", "upper_bound", "recent_change", "near_limit", "withheld",
            "disputed", "fixed_seed", "lone_peak", "shrunk", "no_gain", "against_direction",
            "all_equal", "failures" and "stale".
        text: The warning, as it appears in `warnings`.
        parameter: The name of the parameter, if the pick lies at one of its bounds.
    """

    kind: CaveatKind
    text: str
    parameter: str | None = None


@dataclass(frozen=True, slots=True)
class Recommendation:
    """A recommendation is the configuration to use, with the evidence for it.

    Attributes:
        params: The values by name. This configuration has been run.
        score: The estimate of its mean score, which is not the best score seen. It holds for a
            typical worker, and after any shift in the level of the scores.
        interval: A 90% interval for that mean. It is (-inf, inf) until something shows how noisy
            the scores are.
        n_scores: How many scores the configuration has.
        confirmed: Whether its retests agree. If the study has several workers, the retests must
            come from more than one.
        trial_ids: The ids of the trials that gave those scores.
        warnings: What you should know before you rely on it, in plain words.
        scores: The estimate of each objective and limited measure, if the study names them. `score`
            is the estimate of the first objective.
        intervals: A 90% interval for each of the `scores`.
        advice: How to confirm it, if it is not confirmed.
        caveats: The `warnings` again, each with its kind.
        gain: How much better `score` is than the baseline's estimate. A positive gain is an
            improvement in either direction. It is None until a `baseline` has a score.
        gain_interval: A 90% interval for the gain. If it holds 0, tuning has not been shown to
            help.
        remaining_gain: How much better the pick is expected to get from as many trials again, in
            the units of the score. It is a rough guide. It is None for a member of a front, and
            until a few scores differ.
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
    remaining_gain: float | None = field(default=None, compare=False)

    def renamed(self, names: Mapping[str, str]) -> Recommendation:
        """Return a copy in which some parameters have other names, also in the warnings.

        Args:
            names: A dict from each old name to the new one.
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
    """A suspect is a score that is probably false. `Tuner.retract` withdraws it.

    Attributes:
        trial_id: The id of the trial that has the score.
        score: The score that was told.
        expected: What an honest run would have scored, on that worker at that time.
        probability: The probability that the score is false. It is above 0.5.
        reason: Why the score is doubted, in plain words.
        step: The step of the report, if the suspect is not a trial's final score.
        measure: The name of the measure, if the study names them.
        kind: One of "too_good", "too_poor", "unreliable_worker", "outage" and "report". The last
            means a single report that sticks out of its curve. A suspect that an earlier release
            stored has None.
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
    """This is what the tuner has learnt about one named worker.

    Attributes:
        trust: The estimated share of its scores that are honest.
        n_scores: How many scores it has given.
        offset: How far its scores lie above those of a typical worker. The tuner corrects them by
            that much. It is 0 unless the evidence is clear.
        offsets: The offset in each measure that has one, if the study names them.
    """

    trust: float
    n_scores: int
    offset: float = 0.0
    offsets: dict[str, float] = field(default_factory=dict, hash=False)


@dataclass(frozen=True, slots=True)
class Shift:
    """A shift is a lasting change in the level of all scores.

    Attributes:
        trial_id: The id of the first trial at the new level, or at the start of a drift.
        size: How far the scores rose. For a drift, it is how far they have risen until now.
        measure: The name of the measure, if the study names them.
    """

    trial_id: int
    size: float
    measure: str | None = None


class Results(NamedTuple):
    """A study of any kind, as `learn_from` reads it."""

    name: str
    direction: Any
    limits: Any
    trials: list[Trial]

    @classmethod
    def of(cls, study: Any) -> Results:
        """Of a tuner, or of what can be read like one."""
        return cls(study.name, study.direction, study.limits, study.trials)


@dataclass(frozen=True, slots=True)
class Audit:
    """This is what `audit` found. Each trial id in it is a row of the table, counted from 0.

    Attributes:
        recommendation: The pick, as `Tuner.recommend` gives it. With several objectives, it is the
            first member of `front`.
        suspects: The scores that are probably false, as `Tuner.suspects` gives them.
        workers: What is known of each worker, as `Tuner.workers` gives it.
        shifts: The lasting changes in the level of the scores, as `Tuner.shifts` gives them.
        columns: How each column was read, in plain words.
        rows: How many rows are "scored", "failed" and "unfinished".
        warnings: The guesses that were made in reading, and the recommendation's own warnings.
        front: The Pareto front, as `Tuner.front` gives it.
    """

    recommendation: Recommendation
    suspects: list[Suspect]
    workers: dict[str, Worker]
    shifts: list[Shift]
    columns: dict[str, str]
    rows: dict[str, int]
    warnings: tuple[str, ...] = ()
    front: list[Recommendation] = field(default_factory=list)
    _results: Results | None = field(default=None, compare=False, repr=False)


class InfeasibleError(ValueError):
    """No configuration is believed to keep the limits.

    Attributes:
        nearest: The `Recommendation` that misses the limits by the least.
        misses: How far it misses them, in words.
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
