"""Subcommands on a stored or served study, or on results from elsewhere."""

from __future__ import annotations

import csv
import io
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import robusttune as rt
from robusttune.cli import output
from robusttune.cli.options import AsJson, Token
from robusttune.cli.reading import is_url, open_study, with_reading_flags
from robusttune.readers.options import HowToRead
from robusttune.storage.backup import back_up
from robusttune.storage.database import path_as_given
from robusttune.storage.outputs import write_export, write_page
from robusttune.storage.trial_table import columns_of

Results = Annotated[
    str,
    typer.Argument(
        metavar="STUDY", help="A study file, a server's URL, Optuna's file, or a table of results."
    ),
]


class Format(StrEnum):
    csv = "csv"
    json = "json"


@with_reading_flags
def best(study: Results, how: HowToRead, as_json: AsJson = False, token: Token = None) -> None:
    """Print the recommended configuration and its evidence, or the front of several objectives."""
    output.print_answer(open_study(study, how, token), as_json)


@with_reading_flags
def trials(study: Results, how: HowToRead, as_json: AsJson = False, token: Token = None) -> None:
    """List every trial."""
    found = open_study(study, how, token).trials
    if as_json:
        output.print_json(found)
        return
    rows = (
        (t.id, _state(t), t.scores or t.score, t.worker, t.params, _last_line(t.error))
        for t in found
    )
    output.print_table(("trial", "state", "score", "worker", "params", "error"), rows)


def _last_line(error: str | None) -> str:
    return (error or "").strip().rpartition("\n")[2]


def _state(trial: rt.Trial) -> str:
    return f"stopped at {trial.reports[-1][0]}" if trial.state == "stopped" else trial.state


@with_reading_flags
def suspects(study: Results, how: HowToRead, as_json: AsJson = False, token: Token = None) -> None:
    """List the scores that are probably false, worst first."""
    tuner = open_study(study, how, token)
    found = tuner.suspects()
    if as_json:
        output.print_json(found)
    else:
        output.print_suspects(found)
        output.print_levels(tuner.workers(), tuner.shifts())


@with_reading_flags
def export(
    study: Results,
    how: HowToRead,
    target: Annotated[
        Path | None, typer.Option("--output", "-o", help="By default, standard output.")
    ] = None,
    kind: Annotated[
        Format | None, typer.Option("--format", help="By default, by the output's ending, or CSV.")
    ] = None,
    as_json: AsJson = False,
    token: Token = None,
) -> None:
    """Write every trial as CSV or JSON."""
    tuner = open_study(study, how, token)
    by_ending = kind is None and target is not None and target.suffix.lower() == ".json"
    text = _as_json(tuner) if as_json or by_ending or kind == Format.json else _as_csv(tuner)
    data = text.encode("utf-8", "backslashreplace")
    if target is None:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()  # A full disk must show in the exit code.
    else:
        write_export(target, data, source=path_as_given(study))


@with_reading_flags
def report(
    study: Results,
    how: HowToRead,
    target: Annotated[Path, typer.Option("--output", "-o", help="The page to write.")] = Path(
        "report.html"
    ),
    token: Token = None,
) -> None:
    """Write one self-contained HTML page: the answer, and why to believe it."""
    tuner = open_study(study, how, token)
    if hasattr(tuner, "report"):
        tuner.report(target)
    else:
        from robusttune.readers.overview import overview_of_replayed
        from robusttune.report.page import study_page

        page = study_page(overview_of_replayed(tuner), None).whole()
        write_page(target, page, source=path_as_given(study))


def backup(
    study: Annotated[str, typer.Argument(help="A study file. It may be in use.")],
    copy: Annotated[Path | None, typer.Argument(help="The file to write.")] = None,
    target: Annotated[Path | None, typer.Option("--output", "-o", help="The same as COPY.")] = None,
) -> None:
    """Copy a study file, whole and consistent. Only an earlier backup of it is overwritten."""
    if is_url(study):
        raise ValueError("back a server's studies up on its machine, from its --storage file")
    targets = [path for path in (copy, target) if path is not None]
    if len(targets) != 1:
        raise ValueError("name one file to write, as in: robusttune backup study.db copy.db")
    back_up(study, targets[0])


def _as_json(tuner: Any) -> str:
    from robusttune.storage.definitions import encode_space

    study = {"name": tuner.name, "direction": tuner.direction, "space": encode_space(tuner.space)}
    study |= {"steps": tuner.steps, "limits": tuner.limits, "trials": tuner.trials}
    return output.json_text(study) + "\n"


def _as_csv(tuner: Any) -> str:
    text, columns = io.StringIO(), columns_of(tuner.trials, tuner.space, bool(tuner.steps))
    # Text is quoted, so that a sheet which splits at semicolons starts no cell inside it.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(columns)
    writer.writerows(
        map(output.spreadsheet_cell, row) for row in zip(*columns.values(), strict=True)
    )
    return text.getvalue()
