"""`robusttune audit`: the recommendation and the suspects for results from elsewhere."""

from __future__ import annotations

import sys
import warnings
from typing import Annotated

import typer

import robusttune as rt
from robusttune.cli import output
from robusttune.cli.goals import direction_for, goals_of, limits_of
from robusttune.cli.options import AsJson, Encoding, Limit, Maximize, Minimize, direction_of
from robusttune.cli.status import NO_RESULT, Failure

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


def audit(
    results: Annotated[
        str, typer.Argument(help="CSV, JSON, JSON Lines, .xlsx, or Optuna's own file.")
    ],
    score: Annotated[
        list[str] | None,
        typer.Option(
            help="The score's column, unless the file says. Of several, each ends in :max or :min."
        ),
    ] = None,
    limit: Limit = None,
    maximize: Maximize = False,
    minimize: Minimize = False,
    params: Annotated[
        str, typer.Option(help="The parameters' columns, with commas between. By default, guessed.")
    ] = "",
    ignore: Annotated[
        str, typer.Option(help="Columns that are no parameters, with commas between.")
    ] = "",
    worker: Annotated[
        str | None, typer.Option(help="The column that says who ran each row.")
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(help="The decimal mark, where the file leaves it open.")
    ] = None,
    name: Annotated[
        str | None, typer.Option(help="The study or the sheet, if the file has several.")
    ] = None,
    encoding: Encoding = None,
    as_json: AsJson = False,
) -> None:
    """Find the best configuration and the suspect scores in a table of results.

    The exports of Optuna, scikit-learn, Ray Tune, MLflow, Weights & Biases and Ax are recognised.
    Rows are numbered from 0, below the header.
    """
    from robusttune.readers.audit import NoScores

    goals, limits = goals_of(score), limits_of(limit)
    direction = direction_for(goals, direction_of(maximize, minimize), limits)
    plain = [goal.text for goal in goals if not goal.role and not isinstance(direction, dict)]
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # they are printed
            found = rt.audit(
                results,
                min(plain, key=lambda text: text in (limits or ()), default=None),
                direction,
                limits=limits,
                params=_names(params),
                ignore=_names(ignore) + [goal.text for goal in goals if goal.role == "keep"],
                worker=worker,
                name=name,
                decimal=decimal,
                encoding=encoding,
            )
    except (NoScores, rt.InfeasibleError) as error:
        raise Failure(str(error), NO_RESULT) from None
    (_print_json if as_json else _print_text)(found)
    sys.stdout.flush()
    for text in found.warnings:
        if text not in found.recommendation.warnings:
            print(f"Warning: {output.printable(text)}", file=sys.stderr)


def _names(listed: str) -> list[str]:
    return [name.strip() for name in listed.split(",") if name.strip()]


def _print_json(found: rt.Audit) -> None:
    output.print_json({field: getattr(found, field) for field in JSON_FIELDS})


def _print_text(found: rt.Audit) -> None:
    output.print_table(("column", "read as"), found.columns.items())
    print(f"\nRows: {', '.join(f'{count} {kind}' for kind, count in found.rows.items())}\n")
    if len(found.front) > 1:
        output.print_front(found.front)
    else:
        output.print_recommendation(found.recommendation)
    print()
    output.print_suspects(found.suspects, "row")
    output.print_levels(found.workers, found.shifts, "row")
