"""Which columns are parameters, and which rows are runs. All tables are made up."""

import random
import warnings

import pandas as pd
import pytest
from sklearn.datasets import load_iris
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import HalvingGridSearchCV
from sklearn.tree import DecisionTreeClassifier

import robusttune as rt

ROWS = range(12)


def each(make):
    chance = random.Random(make.__code__.co_firstlineno)
    return [make(row, chance) for row in ROWS]


LR = each(lambda row, _: [0.1, 0.01, 0.001][row % 3])
LOSS = each(lambda row, chance: 0.5 - 0.1 * (row % 3) + chance.gauss(0, 0.002))
MEASURED = each(lambda _, chance: chance.random())
GRID = each(lambda row, _: 2 ** (2 + row // 4))
HASHES = each(lambda _, chance: f"{chance.getrandbits(64):016x}")
NEWEST_FIRST = each(lambda row, _: f"2026-03-{28 - row}T10:00:00.000Z")


def audit(columns, score="loss", **options):
    table = {
        name: cells if isinstance(cells, list) else [cells] * 12 for name, cells in columns.items()
    }
    with warnings.catch_warnings(action="ignore"):
        return rt.audit(table, score, "minimize", **options)


TOOLS = {
    "Ray Tune": {
        "loss": LOSS, "reward_mean": MEASURED, "done": False, "training_iteration": GRID,
        "trial_id": HASHES, "hostname": "box", "config/lr": LR, "logdir": HASHES,
        "config/output_dir": [f"/runs/{name}" for name in HASHES],
    },
    "MLflow's search_runs": {
        "run_id": HASHES, "experiment_id": "1", "status": "FINISHED", "start_time": NEWEST_FIRST,
        "metrics.loss": LOSS, "metrics.size": GRID, "params.lr": list(map(str, LR)),
        "params.run_name": [f"run {row}" for row in ROWS], "tags.mlflow.user": "me",
    },
    "MLflow's download": {
        "Start Time": NEWEST_FIRST, "Duration": [f"{n}.2s" for n in GRID], "Run ID": HASHES,
        "Name": "run", "Source Type": "LOCAL", "Source Name": "train.py", "User": "me",
        "Status": "FINISHED", "lr": LR, "f1_macro": MEASURED, "loss": LOSS,
    },
    "W&B's download": {
        "Name": [f"sweep-{row}" for row in ROWS], "State": "finished", "Notes": "-", "User": "me",
        "Tags": "", "Created": NEWEST_FIRST, "Runtime": GRID, "Sweep": "abc", "lr": LR,
        "_step": GRID, "epoch": GRID, "loss": LOSS, "val/acc": MEASURED,
    },
    "W&B's API": {
        "summary": [{"loss": loss, "_wandb": {"runtime": 3}} for loss in LOSS],
        "config": [{"lr": lr} for lr in LR], "name": HASHES,
    },
    "Ax": {
        "trial_index": list(ROWS), "arm_name": [f"{row % 3}_0" for row in ROWS],
        "trial_status": "COMPLETED", "generation_node": ["Sobol", "MBM"] * 6, "latency": MEASURED,
        "loss": LOSS, "lr": LR,
    },
}  # fmt: skip


@pytest.mark.parametrize("columns", TOOLS.values(), ids=TOOLS)
def test_a_tools_export(columns):
    found = audit(columns)
    assert (found.recommendation.params, found.recommendation.n_scores) == ({"lr": 0.001}, 4)
    assert found.warnings == ()


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        *((name, GRID) for name in ("rank", "time_steps", "min_split_loss", "eval_steps", "r")),
        *((name, GRID) for name in ("precision", "node", "state", "max_time", "memory", "split")),
        *((name, MEASURED) for name in ("loss_weight", "test_size", "top_p_scale", "C", "r")),
        *((name, ["a", "b"] * 6) for name in ("model_id", "name", "index", "score", "status")),
        ("data_path", ["/data/a", "/data/b"] * 6),
        ("top_p", [0.9, 0.95] * 6),
        ("depth", list(ROWS)),
    ],
)
def test_no_parameter_is_dropped_for_its_name(name, cells):
    assert name in audit({"lr": LR, name: cells, "loss": LOSS}).recommendation.params


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        *(
            (name, MEASURED)
            for name in ("mae_train", "valAcc@5", "F1 (macro)", "Avg Time (s)", "r2")
        ),
        *((name, MEASURED) for name in ("train_samples_per_second", "precision", "split0_score")),
        *((name, GRID) for name in ("seed", "fold", "best_epoch", "train_time", "param_count")),
        ("train_acc", [0.5, 0.75] * 6),
        ("rank", [sorted(LOSS).index(loss) + 1 for loss in LOSS]),
        ("wandb", HASHES),
        ("when", NEWEST_FIRST),
        ("saved", [f"out/{row}/model.pt" for row in ROWS]),
    ],
)
def test_results_and_labels_are_no_parameters(name, cells):
    found = audit({"lr": LR, name: cells, "loss": LOSS})
    assert (found.recommendation.params, found.warnings) == ({"lr": 0.001}, ())


