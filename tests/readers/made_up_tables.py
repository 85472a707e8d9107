"""Made-up results in the shapes that tools and people write, with the truth about each column.

Half of the names are ones that no list of words knows, so that the contents have to decide.
"""

import itertools
import math
import random
from typing import NamedTuple

import numpy as np

from tests.fixtures.results import read

GRIDS = {
    "lr": [0.1, 0.01, 0.001],
    "batch_size": [16, 32, 64, 128],
    "depth": [2, 3, 4],
    "dropout": [0.0, 0.1, 0.3],
    "optimizer": ["sgd", "adam"],
    "linkage": ["complete", "ward", "single"],
    "augment": [True, False],
    "C": [0.1, 1, 10],
    "k": [3, 5, 7],
    "tau": [0.05, 0.2, 0.5],
    "value": [16, 64, 256],
    "cost": [1, 10, 100],
    "precision": [16, 32],
    "reward_scale": [0.5, 1, 2],
    "time": [100, 200, 500],
    "rank": [4, 8, 16],
    "epoch": [10, 20, 50],
}
RANGES = {
    "learning_rate": (1e-5, 1e-1),
    "weight_decay": (1e-6, 1e-2),
    "momentum": (0.5, 0.99),
    "n_estimators": (50, 900),
    "subsample": (0.4, 1.0),
    "mixup": (0.01, 1.0),
    "rho": (0.01, 10.0),
    "kp": (0.1, 5.0),
    "x1": (-5.0, 5.0),
    "x2": (-5.0, 5.0),
    "particles": (20, 400),
    "value_coef": (0.1, 1.0),
    "loss_weight": (0.1, 2.0),
}
FOLDS = ["fold{}", "fold_{}", "cv{}", "acc_fold{}", "split{}", "s{}", "Run {}", "k{}", "seed{}"]
DATASETS = ["cora", "citeseer", "pubmed", "reddit", "arxiv"]
LIKE_THE_SCORE = ["train_acc", "f1", "val_loss", "kl", "wasserstein", "genauigkeit", "ood", "ece"]
COSTS = ["train_time", "runtime", "fwd_us", "gpu_mem", "dauer", "joules", "tok/s", "size_mb"]
COUNTS = ["n_params", "params", "nnz", "bytes", "macs"]
NOISES = ["best_epoch", "grad_norm", "sparsity", "n_iter_"]
DESIGNS = "grid", "grid with seeds", "random", "random with seeds", "adaptive", "one at a time"


class MadeUp(NamedTuple):
    runs: list[dict]
    score: str
    parameters: set[str]


def drawn(chance, name, share=None, digits=15):
    if name in GRIDS:
        return chance.choice(GRIDS[name])
    low, high = RANGES[name]
    share = chance.random() if share is None else min(max(share, 0), 1)
    value = low * (high / low) ** share if 0 < 100 * low < high else low + (high - low) * share
    return round(value) if isinstance(low, int) else float(f"{value:.{digits}g}")


def configurations(chance, design):
    if design.startswith("grid"):
        names = chance.sample(list(GRIDS), chance.randint(2, 3))
        product = itertools.product(*map(GRIDS.get, names))
        return [dict(zip(names, values, strict=True)) for values in product]
    if design == "one at a time":
        base = {name: drawn(chance, name) for name in chance.sample(list(GRIDS), 5)}
        changes = [{name: value} for name in base for value in GRIDS[name] if value != base[name]]
        return [base | change for change in [{}, *changes]]
    names = chance.sample(list(RANGES), chance.randint(1, 4))
    names += chance.sample(list(GRIDS), chance.randint(0, 2))
    count = chance.randint(8, 15) if "seeds" in design else chance.randint(20, 50)
    best = {name: chance.random() for name in names}

    def share(name, row):
        return chance.gauss(best[name], 1.5 / row) if design == "adaptive" and row > 9 else None

    digits = chance.choice([3, 15])
    return [
        {name: drawn(chance, name, share(name, n), digits) for name in names} for n in range(count)
    ]


def surface(chance, configs):
    """A smooth function of each configuration, between 0 and 1."""
    total = np.zeros(len(configs))
    for name in configs[0]:
        places = np.unique([config[name] for config in configs], return_inverse=True)[1]
        total += chance.uniform(0.2, 1) * (places / max(places.max(), 1) - chance.random()) ** 2
    return (total - total.min()) / (np.ptp(total) or 1)


