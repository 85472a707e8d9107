"""Logs each trial to MLflow, and marks the retests, the suspects and the pick.

Needs `pip install mlflow`. Afterwards, run `mlflow ui --backend-store-uri sqlite:///mlflow.db`.
"""

import random
from datetime import datetime

from mlflow import MlflowClient

import robusttune as rt

client = MlflowClient("sqlite:///mlflow.db")
experiment = client.create_experiment(f"dropout {datetime.now()}")
runs = {}  # MLflow's ids, by trial


def objective(trial):
    if trial.id == 7:
        return 0.0  # A run crashes, and still reports a loss.
    return 0.2 + (trial.params["dropout"] - 0.3) ** 2 + random.Random(trial.seed).gauss(0, 0.002)


def log_trial(tuner, trial):
    tags = {"retest": str(trial.is_retest)}
    run = runs[trial.id] = client.create_run(
        experiment, tags=tags, run_name=f"trial {trial.id}"
    ).info.run_id
    for name, value in trial.params.items():
        client.log_param(run, name, value)
    if trial.score is not None:
        client.log_metric(run, "loss", trial.score)
    client.set_terminated(run, "FAILED" if trial.state == "failed" else "FINISHED")


tuner = rt.Tuner({"dropout": rt.Float(0, 1)}, "minimize", n_trials=25, seed=0)
best = tuner.optimize(objective, callbacks=[log_trial])

# Later trials can clear a suspect or change the pick, so these are marked at the end.
for suspect in tuner.suspects():
    client.set_tag(runs[suspect.trial_id], "suspect", suspect.reason)
for number in best.trial_ids:
    client.set_tag(runs[number], "pick", "True")
