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
    trials = study.get_trials(deepcopy=False)
    # Optuna takes a constraint that a trial lacks as kept, so only one that all have is a measure.
    constraints = [_constraints(trial) for trial in trials if trial.values]
    limited = [key for key in next(iter(constraints), ()) if all(key in c for c in constraints)]
    table = table_of_records(source, [_record(trial, objectives, limited) for trial in trials])
    table.limits = {f"constraints_{key}": (None, 0.0) for key in limited}
    ways = [direction.name.lower() for direction in study.directions]
    if count == 1:
        table.score, table.direction = "value", ways[0]
    else:
        table.direction = dict(zip(objectives, ways, strict=True))
    return table


def _constraints(trial: Any) -> dict[str, float]:
    listed = trial.system_attrs.get("constraints") or ()  # before Optuna 5, all there is
    return getattr(trial, "constraints", None) or {str(n): v for n, v in enumerate(listed)}


def _record(trial: Any, objectives: list[str], limited: list[str]) -> dict[str, Any]:
    constraints = _constraints(trial)
    is_kept = all(value <= 0 for key, value in constraints.items() if key not in limited)
    return {
        "number": trial.number,
        **dict(zip(objectives, trial.values or [None] * len(objectives), strict=True)),
        **{f"params_{key}": value for key, value in trial.params.items()},
        **{f"user_attrs_{key}": value for key, value in trial.user_attrs.items()},
        **{f"constraints_{key}": constraints.get(key) for key in limited},
        "state": trial.state.name if is_kept else "infeasible",
    }
