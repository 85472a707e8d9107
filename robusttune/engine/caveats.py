"""The words of an answer's warnings."""

from __future__ import annotations

from robusttune.engine.estimates import Estimate
from robusttune.results import Caveat
from robusttune.storage.history import Record

NEAR_LIMIT = Caveat(
    "near_limit",
    "It probably keeps the limits, but is too close to one to be sure. More trials will tell.",
)
DISPUTED = Caveat(
    "disputed", "Retests trail every run that reached the end, so the pick is not confirmed."
)
FIXED_SEED = Caveat(
    "fixed_seed",
    "Repeats agree to the digit while similar configurations scatter, as with a fixed seed. So the "
    "best score may be partly luck, and the estimate is for a fresh seed. Seed each run from its "
    "trial (trial.seed, or trial.number in Optuna). If the score itself is the truth, say "
    "deterministic=True.",
)
LONE_PEAK = Caveat(
    "lone_peak",
    "The pick stands alone: no configuration near it is nearly as good. That may be a narrow "
    "optimum, or a false result that repeats, as from a cache. So it is not confirmed; run it "
    "afresh before you rely on it.",
)
FAILED_BASELINE = Caveat(
    "no_gain", "Every run of the baseline failed, so there is no gain to give."
)
AGAINST_DIRECTION = Caveat(
    "against_direction",
    "The reports get worse as the runs go on, so no run is stopped. Report the measure that the "
    "study optimises, in the study's direction: not a loss while an accuracy is maximised.",
)
HOW_TO_CONFIRM = (
    "A few retests can confirm this, on another worker if there is one: "
    "tuner.confirm(objective), or robusttune run --confirm 8."
)


def recent_change(count: int, measure: str | None) -> Caveat:
    text = (
        f"The level of the scores changed {count} scores ago, too recently to tell a lasting shift "
        "from an attack, so the pick is not confirmed. More trials will tell."
    )
    return Caveat("recent_change", f"{measure}: {text}" if measure else text)


def all_equal(score: float) -> Caveat:
    text = (
        f"Every configuration scored {score:.6g}, so the pick is no better than any other. Check "
        "that the objective uses its parameters and returns the right value."
    )
    return Caveat("all_equal", text)


def failures(count: int) -> Caveat:
    text = (
        f"The last {count} trials all failed, so the answer rests on the trials before them. "
        "Look at their errors: a machine or a service may be down."
    )
    return Caveat("failures", text)


def stale(count: int) -> Caveat:
    text = (
        f"The first {count} trials were added from elsewhere, and their configurations score "
        "differently now. So they only guide the search, and the answer rests on the later trials."
    )
    return Caveat("stale", text)


def unshared(records: list[Record]) -> Caveat:
    text = "A better result rests on one worker's word, and is left out until another bears it out"
    return Caveat("withheld", f"{text}: {_results(records)}.")


def shrunk(is_worse: bool, is_levelled: bool) -> Caveat:
    side = "worse" if is_worse else "better"
    reason = f"similar configurations score {side}, so its own runs were probably "
    reason += "lucky" if is_worse else "unlucky"
    if is_levelled:
        reason = "it is for the typical worker and today's level, and weighs similar configurations"
    return Caveat("shrunk", f"The estimate is {side} than each of the pick's own scores: {reason}.")


def no_gain(gain: Estimate) -> Caveat:
    text = (
        f"The gain over the baseline, {gain.score:.3g}, is within the noise, so tuning has not "
        "been shown to help."
    )
    if gain.low == gain.high == 0:
        text = "Nothing has been found that beats the baseline."
    elif gain.high < 0:
        text = "The pick scores worse than the baseline, which was passed over."
    return Caveat("no_gain", text)


def _results(records: list[Record]) -> str:
    results = "; ".join(
        ", ".join(f"{name} = {value:.6g}" for name, value in told.items() if value is not None)
        for told in (record.measures or {"score": record.score} for record in records)
    )
    return f"{results:.300}"
