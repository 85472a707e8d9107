"""Which columns are parameters, and which rows are runs. All tables are made up."""

import random
import re
import shlex
import warnings

import pandas as pd
import pytest
from sklearn.datasets import load_iris
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import HalvingGridSearchCV
from sklearn.tree import DecisionTreeClassifier

import robusttune as rt
from tests.fixtures.results import read
from tests.fixtures.shell import as_json
from tests.readers import made_up_tables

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
        "_step": GRID, "epoch": 29, "loss": LOSS, "val/acc": MEASURED,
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
        *((name, [10, 20, 50, 100] * 3) for name in ("value", "cost", "time", "result", "epoch")),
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
    ("columns", "parameters"),
    [
        ({"lr": LR, "loss": LOSS, "faces": GRID}, ["lr", "faces"]),
        ({"lr": LR, "kl": [2 * loss for loss in LOSS], "loss": LOSS}, ["lr"]),
        ({"lr": LR, "try": list(ROWS), "loss": LOSS}, ["lr"]),
        ({"config/lr": LR, "config/seed": GRID, "loss": LOSS}, ["lr"]),
        ({"param_lr": LR, "depth": GRID, "loss": LOSS}, ["lr", "depth"]),
        ({"k": list(range(1, 13)), "inertia": [99 / (n + 7) for n in ROWS], "loss": LOSS}, ["k"]),
        ({"model": [f"net {name}" for name in "abcdefghijkl"], "loss": LOSS}, ["model"]),
        ({"lr": LR, "worker": GRID, "loss": LOSS}, ["lr", "worker"]),
        ({"lr": LR, "worker": [3, 7] * 6, "loss": LOSS}, ["lr"]),
        (
            {"run": [1, 2] * 6, "lr": LR, "epoch": [10, 20, 50, 10] * 3, "loss": LOSS},
            ["lr", "epoch"],
        ),
        ({"k": [1, 2, 3], "acc": [0.8, 0.9, 0.95], "ms": [10, 20, 50], "loss": LOSS[:3]}, ["k"]),
    ],
    ids=range(11),
)
def test_the_contents_decide(columns, parameters):
    assert list(read(columns).space) == parameters


@pytest.mark.parametrize("name", ["value", "score", "cost", "error", "number"])
def test_the_setting_of_a_sweep_of_one_factor_at_a_time_is_a_parameter(name):
    sweeps = {"width": [16, 32, 64], "lr": [0.001, 0.003, 0.01], "heads": [1, 2, 4]}
    settings = [(sweep, value) for sweep, values in sweeps.items() for value in values]
    runs = [
        {"sweep": sweep, name: value, "loss": MEASURED[row], "step_us": 83.1 + 7.3 * row}
        for row, (sweep, value) in enumerate(settings)
    ]
    trials = read(runs).trials
    assert [trial.params for trial in trials] == [{"sweep": s, name: v} for s, v in settings]


@pytest.mark.parametrize("rows", [4, 30])
@pytest.mark.parametrize("names", ["f1 f2 f3", "a b c", "1 2 3 4 5", "cora pubmed", "k1 k2 k3"])
def test_the_columns_whose_mean_is_the_score_are_no_parameters(names, rows):
    chance, runs = random.Random(0), []
    for _ in range(rows):
        folds = {name: round(chance.gauss(0.4, 0.05), 3) for name in names.split()}
        mean = round(sum(folds.values()) / len(folds), 3)
        runs.append({"rho": chance.random(), "x1": chance.random()} | folds | {"loss": mean})
    found = read(runs)
    assert (list(found.space), found.warnings) == (["rho", "x1"], ())


def test_the_folds_of_another_measure_are_no_parameters():
    chance, runs = random.Random(0), []
    for _ in range(15):
        level = chance.uniform(50, 90)
        folds = {f"{measure}{n}": level + chance.gauss(0, 2) for n in range(3) for measure in "pq"}
        runs.append({"rho": chance.random()} | folds | {"loss": chance.random()})
    assert list(read(runs).space) == ["rho"]


@pytest.mark.parametrize("design", made_up_tables.DESIGNS)
@pytest.mark.parametrize("shape", made_up_tables.UNMARKED + made_up_tables.MARKED)
def test_a_made_up_table_keeps_its_parameters_and_no_others(shape, design):
    # In a random search without marks, these look just like parameters that do not matter.
    is_drawn = design.startswith(("random", "adaptive")) and shape in made_up_tables.UNMARKED
    undecidable = {*made_up_tables.NOISES, *made_up_tables.COUNTS} if is_drawn else set()
    for seed in range(2):
        runs, score, parameters = made_up_tables.made_up(seed, shape, design)
        found = made_up_tables.varied_parameters(runs, score)
        assert found - undecidable == parameters, seed


