"""The flags that say how to read a file, and what the reading commands open with them."""

from __future__ import annotations

import functools
import inspect
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Annotated, Any

import typer

import robusttune as rt
from robusttune.cli.goals import direction_for, goals_of, limits_of
from robusttune.cli.options import Encoding, Limit, Maximize, Minimize, direction_of
from robusttune.cli.output import printable
from robusttune.readers.options import HowToRead
from robusttune.storage.database import is_study_file, path_as_given

Name = Annotated[str | None, typer.Option(help="The study or the sheet, if the file has several.")]
Score = Annotated[
    list[str] | None,
    typer.Option(
        help="A table's score, unless the file says. Of several, each ends in :max or :min."
    ),
]
Params = Annotated[
    list[str] | None,
    typer.Option(
        help="The parameters' columns, with commas between. By default they are guessed, and "
        "+NAME adds to those."
    ),
]
Ignore = Annotated[
    list[str] | None, typer.Option(help="Columns that are no parameters, with commas between.")
]
Finished = Annotated[
    list[str] | None,
    typer.Option(help="The states of finished runs, if the table has its own words for that."),
]
Worker = Annotated[str | None, typer.Option(help="The column that says who ran each row.")]
Decimal = Annotated[
    str | None, typer.Option(help="The decimal mark, where the file leaves it open.")
]


def how_to_read(
    name: Name = None,
    score: Score = None,
    limit: Limit = None,
    maximize: Maximize = False,
    minimize: Minimize = False,
    params: Params = None,
    ignore: Ignore = None,
    finished: Finished = None,
    worker: Worker = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> HowToRead:
    goals, limits = goals_of(score), limits_of(limit)
    direction = direction_for(goals, direction_of(maximize, minimize), limits)
    plain = [goal.text for goal in goals if not goal.role and not isinstance(direction, dict)]
    first = min(plain, key=lambda text: text in (limits or ()), default=None)
    ignored = (*(ignore or ()), *(goal.text for goal in goals if goal.role == "keep"))
    return HowToRead(
        score=first,
        direction=direction,
        limits=limits,
        params=params or (),
        ignore=ignored,
        finished=finished or (),
        worker=worker,
        name=name,
        decimal=decimal,
        encoding=encoding,
    )


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Puts the flags of `how_to_read` in place of the command's parameter `how`."""
    flags = inspect.signature(how_to_read, eval_str=True).parameters
    own = inspect.signature(command, eval_str=True).parameters

    @functools.wraps(command)
    def with_flags(**given: Any) -> None:
        how = how_to_read(**{name: given.pop(name) for name in flags})
        command(how=how, **given)

    both = [p for name in own for p in (flags.values() if name == "how" else [own[name]])]
    vars(with_flags)["__signature__"] = inspect.Signature(both)
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in both}
    return with_flags


def open_own(study: str, name: str | None, token: str | None) -> Any:
    """A study file or a server's study."""
    return rt.connect(study, name or "study", token) if is_url(study) else rt.load(study, name)


def open_study(study: str, how: HowToRead, token: str | None) -> Any:
    """Whatever `view` opens, or a server's study."""
    path = path_as_given(study)
    if is_url(study) or is_study_file(path):
        how.require_no_table(study)
    elif study == "-" or (path.exists() and not path.is_dir()):
        from robusttune.readers.optuna_store import DamagedDatabase
        from robusttune.readers.sources import read_results

        with suppress(DamagedDatabase):  # `load` reports it as trouble with the storage
            replayed = read_results(path, how)
            print_warnings(replayed.warnings)
            return replayed
    return open_own(study, how.name, token)


def is_url(study: str) -> bool:
    return study.startswith(("http://", "https://"))


def print_warnings(texts: Iterable[str]) -> None:
    for text in texts:
        print(f"Warning: {printable(text)}", file=sys.stderr)
