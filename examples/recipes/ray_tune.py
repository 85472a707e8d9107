"""Ray Tune, with our sampler in its OptunaSearch. Needs `pip install "ray[tune]"`."""

from datetime import datetime

import optuna
from ray import tune
from ray.tune.search.optuna import OptunaSearch
from train import loss

from robusttune_optuna import RobustLipschitzSampler, suspects


def train(config):
    tune.report({"loss": loss(config["lr"], config["depth"])})


sampler = RobustLipschitzSampler()
storage = optuna.storages.RDBStorage("sqlite:///ray.db")  # or Ray keeps the study to itself
name = f"ray {datetime.now()}"  # Ray would go on with a study whose name is taken.
search = OptunaSearch(sampler=sampler, storage=storage, study_name=name)
results = tune.Tuner(
    train,
    param_space={"lr": tune.loguniform(1e-5, 1e-1), "depth": tune.randint(1, 9)},
    tune_config=tune.TuneConfig(
        metric="loss",
        mode="min",
        search_alg=search,
        num_samples=60,
        reuse_actors=True,
        max_concurrent_trials=2,  # or Ray asks for many trials before any has a score
    ),
).fit()

study = optuna.load_study(study_name=name, storage=storage, sampler=sampler)
print("Ray's own best, by the raw scores:", results.get_best_result().config)
print("The pick:", study.best_params, study.best_value)
print("Suspect:", [suspect.trial_id for suspect in suspects(study)])
