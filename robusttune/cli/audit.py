"""`robusttune audit`: the recommendation and the suspects for results from elsewhere."""

from __future__ import annotations

import sys
import warnings
from typing import Annotated, Any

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

Score = Annotated[
    list[str] | None,
    typer.Option(
        help="The score's column, unless the file says. Of several, each ends in :max or :min."
    ),
]
Params = Annotated[
    str, typer.Option(help="The parameters' columns, with commas between. By default, guessed.")
]
Ignore = Annotated[str, typer.Option(help="Columns that are no parameters, with commas between.")]
Worker = Annotated[str | None, typer.Option(help="The column that says who ran each row.")]
Decimal = Annotated[
    str | None, typer.Option(help="The decimal mark, where the file leaves it open.")
]
Name = Annotated[str | None, typer.Option(help="The study or the sheet, if the file has several.")]


def audit(
    results: Annotated[
        str, typer.Argument(help="CSV, JSON, JSON Lines, .xlsx, or Optuna's own file.")
    ],
    score: Score = None,
    limit: Limit = None,
    maximize: Maximize = False,
    minimize: Minimize = False,
    params: Params = "",
    ignore: Ignore = "",
    worker: Worker = None,
    decimal: Decimal = None,
    name: Name = None,
    encoding: Encoding = None,
    as_json: AsJson = False,
) -> None:
    """Find the best configuration and the suspect scores in a table of results.

    The exports of Optuna, scikit-learn, Ray Tune, MLflow, Weights & Biases and Ax are recognised.
    Rows are numbered from 0, below the header.
    """
    from robusttune.readers.audit import NoScores

    options = goals_and_columns(score, limit, maximize, minimize, params, ignore)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # they are printed
            found = rt.audit(
                results,
                **options,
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


def goals_and_columns(
    score: Score, limit: Limit, maximize: bool, minimize: bool, params: str, ignore: str
) -> dict[str, Any]:
    """The flags as arguments of `rt.audit`."""
    goals, limits = goals_of(score), limits_of(limit)
    direction = direction_for(goals, direction_of(maximize, minimize), limits)
    plain = [goal.text for goal in goals if not goal.role and not isinstance(direction, dict)]
    return {
        "score": min(plain, key=lambda text: text in (limits or ()), default=None),
        "direction": direction,
        "limits": limits,
        "params": tuple(_names(params)),
        "ignore": (*_names(ignore), *(goal.text for goal in goals if goal.role == "keep")),
    }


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
