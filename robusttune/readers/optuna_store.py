"""Opens a study in Optuna's SQLite or journal file. Optuna writes as it opens one, so it gets a
copy."""

from __future__ import annotations

import logging
import sqlite3
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from robusttune.measures import Direction
from robusttune.storage.connections import read_only
from robusttune.storage.database import APPLICATION_ID
from robusttune.storage.outputs import SQLITE_HEADER


class DamagedDatabase(ValueError):
    """SQLite cannot read the file, so it may be Optuna's or a study file."""


class Summary(NamedTuple):
    direction: Direction
    trials: int


class SeveralStudies(ValueError):
    """Or none. `studies` has a summary of each, by name."""

    def __init__(self, source: str, studies: dict[str, Summary]) -> None:
        super().__init__(source, studies)
        self.source, self.studies = source, studies

    def __str__(self) -> str:
        if not self.studies:
            return f"{self.source} has no study yet; is it the storage that Optuna was given?"
        return f"cannot read {self.source}: choose a study with --name; it has {list(self.studies)}"


class NoResultsYet(ValueError):
    def __init__(self, source: str, name: str, direction: Direction) -> None:
        super().__init__(source, name, direction)
        self.source, self.name, self.direction = source, name, direction

    def __str__(self) -> str:
        return f"{self.source}: study {self.name!r} has no finished trials yet; run some first"


@contextmanager
def open_study(path: Path, data: bytes, name: str | None) -> Iterator[Any]:
    with ExitStack() as held:
        copy = Path(held.enter_context(tempfile.TemporaryDirectory()), "copy")
        try:
            with _logging_kept(), warnings.catch_warnings(action="ignore"):
                if data.startswith(SQLITE_HEADER):
                    storage = _database(path, data, copy, held)
                else:
                    storage = _journal(data, copy)
                study = _study(str(path), storage, name)
        except SeveralStudies:
            raise
        except sqlite3.Error as error:
            raise DamagedDatabase(f"cannot read {path}: {error}") from None
        except Exception as error:  # SQLAlchemy, Alembic and Optuna each have their own
            raise ValueError(f"cannot read {path}: {error}") from None
        yield study


@contextmanager
def _logging_kept() -> Iterator[None]:
    """Optuna sets Alembic's level. Its upgrade configures all logging anew, and so silences the
    caller's loggers, unless the root logger has a handler."""
    root, alembic, handler = (
        logging.getLogger(),
        logging.getLogger("alembic"),
        logging.NullHandler(),
    )
    level = alembic.level
    root.addHandler(handler)
    try:
        yield
    finally:
        root.removeHandler(handler)
        alembic.setLevel(level)


def _database(path: Path, data: bytes, copy: Path, held: ExitStack) -> Any:
    from optuna.storages import RDBStorage

    if path.is_file():  # through SQLite, since it may be in use or have a log
        with read_only(path.resolve()) as original, closing(sqlite3.connect(copy)) as target:
            original.backup(target)
    else:
        copy.write_bytes(data)
    with closing(sqlite3.connect(copy)) as connection:
        _require_optuna(connection)
        _drop_direction_check(connection)
    # Tables of today's schema, made beforehand, would stand in the way of the upgrade.
    storage = RDBStorage(
        f"sqlite:///{copy}", skip_compatibility_check=True, skip_table_creation=True
    )
    held.callback(storage.engine.dispose)
    held.callback(storage.remove_session)
    if (version := storage.get_current_version()) not in storage.get_all_versions():
        raise ValueError(f"its schema, {version}, is a later Optuna's; run `pip install -U optuna`")
    if version != storage.get_head_version():
        try:
            storage.upgrade()
        except Exception as error:
            cause = str(error).partition("\n")[0]
            raise ValueError(
                f"its schema, {version}, is an earlier Optuna's, and `optuna storage upgrade` "
                f"fails on it ({cause:.200}); with the Optuna that wrote it, save the study's "
                "trials_dataframe() as CSV"
            ) from None
    return storage


def _journal(data: bytes, copy: Path) -> Any:
    from optuna.storages import journal

    copy.write_bytes(data)
    try:
        return journal.JournalStorage(journal.JournalFileBackend(str(copy)))
    except (ValueError, LookupError) as error:
        raise ValueError(
            f"Optuna cannot replay this journal ({error}); if a crash left half a line in it, "
            "delete that line in a copy"
        ) from None


def _drop_direction_check(connection: sqlite3.Connection) -> None:
    """Before Optuna 2.4, a check on that column makes Optuna's own upgrade fail."""
    if "direction" in (column[1] for column in connection.execute("PRAGMA table_info(studies)")):
        connection.executescript("""
            CREATE TABLE unchecked (study_id INTEGER PRIMARY KEY, study_name TEXT, direction TEXT);
            INSERT INTO unchecked SELECT study_id, study_name, direction FROM studies;
            DROP TABLE studies;
            ALTER TABLE unchecked RENAME TO studies;
        """)


def _require_optuna(connection: sqlite3.Connection) -> None:
    tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
    (application,) = connection.execute("PRAGMA application_id").fetchone()
    if application == APPLICATION_ID:
        raise ValueError("a robusttune study file is not read from a pipe; give its path")
    if not tables:
        raise ValueError("the database is empty: it has no study yet")
    if not {"studies", "trials", "trial_params"} <= tables:
        raise ValueError("it is a database, but not Optuna's; export its results as CSV")


def _study(source: str, storage: Any, name: str | None) -> Any:
    import optuna

    names = optuna.get_all_study_names(storage)
    if not names or (name is None and len(names) > 1):
        raise SeveralStudies(source, {one: _summary(storage, one) for one in names})
    if name is not None and name not in names:
        raise ValueError(f"choose a study with --name; it has {names}")
    study = optuna.load_study(study_name=names[0] if name is None else name, storage=storage)
    study.get_trials(deepcopy=False)  # so that damage shows here
    return study


def _summary(storage: Any, name: str) -> Summary:
    import optuna

    # A random sampler is the cheapest to make, and nothing is sampled.
    sampler = optuna.samplers.RandomSampler()
    study = optuna.load_study(study_name=name, storage=storage, sampler=sampler)
    count = storage.get_n_trials(storage.get_study_id_from_name(name))
    return Summary(direction=direction_of(study), trials=count)


def direction_of(study: Any) -> Direction:
    """Several objectives have their metric names, or else those of `trials_dataframe()`."""
    ways = [str(direction.name).lower() for direction in study.directions]
    names = study.metric_names or [f"values_{place}" for place in range(len(ways))]
    return ways[0] if len(ways) == 1 else dict(zip(names, ways, strict=True))