def grid(**more):
    """Six configurations with four runs each. `more` makes further columns from a run's others."""
    chance, runs = random.Random(0), []
    for n in range(24):
        run = {"lr": [0.1, 0.01][n % 2], "bits": [2, 4, 8][n // 2 % 3]}
        run |= {name: make(n, run, chance) for name, make in more.items()}
        runs.append(run | {"loss": run["lr"] + 1 / run["bits"] + chance.gauss(0, 0.002)})
    return runs


def drawn(n, run, chance):
    return chance.random()


def advice_of(warning):
    flag, names = shlex.split(re.search(r"give (--.*)\.$", warning)[1])
    return {flag.removeprefix("--"): [names]}


@pytest.mark.parametrize("name", ["compression_ratio", "model_size", "final_sparsity", "kl"])
def test_what_differs_between_the_runs_of_a_grid_is_a_result(name):
    found = read(grid(**{name: drawn}))
    assert list(found.space) == ["lr", "bits"]
    assert found.columns[name] == "ignored: it is no part of the parameters' plan"
    assert list(read(grid(**{name: drawn}), params=[f"+{name}"]).space) == ["lr", "bits", name]


@pytest.mark.parametrize(
    "runs",
    [
        grid(kl=drawn)[:-1],
        grid(kl=lambda n, run, chance: chance.randint(1, 5)),
        grid(kl=lambda n, run, chance: 3721 * run["bits"] + 17),
        grid(dropout=drawn, kl=lambda n, run, chance: run["bits"] + chance.random()),
    ],
    ids=["a run is missing", "few values", "a function", "in a random search"],
)
def test_a_result_with_an_unknown_name_is_left_out(runs):
    assert set(read(runs).space) == runs[0].keys() - {"kl", "loss"}


def test_a_drawn_parameter_beside_a_grid_is_kept_if_it_moves_the_score():
    runs = [run | {"loss": run["loss"] + 5 * run["rho"]} for run in grid(rho=drawn)]
    assert list(read(runs).space) == ["lr", "bits", "rho"]


def test_a_random_search_over_some_choices_needs_no_warning():
    found = read(grid(weight_decay=drawn, x1=drawn, mixup=drawn)[:-1])
    assert (len(found.space), found.warnings) == (5, ())


@pytest.mark.parametrize(
    ("name", "values"), [("cost", (1, 10)), ("tag", "ab"), ("user", "ab"), ("", "ab")]
)
def test_a_label_that_moves_the_score_is_a_parameter(name, values, tmp_path):
    runs = grid(**{name: lambda n, run, chance: values[n // 12]})
    for run in runs[12:]:
        run["loss"] += 1
    saved = pd.DataFrame(runs).to_csv(index=False)
    found = read(saved, tmp_path)
    assert (list(found.space), found.warnings) == (["lr", "bits", name or "Unnamed: 2"], ())


@pytest.mark.parametrize(
    ("tool", "name"),
    [("MLflow's download", "model"), ("MLflow's download", "dataset"), ("W&B's download", "agent")],
)
def test_a_parameter_may_have_a_name_that_the_tool_uses(tool, name):
    found = audit({name: ["a", "b"] * 6} | TOOLS[tool])
    assert found.recommendation.params.keys() == {name, "lr"}
    assert audit({name: "same"} | TOOLS[tool]).recommendation.params.keys() == {"lr"}


def test_each_advice_settles_its_own_column_whatever_the_name(tmp_path):
    columns = {"lr": LR, "loss": LOSS, "it's, odd": MEASURED, "faces": list("aab" * 4)}
    columns["kl"] = MEASURED[5:] + MEASURED[:5]
    odd, faces, kl = audit(columns).warnings
    assert audit(columns, **advice_of(odd)).warnings == (faces, kl)
    assert audit(columns, **advice_of(faces)).warnings == (odd, kl)
    pd.DataFrame(columns).to_csv(tmp_path / "runs.csv", index=False)
    flags = "--params", "+it's, odd", "--ignore", "faces", "--ignore", "kl"
    found = as_json("audit", tmp_path / "runs.csv", "--score", "loss", "--minimize", *flags)
    assert (list(found["recommendation"]["params"]), found["warnings"]) == (["lr", "it's, odd"], [])


def test_epochs_that_are_ignored_do_not_become_repeats():
    columns = {"lr": LR, "epoch": [row // 3 for row in ROWS], "loss": LOSS}
    found = audit(columns, ignore=["epoch"])
    assert (found.recommendation.trial_ids, found.rows["unfinished"]) == ((11,), 9)
    ends = audit(columns | {"epoch": [7 * row % 11 for row in ROWS]}, ignore=["epoch"])
    assert ends.recommendation.trial_ids == (2, 5, 8, 11)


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
