"""Reads a study from Optuna's SQLite or journal file. Optuna writes as it opens one, so it gets a
copy."""

from __future__ import annotations

import math
import re
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from robusttune.measures import Direction
from robusttune.readers.table import Table, table_of_records
from robusttune.storage.connections import read_only
from robusttune.storage.database import APPLICATION_ID

STARTS_AS_JOURNAL = re.compile(rb'\{"op_code": ?\d+, ?"worker_id"')


class SeveralStudies(ValueError):
    """Or none. `trials` is how many each has."""

    def __init__(self, source: str, trials: dict[str, int]) -> None:
        super().__init__(source, trials)
        self.source, self.trials = source, trials

    def __str__(self) -> str:
        return f"cannot read {self.source}: choose a study with --name; it has {list(self.trials)}"


class NoResultsYet(ValueError):
    def __init__(self, source: str, name: str, direction: Direction) -> None:
        super().__init__(source, name, direction)
        self.source, self.name, self.direction = source, name, direction

    def __str__(self) -> str:
        return f"cannot read {self.source}: study {self.name!r} has no results"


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
        except (SeveralStudies, NoResultsYet):
            raise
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
    if name is None and len(names) != 1:
        counts = {one: storage.get_n_trials(storage.get_study_id_from_name(one)) for one in names}
        raise SeveralStudies(source, counts)
    if name is not None and name not in names:
        raise ValueError(f"choose a study with --name; it has {names}")
    study = optuna.load_study(study_name=names[0] if name is None else name, storage=storage)
    count = len(study.directions)
    objectives = ["value"] if count == 1 else [f"values_{place}" for place in range(count)]
    ways = [direction.name.lower() for direction in study.directions]
    direction = ways[0] if count == 1 else dict(zip(objectives, ways, strict=True))
    trials = study.get_trials(deepcopy=False)
    if not any(trial.params or trial.state.is_finished() for trial in trials):
        raise NoResultsYet(source, study.study_name, direction)
    # Optuna takes a constraint that a trial lacks as kept, so only one that all have is a measure.
    constraints = [_constraints(trial) for trial in trials if trial.values]
    limited = [key for key in next(iter(constraints), ()) if all(key in c for c in constraints)]
    table = table_of_records(source, [_record(trial, objectives, limited) for trial in trials])
    table.name, table.details = study.study_name, dict(enumerate(map(_details, trials)))
    table.limits = {f"constraints_{key}": (None, 0.0) for key in limited}
    table.score, table.direction = "value" if count == 1 else None, direction
    return table


def _details(trial: Any) -> dict[str, Any]:
    start, end = trial.datetime_start, trial.datetime_complete
    reports = sorted(trial.intermediate_values.items())
    details = {
        "params": trial.params,  # a table cannot tell a choice of None from a blank
        "ended": start and end and (end - start).total_seconds(),
        "reports": tuple(report for report in reports if math.isfinite(report[1])),
        "error": str(trial.system_attrs.get("fail_reason", "")),
    }
    return {field: value for field, value in details.items() if value}


def _constraints(trial: Any) -> dict[str, float]:
    listed = trial.system_attrs.get("constraints") or ()  # before Optuna 5, all there is
    found = getattr(trial, "constraints", None) or {str(n): v for n, v in enumerate(listed)}
    guard = trial.system_attrs.get("robusttune:guard")  # the sampler's, and no limit of the user's
    return {key: value for key, value in found.items() if key != guard}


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
