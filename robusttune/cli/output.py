"""Prints results. Users' text stays text: no control codes on a terminal, no formula in a sheet."""

from __future__ import annotations

import json
import re
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import robusttune as rt
from robusttune.cli.status import NO_RESULT, Failure
from robusttune.common.estimates import estimates_of, front_cells, front_heads, outlook_of
from robusttune.measures import is_several

DIGITS = 6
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
    return f"{value:.{DIGITS}g}" if isinstance(value, float) else printable(str(value))


def spreadsheet_cell(value: Any) -> Any:
    if value is None or isinstance(value, int | float):
        return value
    text = str(value)
    return f"'{text}" if FORMULA.match(text) else text


def json_text(data: Any) -> str:
    """`data` may hold a tuner's results."""
    from robusttune.storage.definitions import encode_result

    return json.dumps(data, indent=2, default=encode_result)


def print_json(data: Any) -> None:
    print(json_text(data))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    lines = [list(header), *([shown(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())


def front_of(tuner: Any) -> list[rt.Recommendation]:
    """With one objective, the pick."""
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # they are printed
            found = tuner.front() if is_several(tuner.direction) else [tuner.recommend()]
    except ValueError as error:
        raise Failure(str(error), NO_RESULT) from None
    if not found:
        raise Failure("there is no front: no trial in the study's space has a score", NO_RESULT)
    return found


def print_answer(
    tuner: Any, as_json: bool = False, *, as_seen: Callable[[dict[str, Any]], dict[str, Any]] = dict
) -> None:
    """`as_seen` gives the values that a program got, which a format may have rounded."""
    front = [replace(member, params=as_seen(member.params)) for member in front_of(tuner)]
    is_front = is_several(tuner.direction)
    if as_json:
        print_json(front if is_front else front[0])
    elif is_front:
        print_front(front)
    else:
        print_recommendation(front[0])


def print_recommendation(best: rt.Recommendation) -> None:
    print(f"Recommended: {shown(best.params)}")
    for name, estimate in estimates_of(best, DIGITS):
        print(f"Estimated {shown(name)}: {estimate.labelled}")
    scores = f"{best.n_scores} score{'s' * (best.n_scores != 1)}"
    print(f"Evidence: {scores}, {'confirmed' if best.confirmed else 'not confirmed'} by retests")
    if outlook := outlook_of(best):
        print(outlook)
    for text in best.warnings:
        print(f"Warning: {printable(text)}")
    if best.advice:
        print(printable(best.advice))


def print_front(front: list[rt.Recommendation]) -> None:
    print("The front, with estimates and their 90% intervals:")
    rows = ((*front_cells(member, DIGITS), member.params) for member in front)
    print_table([*map(shown, front_heads(front)), "runs", "params"], rows)
    for text, count in Counter(text for member in front for text in member.warnings).items():
        print(f"Warning, for {count} of them: {printable(text)}")
    for text in {member.advice for member in front} - {""}:
        print(printable(text))


def print_levels(
    workers: dict[str, rt.Worker], shifts: list[rt.Shift], label: str = "trial"
) -> None:
    """What the scores were corrected for."""
    for name, worker in workers.items():
        for measure, offset in worker.offsets.items() or [(None, worker.offset)]:
            if offset:
                print(f"Corrected for: worker {shown(name)} reads {offset:+.3g}{_in(measure)}")
    for shift in shifts:
        size = f"{shift.size:+.3g}{_in(shift.measure)}"
        print(f"Corrected for: a shift of {size} from {label} {shift.trial_id}")


def _in(measure: str | None) -> str:
    return f" in {shown(measure)}" if measure else ""


def print_suspects(suspects: list[rt.Suspect], label: str = "trial") -> None:
    if not suspects:
        print("No score is suspect.")
        return
    fields = [
        *["measure"] * bool(suspects[0].measure),
        "score",
        "expected",
        "probability",
        "reason",
    ]
    rows = ((s.trial_id, *(getattr(s, field) for field in fields)) for s in suspects)
    print_table((label, *fields), rows)
