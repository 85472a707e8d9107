"""A study's trials as one flat table, which `audit` reads back."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from robusttune.results import Trial

FIELDS = ("id", "state", "score", "worker", "seed", "is_retest", "error")


def columns_of(
    trials: list[Trial], parameters: Iterable[str], has_steps: bool
) -> dict[str, list[Any]]:
    """A cell is None where the trial lacks it, so a choice of None is the word."""
    columns = {field: [getattr(trial, field) for trial in trials] for field in FIELDS}
    for name in dict.fromkeys([*parameters, *(name for trial in trials for name in trial.params)]):
        columns[f"params_{name}"] = [_cell(trial.params, name) for trial in trials]
    for place, name in enumerate(("last_step", "last_report") * has_steps):
        columns[name] = [trial.reports[-1][place] if trial.reports else None for trial in trials]
    for name in "cost", "stderr":
        if any(getattr(trial, name) is not None and name not in trial.scores for trial in trials):
            columns[name] = [getattr(trial, name) for trial in trials]
    for name in dict.fromkeys(name for trial in trials for name in trial.scores):
        columns[f"scores_{name}"] = [trial.scores.get(name) for trial in trials]
    return columns


def data_frame(trials: list[Trial], parameters: Iterable[str], has_steps: bool) -> Any:
    try:
        import pandas as pd
    except ModuleNotFoundError as error:
        raise ImportError("to_dataframe() needs pandas: pip install pandas") from error

    frame = pd.DataFrame(columns_of(trials, parameters, has_steps))
    frame["score"] = frame["score"].astype(float)
    for name in "started", "ended":
        seconds = pd.Series([getattr(trial, name) for trial in trials], dtype=float)
        frame[name] = pd.to_datetime(seconds, unit="s", utc=True)
    frame["duration"] = frame["ended"] - frame["started"]
    return frame


def _cell(params: dict[str, Any], name: str) -> Any:
    return "None" if name in params and params[name] is None else params.get(name)
