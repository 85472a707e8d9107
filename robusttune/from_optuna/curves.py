"""A finished trial's reports, for a tuner that has `steps`."""

from __future__ import annotations

import math
from typing import Any

from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from robusttune.from_optuna.trials import reports_of

NO_CAP = 10**15  # steps
MOST_REPORTS = 50_000  # of a trial, that the tuner is given
ATTRIBUTES = {name: f"robusttune:{name}" for name in ("steps", "warmup", "run_score")}  # a study's


def noted_curves(study: Study) -> dict[str, Any]:
    """The tuner's options; none unless our pruner has seen the study."""
    stored = study._storage.get_study_system_attrs(study._study_id)
    noted = {name: stored[key] for name, key in ATTRIBUTES.items() if key in stored}
    return noted and noted | {"steps": NO_CAP}


def curve_of(trial: FrozenTrial, steps: int) -> dict[str, Any]:
    """For `Tuner.add`. A trial that was pruned without a usable last report has failed."""
    reports = [(step, score) for step, score in reports_of(trial) if step <= steps]
    stopped = trial.state == TrialState.PRUNED and bool(reports)
    stopped = stopped and math.isfinite(trial.intermediate_values[trial.last_step or 0])
    return {"reports": reports[:: -1 - len(reports) // MOST_REPORTS][::-1], "stopped": stopped}