def experiment(chance, design):
    """Each run's parameters, seed, other results and accuracy."""
    configs = configurations(chance, design)
    quality, cost = surface(chance, configs), surface(chance, configs)
    digits, noise = chance.choice([3, 4, 15]), chance.choice([0.002, 0.01, 0.03])
    pattern = chance.choice([*FOLDS, "names", *[None] * 10])
    folds = [pattern.format(n) for n in range(1, chance.choice([4, 6]))] if pattern else []
    folds = DATASETS if pattern == "names" else folds
    kinds = LIKE_THE_SCORE, COSTS, COUNTS, NOISES
    twin, timed, counted, noisy = (chance.choice([*names, *[None] * 5]) for names in kinds)
    for place, config in enumerate(configs):
        for seed in range(3 if "seeds" in design else 1):
            scores = [chance.gauss(0.9 - 0.2 * quality[place], noise) for _ in folds or "1"]
            score = float(np.mean(scores))
            results = {name: round(one, digits) for name, one in zip(folds, scores, strict=False)}
            results |= {
                twin: round(2 * (1 - score) + chance.gauss(0, 0.01), digits),
                timed: round(37 * math.exp(2 * cost[place] + chance.gauss(0, 0.05)), 1),
                counted: int(53632 * (1 + 5 * cost[place])) + 11,
                noisy: chance.randint(5, 90) if "e" in str(noisy) else round(chance.random(), 4),
            }
            results.pop(None, None)
            yield config, seed, results, round(score, digits)


def prefixed(prefix, columns):
    return {prefix + name: value for name, value in columns.items()}


def row_of(shape, number, config, seed, results, score):
    """As that tool writes it. `seed` is a dict, which is empty where the table has no seeds."""
    name, day = (
        f"{random.Random(number).getrandbits(48):012x}",
        f"2026-03-01 10:{number % 60:02}:00",
    )
    measures = results | {"accuracy": score}
    match shape:
        case "sheet":
            return config | seed | measures
        case "sheet, score before the other results":
            return {"#": number + 1} | config | seed | {"accuracy": score} | results
        case "sheet, score first":
            return {"accuracy": score} | results | config | seed
        case "sacct":
            return {
                "JobID": f"48213_{number}", "JobName": "sweep", "Partition": "gpu",
                "State": "COMPLETED", "ExitCode": "0:0", "Elapsed": f"00:{number * 7 % 60:02}:11",
                "MaxRSS": f"{number * 7919 % 9973 + 40000}K",
            } | config | seed | measures  # fmt: skip
        case "W&B's download":
            return {
                "Name": f"brisk-sweep-{number}", "State": "finished", "Notes": "-", "User": "me",
                "Created": day, "Runtime": 60 + number * 7 % 41, "Sweep": "a1",
            } | dict(sorted((config | seed).items())) | dict(sorted(measures.items()))  # fmt: skip
        case "MLflow's download":
            return {
                "Start Time": day, "Duration": f"{number % 9}.1min", "Run ID": name, "Name": "run",
                "Source Type": "LOCAL", "Status": "FINISHED",
            } | dict(sorted((config | seed).items())) | dict(sorted(measures.items()))  # fmt: skip
        case "MLflow's search_runs":
            own = {"run_id": name, "status": "FINISHED", "start_time": day}
            return own | prefixed("metrics.", measures) | prefixed("params.", config | seed)
        case "Ray Tune":
            own = {"done": number % 3 == 0, "training_iteration": 9, "trial_id": name}
            return measures | own | prefixed("config/", config | seed)
        case "Optuna":
            own = {"number": number, "accuracy": score} | prefixed("params_", config)
            return own | prefixed("user_attrs_", results) | {"state": "COMPLETE", "values_1": 0}
        case "scikit-learn":
            own = {"mean_fit_time": 1 / (number + 3)} | prefixed("param_", config)
            return own | results | {"accuracy": score, "rank_test_score": number % 5 + 1}
    raise ValueError(shape)


UNMARKED = (
    *("sheet", "sheet, score before the other results", "sheet, score first"),
    *("sacct", "W&B's download", "MLflow's download"),
)
MARKED = "MLflow's search_runs", "Ray Tune", "Optuna", "scikit-learn"


def made_up(seed, shape, design):
    chance = random.Random(f"{seed} {shape} {design}")
    has_seeds = "seeds" in design and chance.random() < 0.7
    rows = list(experiment(chance, design))
    runs = [
        row_of(shape, number, config, {"seed": repeat} if has_seeds else {}, results, score)
        for number, (config, repeat, results, score) in enumerate(rows)
    ]
    varied = {name for name in rows[0][0] if len({row[0][name] for row in rows}) > 1}
    return MadeUp(runs, "accuracy", varied)


def varied_parameters(runs, score):
    """As they are read. A column with one value does no harm either way."""
    trials = read(runs, score=score).trials
    return {name for name in trials[0].params if len({t.params[name] for t in trials}) > 1}
