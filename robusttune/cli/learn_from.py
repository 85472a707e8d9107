"""The files that `--learn-from` names."""

from __future__ import annotations

from pathlib import Path

from robusttune.cli.reading import print_warnings
from robusttune.measures import PLAIN, Direction
from robusttune.readers.audit import opened
from robusttune.readers.goals import NoScoreNamed
from robusttune.readers.options import HowToRead
from robusttune.readers.sources import holds_studies
from robusttune.results import Results
from robusttune.storage.database import path_as_given

USUAL_SCORES = PLAIN, "value"  # the columns in our exports and in Optuna's


def earlier_results(word: str, direction: Direction, encoding: str | None) -> Results:
    """FILE:NAME names one of a file's studies, or a table's columns of scores, parted by commas.
    A table that gives no direction has today's."""
    file, _, part = (word, "", "") if path_as_given(word).exists() else word.rpartition(":")
    if not path_as_given(file or word).is_file():
        raise ValueError(f"--learn-from: there is no file {file or word}")
    if holds_studies(path_as_given(file)):
        return _read(file, HowToRead(name=part or None))
    ways = [direction] if isinstance(direction, str) else list(direction.values())
    if part:
        columns = dict(zip(part.split(",") if ways[1:] else [part], ways, strict=False))
        return _read(file, HowToRead(direction=columns, encoding=encoding))
    try:
        return _read(file, HowToRead(encoding=encoding))
    except NoScoreNamed:
        pass
    guesses = (
        [{name: direction} for name in USUAL_SCORES] if isinstance(direction, str) else [direction]
    )
    for guess in guesses:
        try:
            return _read(file, HowToRead(direction=guess, encoding=encoding))
        except ValueError as error:
            cause = error
    raise ValueError(f"--learn-from needs the column of scores, as in {file}:loss ({cause})")


def _read(file: str, how: HowToRead) -> Results:
    study = opened(file, how)
    print_warnings(getattr(study, "warnings", ()))
    found = Results.of(study)
    is_file_name = found.name == Path(file).name
    return found if is_file_name else found._replace(name=f"{Path(file).name}:{found.name}")
