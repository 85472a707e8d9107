"""Prints results. Users' text stays text: no control codes on a terminal, no formula in a sheet."""

from __future__ import annotations

import json
import re
import sys
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import robusttune as rt
from robusttune.cli.status import NO_RESULT, Failure
from robusttune.definitions import encode_result
from robusttune.results import UNKNOWN_INTERVAL

FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def printable(text: str, lines: bool = False) -> str:
    kept = "\n" if lines else ""
    text = "".join(c if c.isprintable() or c in kept else repr(c)[1:-1] for c in text)
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def shown(value: Any) -> str:
    if isinstance(value, dict):
        return " ".join(
            f"{shown(key)}={'None' if item is None else shown(item)}" for key, item in value.items()
        )
    if value is None:
        return ""
    return f"{value:.6g}" if isinstance(value, float) else printable(str(value))


def spreadsheet_cell(value: Any) -> Any:
    if value is None or isinstance(value, int | float):
        return value
    text = str(value)
    return f"'{text}" if FORMULA.match(text) else text


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=2))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    lines = [list(header), *([shown(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())


def recommendation_of(tuner: Any) -> rt.Recommendation:
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # they are printed
            best: rt.Recommendation = tuner.recommend()
    except ValueError as error:
        raise Failure(str(error), NO_RESULT) from None
    return best


def print_recommendation(best: rt.Recommendation, as_json: bool = False) -> None:
    if as_json:
        print_json(encode_result(best))
        return
    low, high = best.interval
    scores = f"{best.n_scores} score{'s' * (best.n_scores != 1)}"
    print(f"Recommended: {shown(best.params)}")
    interval = "unknown" if best.interval == UNKNOWN_INTERVAL else f"{low:.6g} to {high:.6g}"
    print(f"Estimated score: {best.score:.6g} (90% interval {interval})")
    print(f"Evidence: {scores}, {'confirmed' if best.confirmed else 'not confirmed'} by retests")
    for text in best.warnings:
        print(f"Warning: {text}")


def print_levels(
    workers: dict[str, rt.Worker], shifts: list[rt.Shift], label: str = "trial"
) -> None:
    """What the scores were corrected for."""
    for name, worker in workers.items():
        if worker.offset:
            print(f"Corrected for: worker {shown(name)} reads {worker.offset:+.3g}")
    for shift in shifts:
        print(f"Corrected for: a shift of {shift.size:+.3g} from {label} {shift.trial_id}")


def print_suspects(suspects: list[rt.Suspect], label: str = "trial") -> None:
    if not suspects:
        print("No score is suspect.")
        return
    rows = ((s.trial_id, s.score, s.expected, s.probability, s.reason) for s in suspects)
    print_table((label, "score", "expected", "probability", "reason"), rows)
