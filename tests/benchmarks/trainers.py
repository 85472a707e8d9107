"""Real trainers with Optuna's own pruning callbacks, a budget in trials, and no other argument.

python -m tests.benchmarks.trainers [--tasks lightgbm] [--trials 25]

The networks need `pip install torch pytorch-ignite`. Each seed draws the data. The loss is that of
the pick, trained again, on held-out rows, in hundredths. The boosters keep their default seed, and
a network is seeded by its trial. `jittery` validates on few rows, and with dropout left on.
"""

import argparse
import time
import warnings
from functools import partial

import numpy as np
import optuna
from optuna_integration import (
    LightGBMPruningCallback,
    PyTorchIgnitePruningHandler,
    XGBoostPruningCallback,
)
from sklearn.datasets import make_classification
from sklearn.metrics import log_loss

import robusttune_optuna
from tests.benchmarks.kept import Game, add_seed_options, play_all, seeds_of
from tests.benchmarks.markdown import mean_and_error, print_header, print_row

ROUNDS, EPOCHS = 100, 20
TRAINING, VALIDATION, HELD_OUT = 600, 1000, 4000  # rows
RETRAINED = 3  # times, for a network's held-out loss


def data_of(seed):
    x, y = make_classification(
        TRAINING + VALIDATION + HELD_OUT,
        12,
        n_informative=6,
        n_clusters_per_class=3,
        flip_y=0.04,
        random_state=seed,
    )
    ends = [TRAINING, TRAINING + VALIDATION]
    return list(zip(np.split(x.astype(np.float32), ends), np.split(y, ends), strict=True))


# Each trains for a trial, and gives a function from rows to probabilities.


def lightgbm_model(trial, training, validation, patience=None):
    import lightgbm

    params = {
        "learning_rate": trial.suggest_float("learning_rate", 0.005, 0.5, log=True),
        "num_leaves": trial.suggest_int("num_leaves", 2, 64, log=True),
        "min_child_samples": trial.suggest_int("min_child_samples", 5, 100),
        "feature_fraction": trial.suggest_float("feature_fraction", 0.3, 1),
        "bagging_fraction": trial.suggest_float("bagging_fraction", 0.3, 1),
        "lambda_l2": trial.suggest_float("lambda_l2", 1e-3, 100, log=True),
    }
    params |= {"objective": "binary", "bagging_freq": 1, "max_bin": 31}
    callbacks = [LightGBMPruningCallback(trial, "binary_logloss")] * _is_tuning(trial)
    callbacks += [lightgbm.early_stopping(patience, verbose=False)] if patience else []
    return lightgbm.train(
        params | {"verbosity": -1, "num_threads": 1},
        lightgbm.Dataset(*training),
        ROUNDS * (3 if patience else 1),
        valid_sets=[lightgbm.Dataset(*validation)],
        callbacks=callbacks,
    ).predict


def xgboost_model(trial, training, validation):
    import xgboost

    params = {
        "eta": trial.suggest_float("eta", 0.005, 1, log=True),
        "max_depth": trial.suggest_int("max_depth", 1, 8),
        "min_child_weight": trial.suggest_float("min_child_weight", 0.1, 30, log=True),
        "subsample": trial.suggest_float("subsample", 0.3, 1),
        "colsample_bytree": trial.suggest_float("colsample_bytree", 0.3, 1),
        "lambda": trial.suggest_float("lambda", 1e-3, 100, log=True),
    }
    booster = xgboost.train(
        params | {"objective": "binary:logistic", "max_bin": 32, "nthread": 1},
        xgboost.DMatrix(*training, nthread=1),
        ROUNDS,
        evals=[(xgboost.DMatrix(*validation, nthread=1), "validation")],
        callbacks=[XGBoostPruningCallback(trial, "validation-logloss")] * _is_tuning(trial),
        verbose_eval=False,
    )
    return booster.inplace_predict


