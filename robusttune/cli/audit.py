"""`robusttune audit`: the recommendation and the suspects for results from elsewhere."""

from __future__ import annotations

import sys
from typing import Annotated

import typer

import robusttune as rt
from robusttune.cli import output
from robusttune.cli.options import AsJson
from robusttune.cli.reading import print_warnings, with_reading_flags
from robusttune.cli.status import NO_RESULT, Failure
from robusttune.readers.options import HowToRead

JSON_FIELDS = (
    "columns",
    "rows",
    "recommendation",
    "front",
    "suspects",
    "workers",
    "shifts",
    "warnings",
)


@with_reading_flags
def audit(
    results: Annotated[
        str, typer.Argument(help="CSV, JSON, JSON Lines, .xlsx, Optuna's file or a study file.")
    ],
    how: HowToRead,
    as_json: AsJson = False,
) -> None:
    """Find the best configuration and the suspect scores in a table of results.

    The exports of Optuna, scikit-learn, Ray Tune, MLflow, Weights & Biases and Ax are recognised.
    Rows are numbered from 0, below the header.
    """
    from robusttune.readers.audit import NoScores, judge

    try:
        found = judge(results, how)
    except (NoScores, rt.InfeasibleError) as error:
        raise Failure(str(error), NO_RESULT) from None
    (_print_json if as_json else _print_text)(found)
    sys.stdout.flush()
    print_warnings(text for text in found.warnings if text not in found.recommendation.warnings)


def _print_json(found: rt.Audit) -> None:
    output.print_json({field: getattr(found, field) for field in JSON_FIELDS})


def _print_text(found: rt.Audit) -> None:
    if found.columns:
        output.print_table(("column", "read as"), found.columns.items())
        print()
    print(f"Rows: {', '.join(f'{count} {kind}' for kind, count in found.rows.items())}\n")
    if len(found.front) > 1:
        output.print_front(found.front)
    else:
        output.print_recommendation(found.recommendation)
    print()
    output.print_suspects(found.suspects, "row")
    output.print_levels(found.workers, found.shifts, "row")
