"""`robusttune audit`: the recommendation and the suspects for results from elsewhere."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import robusttune as rt
from robusttune.cli import output
from robusttune.cli.options import AsJson, Encoding, Maximize, Minimize, direction_of
from robusttune.definitions import encode_result
from robusttune.readers.columns import Axis, Roles, assign_roles
from robusttune.readers.table_file import Table, is_missing, read_table

UNFINISHED = {"running", "waiting", "pending", "pruned", "retracted", "expired"}
FAILED = {"fail", "failed", "crashed", "error", "killed"}


def audit(
    results: Annotated[Path, typer.Argument(help="A CSV file with one row per run.")],
    score: Annotated[str, typer.Option(help="The column of the score.")],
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
    encoding: Encoding = None,
    as_json: AsJson = False,
) -> None:
    """Find the best configuration and the suspect scores in a table of results.

    Optuna's trials_dataframe() and scikit-learn's cv_results_ are recognised. Rows are numbered
    from 0, below the header.
    """
    direction = direction_of(maximize, minimize)
    table = read_table(results, score, encoding, decimal)
    roles = assign_roles(table, score, _names(params), _names(ignore), worker)
    axes = {name: Axis(table, column) for name, column in roles.parameters.items()}
    notes = roles.notes | {roles.parameters[name]: axis.note for name, axis in axes.items()}
    tuner = rt.Tuner(
        {key: kind for axis in axes.values() for key, kind in axis.space.items()}, direction, seed=0
    )
    scores = _scores(table, roles)
    for row, value in scores.items():
        point = {key: item for axis in axes.values() for key, item in axis.params(row).items()}
        tuner.add(
            point, value, (table.columns[roles.worker][row] or None) if roles.worker else None
        )

    rows, best = list(scores), output.recommendation_of(tuner)
    chosen = tuple(rows[number] for number in best.trial_ids)
    values = {name: axis.values[chosen[0]] for name, axis in axes.items()}
    best = replace(
        best, params={name: v for name, v in values.items() if v is not None}, trial_ids=chosen
    )
    suspects = [replace(suspect, trial_id=rows[suspect.trial_id]) for suspect in tuner.suspects()]
    shifts = [replace(shift, trial_id=rows[shift.trial_id]) for shift in tuner.shifts()]
    states = Counter(trial.state for trial in tuner.trials)
    counts = {
        "scored": states["complete"],
        "failed": states["failed"],
        "unfinished": len(table.lines) - len(rows),
    }
    if as_json:
        found = {
            "recommendation": encode_result(best),
            "suspects": [encode_result(s) for s in suspects],
            "workers": {name: encode_result(found) for name, found in tuner.workers().items()},
            "shifts": [encode_result(shift) for shift in shifts],
        }
        output.print_json({"columns": notes, "rows": counts, **found})
        return
    output.print_table(("column", "read as"), notes.items())
    print(f"\nRows: {', '.join(f'{count} {kind}' for kind, count in counts.items())}\n")
    output.print_recommendation(best)
    print()
    output.print_suspects(suspects, "row")
    output.print_levels(tuner.workers(), shifts, "row")


def _names(listed: str) -> list[str]:
    return [name.strip() for name in listed.split(",") if name.strip()]


def _scores(table: Table, roles: Roles) -> dict[int, float | None]:
    """By row, for the rows that finished."""
    scores = {}
    for row, (cell, number) in enumerate(
        zip(table.columns[roles.score], table.numbers(roles.score), strict=True)
    ):
        state = (
            table.columns[roles.state][row].casefold().removeprefix("trialstate.")
            if roles.state
            else ""
        )
        if state in UNFINISHED:
            continue
        if number is None and not (
            is_missing(cell) or {cell.casefold(), state} & {"none", *FAILED}
        ):
            raise ValueError(
                f"{table.path}, line {table.lines[row]}: the score {cell!r:.60} is not a number; "
                "leave it empty for a failed run"
            )
        scores[row] = None if state in FAILED else number
    return scores