@pytest.mark.parametrize(
    ("columns", "advice"),
    [
        ({"lr": LR, "loss": LOSS, "kl": MEASURED}, "--params 'lr,kl'"),
        ({"lr": LR, "loss": LOSS, "faces": GRID}, "--ignore 'faces'"),
        ({"lr": LR, "kl": [2 * loss for loss in LOSS], "loss": LOSS}, "--ignore 'kl'"),
        ({"lr": LR, "try": list(ROWS), "loss": LOSS}, "--ignore 'try'"),
        ({"config/lr": LR, "config/seed": GRID, "loss": LOSS}, "--ignore 'config/seed'"),
        ({"param_lr": LR, "depth": GRID, "loss": LOSS}, "--params 'param_lr,depth'"),
        ({"lr": LR, "status": ["ok", "odd"] * 6, "loss": LOSS}, "odd count as finished"),
    ],
)
def test_an_unclear_column_gets_a_warning_until_the_user_decides(columns, advice):
    (warning,) = audit(columns).warnings
    assert advice in warning
    assert audit(columns, params=["lr"], ignore=columns.keys() & {"status"}).warnings == ()


def test_a_run_that_did_not_finish_cannot_win():
    states = ["COMPLETED", "COMPLETED", "FAILED"] * 2 + ["COMPLETED"] * 2 + ["ABANDONED"]
    found = audit(
        TOOLS["Ax"] | {"trial_status": [*states, "RUNNING", "COMPLETED", "EARLY_STOPPED"]}
    )
    assert found.recommendation.params == {"lr": 0.01}
    assert found.rows == {"scored": 7, "failed": 2, "unfinished": 3}


@pytest.mark.parametrize(
    ("run", "progress"), [("trial_id", "training_iteration"), ("run", "epoch")]
)
def test_the_epochs_of_a_run_are_no_repeats(run, progress):
    steps = {run: ["a", "b", "c"] * 4, progress: [row // 3 for row in ROWS]}
    found = audit(steps | {"lr": LR, "loss": LOSS})
    assert (found.recommendation.params, found.recommendation.trial_ids) == ({"lr": 0.001}, (11,))


def test_the_run_that_holds_a_search_is_no_trial():
    parent = {"tags.mlflow.parentRunId": [*[HASHES[11]] * 11, None]}
    assert audit(TOOLS["MLflow's search_runs"] | parent).recommendation.trial_ids == (2, 5, 8)


def test_the_newest_run_comes_first_in_mlflow_so_a_shift_is_read_from_the_end():
    chance, times = random.Random(0), pd.date_range("2026-01-01", periods=60, freq="h")
    runs = [
        {
            "start_time": time,
            "params.n": n % 5,
            "metrics.loss": n % 5 + (n >= 30) * 3 + chance.gauss(0, 0.05),
        }
        for n, time in enumerate(times)
    ]
    found = rt.audit(pd.DataFrame(runs[::-1]), "loss", "minimize")
    assert found.shifts == [rt.Shift(29, pytest.approx(3, abs=0.1))]


def test_only_the_last_round_of_a_halving_search_counts():
    grid = {"max_depth": range(1, 10)}
    search = HalvingGridSearchCV(DecisionTreeClassifier(), grid).fit(*load_iris(return_X_y=True))
    found = rt.audit(search.cv_results_, "mean_test_score", "maximize")
    assert (found.rows["scored"], found.rows["unfinished"]) == (3, 9)
