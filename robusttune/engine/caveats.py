"""The words of an answer's warnings."""

from __future__ import annotations

from robusttune.engine.estimates import Estimate
from robusttune.results import Caveat
from robusttune.storage.history import Record

SEED_EACH_TRIAL = (
    "Seed each run from its trial (trial.seed, or trial.number in Optuna). If the score itself is "
    "the truth, say deterministic=True."
)
NEAR_LIMIT = Caveat(
    "near_limit",
    "It probably keeps the limits, but is too close to one to be sure. More trials will tell.",
)
DISPUTED = Caveat(
    "disputed", "Retests trail every run that reached the end, so the pick is not confirmed."
)
FIXED_SEED = Caveat(
    "fixed_seed",
    "Repeats agree to the digit while nearly equal configurations scatter, as with a fixed seed. "
    f"So the best score is partly luck, and the estimate is for a fresh seed. {SEED_EACH_TRIAL}",
)
MAYBE_FIXED_SEED = Caveat(
    "fixed_seed",
    "Repeats agree to the digit while similar configurations scatter. If that comes from a fixed "
    f"seed, the best score is partly luck. {SEED_EACH_TRIAL}",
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


def withheld(records: list[Record]) -> Caveat:
    text = "A result far better than its neighbours is left out until a retest bears it out"
    return Caveat("withheld", f"{text}: {_results(records)}.")


def unshared(records: list[Record]) -> Caveat:
    text = "A better result rests on one worker's word, and is left out until another bears it out"
    return Caveat("withheld", f"{text}: {_results(records)}.")


def passed_over(records: list[Record]) -> Caveat:
    text = (
        "A better result is passed over, since no configuration near it is nearly as good. It may "
        "be a narrow optimum, or a false result that repeats, as from a cache"
    )
    return Caveat("lone_peak", f"{text}: {_results(records)}.")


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