def network(trial, training, validation, is_jittery=False):
    import torch
    from ignite.engine import Engine, Events
    from torch import nn

    torch.set_num_threads(1)
    torch.manual_seed(trial.number)
    width = trial.suggest_int("width", 8, 128, log=True)
    model = nn.Sequential(
        nn.Linear(training[0].shape[1], width),
        nn.ReLU(),
        nn.Dropout(trial.suggest_float("dropout", 0, 0.7)),
        nn.Linear(width, 1),
    )
    optimiser = torch.optim.SGD(
        model.parameters(),
        lr=trial.suggest_float("lr", 1e-3, 1, log=True),
        momentum=trial.suggest_float("momentum", 0, 0.95),
        weight_decay=trial.suggest_float("weight_decay", 1e-6, 0.1, log=True),
    )
    batch = trial.suggest_int("batch", 32, 256, log=True)
    x, y = (torch.tensor(part, dtype=torch.float32) for part in training)

    def predict(rows, has_dropout=False):
        with torch.no_grad():
            chances = model.train(has_dropout)(torch.tensor(rows))[:, 0].sigmoid()
        return chances.nan_to_num(0.5).double().clamp(1e-6, 1 - 1e-6).numpy()

    def epoch(engine, _):
        model.train()
        for rows in torch.randperm(len(x)).split(batch):
            optimiser.zero_grad()
            nn.functional.binary_cross_entropy_with_logits(model(x[rows])[:, 0], y[rows]).backward()
            optimiser.step()
        rows = torch.randperm(VALIDATION).numpy()[: 200 if is_jittery else None]
        chances = predict(validation[0][rows], is_jittery)
        loss = -np.log(np.where(validation[1][rows], chances, 1 - chances)).mean()
        engine.state.metrics["loss"] = float(loss)

    trainer = Engine(epoch)
    trainer.logger.disabled = True  # it takes a pruned trial for an error
    if _is_tuning(trial):
        handler = PyTorchIgnitePruningHandler(trial, "loss", trainer)
        trainer.add_event_handler(Events.EPOCH_COMPLETED, handler)
    trainer.run([None], max_epochs=EPOCHS)
    return predict


def _is_tuning(trial):
    return isinstance(trial, optuna.Trial)


# With the steps of a full run, if that is fixed.
TRAINERS = {
    "lightgbm": (lightgbm_model, ROUNDS),
    "xgboost": (xgboost_model, ROUNDS),
    "network": (network, EPOCHS),
    "jittery": (partial(network, is_jittery=True), EPOCHS),
    "patience": (partial(lightgbm_model, patience=10), None),
}
PLAYERS = {
    "robusttune": lambda seed: robusttune_optuna.create_study(
        sampler=robusttune_optuna.RobustLipschitzSampler(seed),
        pruner=robusttune_optuna.RobustPruner(),
    ),
    "tpe-median": lambda seed: optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed)),
}


def play(game):
    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    (train, length), (*seen, held_out) = TRAINERS[game.task], data_of(game.seed)

    def loss(trial, rows):
        return log_loss(rows[1], train(trial, *seen)(rows[0]))

    start, study = time.process_time(), PLAYERS[game.player](game.seed)
    study.optimize(lambda trial: loss(trial, seen[1]), game.trials)
    ms, best = 1000 * (time.process_time() - start) / game.trials, study.best_params
    seeds = range(1000, 1000 + (RETRAINED if length == EPOCHS else 1))
    losses = [loss(optuna.trial.FixedTrial(best, seed), held_out) for seed in seeds]
    result = {"regret": 100 * np.mean(losses), "ms": ms}
    result["% complete"] = 100 * np.mean([t.state.name == "COMPLETE" for t in study.trials])
    if length:
        spent = np.mean([len(trial.intermediate_values) for trial in study.trials])
        result["% saved"] = 100 * (1 - spent / length)
    return result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", choices=TRAINERS, default=list(TRAINERS))
    parser.add_argument("--trials", type=int, nargs="+", default=[25, 50])
    add_seed_options(parser, seeds=10)
    args = parser.parse_args()
    print_header("", "Trials", *PLAYERS, "Difference, paired", "% saved", "% complete")
    for task in args.tasks:
        for trials in args.trials:
            games = [
                [Game(p, "trainers", task, trials, s) for s in seeds_of(args)] for p in PLAYERS
            ]
            ours, theirs = (list(play_all(play, own, args.jobs).values()) for own in games)
            losses = np.array([[result["regret"] for result in own] for own in (ours, theirs)])
            shares = ([r[key] for r in ours if key in r] for key in ("% saved", "% complete"))
            print_row(
                task,
                trials,
                *(f"{own.mean():.1f}" for own in losses),
                mean_and_error(losses[0] - losses[1]),
                *(f"{np.mean(own):.0f}" if own else "" for own in shares),
            )


if __name__ == "__main__":
    main()
