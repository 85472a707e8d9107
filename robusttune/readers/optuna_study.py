"""An Optuna study as `robusttune_optuna.recommend` reads it, so that it has one answer."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from robusttune.from_optuna.distributions import from_tuner, parameter_for
from robusttune.from_optuna.goals import Goals
from robusttune.from_optuna.trials import constraints_of, reports_of, worker_of
from robusttune.measures import measures_of
from robusttune.optuna_replay import Replay
from robusttune.parameters import Categorical
from robusttune.readers.axis import in_words
from robusttune.readers.columns import check_parameters
from robusttune.readers.goals import goals_of
from robusttune.readers.options import HowToRead
from robusttune.readers.optuna_store import NoResultsYet, direction_of
from robusttune.readers.replayed import ATTRIBUTE, Replayed
from robusttune.readers.replayed_table import ReplayedTable
from robusttune.readers.table import Table, table_of_records
from robusttune.results import Recommendation, Suspect, Trial
from robusttune.storage.history import OUTSIDE

CONSTRAINT = "constraints_"  # before its key, as a column and as a measure


def replay_study(source: str, study: Study, how: HowToRead) -> Replayed:
    """Options that ask another question than the study's own are put to its table."""
    table, objectives = _table_of(source, study)
    goals = goals_of(table, how)
    names = list(goals.columns)[: len(measures_of(goals.direction, None))]
    is_own = [goals.columns[name] for name in names] == objectives and not goals.warnings
    if is_own and not (how.limits or how.params or how.ignore or how.finished or how.worker):
        return ReplayedStudy(table, study, names)
    return ReplayedTable(table, how)


class ReplayedStudy(Replayed):
    def __init__(self, table: Table, study: Study, objectives: list[str]) -> None:
        self.table, self._trials = table, study.get_trials(deepcopy=False)
        check_parameters(table, len({name for trial in self._trials for name in trial.params}))
        directions = [direction.name.lower() for direction in study.directions]
        self._replay = Replay(study, goals=Goals(directions, objectives, CONSTRAINT))
        self.tuner, self.rows = self._replay.tuner, [trial.number for trial in self._replay.trials]
        self.warnings = self._of_earlier_spaces()
        measures = [*map(table.find, objectives), *self.limits]
        notes = {
            **{column: "parameter" for column in table.columns if column.startswith("params_")},
            "state": "the trial's state",
            f"{ATTRIBUTE}worker": "the worker",
            **dict.fromkeys(measures, "the measure" if measures[1:] else "the score"),
            **{f"params_{name}": f"parameter: {in_words(p)}" for name, p in self.space.items()},
        }
        unused = "ignored: none of Optuna's parameters"
        self.columns = {column: notes.get(column, unused) for column in table.columns}

    @property
    def space(self) -> dict[str, Any]:
        """With the choices themselves, where the tuner has their indices."""
        inferred = self._replay.space
        space: dict[str, Any] = {}
        for name, form in (inferred.distributions | inferred.constants).items():
            when = {
                parent: [from_tuner(inferred.distributions[parent], value) for value in values]
                for parent, values in inferred.conditions.get(name, {}).items()
            }
            if hasattr(form, "choices"):
                distinct = {repr(choice): choice for choice in form.choices}
                space[name] = Categorical(list(distinct.values()), when=when or None)
            else:
                space[name] = parameter_for(form, when or None)
        return space

    def translated(self, found: Recommendation) -> Recommendation:
        return self._replay.translated(found)

    def own_suspects(self, found: Sequence[Suspect]) -> list[Suspect]:
        return self._replay.own_suspects(found)

    def _trial(self, row: int, judged: Trial | None) -> Trial:
        trial = self._trials[row]
        if judged is None or (trial.state == TrialState.PRUNED and not self.steps):
            said = {TrialState.FAIL: "failed", TrialState.COMPLETE: "not counted"}
            state: Any = said.get(trial.state, trial.state.name.lower())
            judged = Trial(row, {}, 0, False, state, worker=worker_of(trial))
        return judged

    def _of_earlier_spaces(self) -> list[str]:
        records = self.tuner._study.history.records
        pairs = zip(self.rows, records, strict=True)
        today = {row for row, one in pairs if one.config != OUTSIDE or one.given}
        count = sum(t.state == TrialState.COMPLETE and t.number not in today for t in self._trials)
        text = f"{count} of the trials cannot be picked: they had another space or fewer limits."
        return [text] if count else []


def _table_of(source: str, study: Study) -> tuple[Table, list[str]]:
    """With the columns of `trials_dataframe()`; and which of them are the objectives."""
    count, trials = len(study.directions), study.get_trials(deepcopy=False)
    objectives = ["value"] if count == 1 else [f"values_{place}" for place in range(count)]
    names = study.metric_names or objectives
    direction = direction_of(study)
    if not any(trial.params or trial.state.is_finished() for trial in trials):
        raise NoResultsYet(source, study.study_name, direction)
    # Optuna takes a constraint that a trial lacks as kept, so only one that all have is a measure.
    constraints = [constraints_of(trial) for trial in trials if trial.values]
    limited = [key for key in next(iter(constraints), ()) if all(key in c for c in constraints)]
    table = table_of_records(source, [_record(trial, objectives, limited) for trial in trials])
    table.name, table.details = study.study_name, dict(enumerate(map(_details, trials)))
    table.limits = {CONSTRAINT + key: (None, 0.0) for key in limited}
    table.aliases = {name: own for name, own in zip(names, objectives, strict=True) if name != own}
    table.score, table.direction = names[0] if count == 1 else None, direction
    return table, objectives


def _record(trial: FrozenTrial, objectives: list[str], limited: list[str]) -> dict[str, Any]:
    constraints = constraints_of(trial)
    is_kept = all(value <= 0 for key, value in constraints.items() if key not in limited)
    return {
        "number": trial.number,
        **dict(zip(objectives, trial.values or [None] * len(objectives), strict=True)),
        **{f"params_{key}": value for key, value in trial.params.items()},
        **{f"{ATTRIBUTE}{key}": value for key, value in trial.user_attrs.items()},
        **{CONSTRAINT + key: constraints.get(key) for key in limited},
        "state": trial.state.name if is_kept else "infeasible",
    }


def _details(trial: FrozenTrial) -> dict[str, Any]:
    details = {
        "started": trial.datetime_start and trial.datetime_start.timestamp(),
        "ended": trial.datetime_complete and trial.datetime_complete.timestamp(),
        "reports": tuple(reports_of(trial)),
        "error": str(trial.system_attrs.get("fail_reason", "")),
    }
    return {"params": dict(trial.params)} | {key: value for key, value in details.items() if value}
