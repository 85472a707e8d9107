"""Reads a study from Optuna's SQLite or journal file. Optuna writes as it opens one, so it gets a
copy."""

from __future__ import annotations

import re
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from robusttune.readers.table import Table, table_of_records
from robusttune.storage.connections import read_only
from robusttune.storage.database import APPLICATION_ID

STARTS_AS_JOURNAL = re.compile(rb'\{"op_code": ?\d+, ?"worker_id"')


def read_database(path: Path, data: bytes, name: str | None) -> Table:
    import optuna

    with _private_copy(path) as copy:
        if path.is_file():  # through SQLite, since it may be in use or have a log
            with read_only(path.resolve()) as original, closing(sqlite3.connect(copy)) as target:
                original.backup(target)
        else:
            copy.write_bytes(data)
        _require_optuna(copy)
        storage = optuna.storages.RDBStorage(f"sqlite:///{copy}", skip_compatibility_check=True)
        try:
            if storage.get_current_version() != storage.get_head_version():
                storage.upgrade()
            return _table(str(path), storage, name)
        finally:
            storage.remove_session()
            storage.engine.dispose()


def read_journal(path: Path, data: bytes, name: str | None) -> Table:
    from optuna.storages import journal

    with _private_copy(path) as copy:
        copy.write_bytes(data)
        return _table(
            str(path), journal.JournalStorage(journal.JournalFileBackend(str(copy))), name
        )


@contextmanager
def _private_copy(path: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        try:
            yield Path(folder, "copy")
        except Exception as error:  # SQLite, SQLAlchemy, Alembic and Optuna each have their own
            raise ValueError(f"cannot read {path}: {error}") from None


def _require_optuna(copy: Path) -> None:
    with closing(sqlite3.connect(copy)) as connection:
        tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
        (application,) = connection.execute("PRAGMA application_id").fetchone()
    if application == APPLICATION_ID:
        raise ValueError("it is a robusttune study file; use `best` and `suspects`, or rt.load")
    if not {"studies", "trials", "trial_params"} <= tables:
        raise ValueError("it is a database, but not Optuna's; export its results as CSV")


def _table(source: str, storage: Any, name: str | None) -> Table:
    """With the columns of `trials_dataframe()`."""
    import optuna

    names = optuna.get_all_study_names(storage)
    if name not in names and (name is not None or len(names) != 1):
        raise ValueError(f"choose a study with --name; it has {names}")
    study = optuna.load_study(study_name=names[0] if name is None else name, storage=storage)
    count = len(study.directions)
    objectives = ["value"] if count == 1 else [f"values_{place}" for place in range(count)]
    table = table_of_records(source, [_record(t, objectives) for t in study.get_trials(False)])
    if count == 1:
        table.score, table.direction = "value", study.direction.name.lower()
    return table


def _record(trial: Any, objectives: list[str]) -> dict[str, Any]:
    named = getattr(trial, "constraints", None)  # since Optuna 5
    limits = named.values() if named else trial.system_attrs.get("constraints") or ()
    return {
        "number": trial.number,
        **dict(zip(objectives, trial.values or [None] * len(objectives), strict=True)),
        **{f"params_{key}": value for key, value in trial.params.items()},
        **{f"user_attrs_{key}": value for key, value in trial.user_attrs.items()},
        "state": trial.state.name if all(limit <= 0 for limit in limits) else "infeasible",
    }
