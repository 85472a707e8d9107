"""Tasks whose scores, and mostly whose noise, others have measured. Higher is better.

The data is no part of this project. Its folder holds:

- lcbench/: YAHPO Gym's surrogate (Pfisterer et al., 2022) of LCBench (Zimmer et al., 2021)
- data/yahpo/: YAHPO Gym's surrogates of XGBoost, rpart, glmnet and ranger
- data/arlbench/: ARLBench (Becktepe et al., 2024), 256 configurations of RL agents by 10 seeds
- data/tuna/: TUNA (Freischuetz et al., 2025), databases and a web server on ten machines
- data/kernels/: GPU kernel timings from AutoTuningAssociation/benchmark_hub
- data/lightgbm/: LightGBM's results in TabRepo (Salinas and Erickson, 2024), with their seconds
"""

import json
import math
import zlib
from functools import cache
from pathlib import Path

import numpy as np

import robusttune as rt
from robusttune.space import Space
from tests.benchmarks import curve_worlds, tables
from tests.benchmarks.task import cached_arrays

RL = (
    "atari_battle_zone_dqn",
    "atari_phoenix_dqn",
    "atari_this_game_dqn",
    "box2d_lunar_lander_continuous_sac",
    "brax_ant_sac",
    "brax_hopper_sac",
    "cc_acrobot_dqn",
    "cc_cartpole_ppo",
    "cc_mountain_car_ppo",
    "minigrid_door_key_dqn",
    "minigrid_empty_random_dqn",
    "minigrid_four_rooms_dqn",
    "minigrid_unlock_ppo",
)
LEARNERS = {
    "rbv2_xgboost": (31, 54),
    "rbv2_rpart": (14,),
    "iaml_glmnet": (1067, 40981),
    "rbv2_ranger": (16,),
}
WORKLOADS = "nginx_wikipedia", "postgres_tpch", "postgres_tpcc", "postgres_mssales"
SUITES = {
    "models": [
        *(f"table {name}" for name in tables.NAMES),
        *(f"lcbench {number}" for number in curve_worlds.SUITES["lcbench"][1]),
        *(f"yahpo {name}_{data}" for name, sets in LEARNERS.items() for data in sets),
    ],
    "rl": [f"arlbench {name}" for name in RL],
    "fixed-seed": [f"fixed {name}" for name in RL],
    "machines": [f"tuna azure_{name}_{study}" for name in WORKLOADS for study in range(10)],
    "kernels": [f"kernels convolution_{gpu}" for gpu in ("A100", "A6000", "W6600")],
}
# The tasks of a family share a space.
FAMILIES = [
    [f"yahpo rbv2_xgboost_{data}" for data in (31, 54, 1049, 1461, 1494, 40984)],
    [f"yahpo rbv2_rpart_{data}" for data in (14, 1050, 1487, 28, 44, 40982)],
    [f"lcbench {number}" for number in range(1, 22, 4)],
    [f"lightgbm {data}" for data in (2073, 168757, 190137, 233211, 359933, 359941)],
]


class RealTask:
    """Subclasses give `space`, `best`, `median`, `run(params, rng, worker)` and `quality`."""

    floor = -math.inf  # what a peer is told for a failure
    workers = 0  # machines with measurements of their own

    def mean(self, params):
        return self.quality(params)

    def regret(self, params):
        return 100 * min(1, (self.best - self.quality(params)) / (self.best - self.median))


class Table(RealTask):
    def __init__(self, name):
        self._table = table = tables.Table(name)
        self.space, self.quality, self.mean = table.space, table.quality, table.mean
        qualities = table.reference["quality"]
        self.best, self.median = qualities.max(), np.median(qualities)

    def run(self, params, rng, worker):
        return self._table.run(params, rng)


class LastEpoch(RealTask):
    def __init__(self, folder, number):
        self._curves = curves = curve_worlds.Lcbench(folder, int(number))
        self.space = {f"x{axis}": rt.Float(0, 1) for axis in range(curves.dimension)}
        self.best, self.median = curves.best, np.median(curves.finals)

    def run(self, params, rng, worker):
        return self.quality(params) + curve_worlds.NOISE * (self.best - self.median) * rng.normal()

    def quality(self, params):
        return float(self._curves.curve(np.array([params[name] for name in self.space]))[-1])

    def seconds(self, params):
        return self._curves.seconds(np.array([params[name] for name in self.space]))


class Learner(RealTask):
    """A network predicts the accuracy. Its input for the replication stands in for noise."""

    def __init__(self, folder, name):
        import onnxruntime

        scenario, self._data_set = name.rsplit("_", 1)
        self._meta = meta = _meta(folder, "yahpo", scenario)
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = 1, 3
        path = Path(folder, "data", "yahpo", f"{scenario}.onnx")
        self._session, self.space = onnxruntime.InferenceSession(path, options), _space(meta)
        self._replications = range(1, 11) if "repl" in meta["cont"] + meta["cat"] else [10]
        if known := meta["instances"].get(self._data_set):
            self.best, self.median = max(known["best"], known["best_polished"]), known["median"]
        else:
            self.best, self.median = cached_arrays(name, self._best_and_median)["both"]

    def seconds(self, params):
        return float(self._outputs(params)[:, 6].mean())

    def _best_and_median(self):
        """The best is found by climbing from the four best of 600 random points."""
        box, rng = Space(self.space), np.random.default_rng(0)

        def quality(point):
            return self.quality(box.params_of(box.codes_at(point.tolist())))

        points = sorted(rng.random((600, box.dimension)), key=quality)
        best = []
        for point in points[-4:]:
            for reach in np.geomspace(1, 0.05, 700):
                move = reach * rng.normal(size=len(point)) * (rng.random(len(point)) < 0.25)
                point = max(point, np.clip(point + move, 0, 1), key=quality)
            best.append(quality(point))
        return {"both": np.array([max(best), quality(points[300])])}

    def run(self, params, rng, worker):
        return float(rng.choice(self._scores(params)))

    def quality(self, params):
        return float(self._scores(params).mean())

    def _scores(self, params):
        scores = self._outputs(params)[:, 0].astype(float)
        return 1 - scores if self._meta["is_error"] else scores

    def _outputs(self, params):
        meta, fixed = self._meta, {"task_id": self._data_set, "trainsize": 1}
        rows = [params | fixed | {"repl": number} for number in self._replications]
        numbers = [[row.get(key, 0) for key in meta["cont"]] for row in rows]
        choices = [
            [meta["encoding"][key][str(row.get(key, "#na#"))] for key in meta["cat"]]
            for row in rows
        ]
        inputs = {"x_cont": np.array(numbers, np.float32), "x_cat": np.array(choices, np.int32)}
        return self._session.run(None, inputs)[0]


class Rows(RealTask):
    """Measured rows. A grid is looked up exactly; otherwise a point runs the nearest row."""

    def __init__(self, meta, arrays):
        self._meta, self._arrays, self.space = meta, arrays, _space(meta)
        self.floor, self.workers = meta["floor"], meta.get("workers", 0)
        self._scores = arrays["scores"].astype(float)
        self._present = arrays.get("present", np.ones(self._scores.shape, bool))
        self._means = np.nan_to_num(self._scores, nan=self.floor).mean(axis=1, where=self._present)
        self.best, self.median = self._means.max(), np.median(self._means)

    def run(self, params, rng, worker):
        if (row := self._row(params)) is None:
            return math.nan
        return float(self._scores[row, worker if self.workers else self._seed(row, rng)])

    def curve(self, params, rng):
        """One seed's scores at ten checkpoints; only in ARLBench."""
        row = self._row(params)
        seed = self._seed(row, rng)
        return np.append(self._arrays["curves"][row, seed].astype(float), self._scores[row, seed])

    def quality(self, params):
        return self.floor if (row := self._row(params)) is None else float(self._means[row])

    def mean(self, params):
        """Of the runs that gave a score."""
        row = self._row(params)
        return float(np.nanmean(self._scores[row, self._present[row]]))

    def seconds(self, params):
        return float(self._arrays["seconds"][self._row(params)])

    def _seed(self, row, rng):
        return rng.choice(np.flatnonzero(self._present[row]))

    def _row(self, params):
        specs = self._meta["space"]
        point = [_unit(params[key], *specs[key]) if key in params else math.nan for key in specs]
        gaps = np.nan_to_num(np.abs(self._arrays["unit"] - point))
        gaps = np.where([spec[0] == "categorical" for spec in specs.values()], (gaps > 0) / 2, gaps)
        distances = np.square(gaps * self._meta.get("weights", 1)).sum(axis=1)
        return None if self._meta.get("grid") and distances.min() > 1e-12 else distances.argmin()


class FixedSeed(Rows):
    """The params choose the seed: they repeat to the digit, and any change draws anew."""

    def run(self, params, rng, worker):
        seed = zlib.crc32(repr(sorted(params.items())).encode())
        return super().run(params, np.random.default_rng(seed), worker)


def machines(folder, name):
    """The configurations of one study that ran on all ten machines, as unordered choices."""
    workload, study = name.rsplit("_", 1)
    arrays = _arrays(folder, "tuna", workload)
    scores = arrays["scores"][(arrays["study"] == int(study)) & arrays["present"].all(axis=1)]
    space = {"config": ("categorical", list(range(len(scores))))}
    meta = {"space": space, "floor": 0.0, "grid": True, "workers": scores.shape[1]}
    return Rows(meta, {"unit": np.arange(len(scores))[:, None], "scores": scores})


@cache
def load(folder, key):
    kind, name = key.split()
    if kind == "table":
        return Table(name)
    if make := {"lcbench": LastEpoch, "yahpo": Learner, "tuna": machines}.get(kind):
        return make(folder, name)
    if kind == "lightgbm":
        meta = {"space": _meta(folder, kind, "space"), "floor": -math.inf}
        return Rows(meta, _arrays(folder, kind, name))
    make, source = (FixedSeed, "arlbench") if kind == "fixed" else (Rows, kind)
    return make(_meta(folder, source, name), _arrays(folder, source, name))


def _meta(folder, source, name):
    return json.loads(Path(folder, "data", source, "tasks.json").read_text("utf-8"))[name]


def _arrays(folder, source, name):
    with np.load(Path(folder, "data", source, "data.npz")) as data:
        return {key.split("/")[1]: data[key] for key in data if key.startswith(f"{name}/")}


def _space(meta):
    """Parents first."""
    conditions = meta.get("when", {})

    def depth(name):
        return max((1 + depth(parent) for parent in conditions.get(name, ())), default=0)

    def parameter(name, kind, *spec):
        when = conditions.get(name)
        if kind in ("float", "int"):
            return (rt.Float if kind == "float" else rt.Int)(*spec[:2], log=spec[2], when=when)
        return (rt.Ordinal if kind == "ordinal" else rt.Categorical)(*spec, when=when)

    return {
        name: parameter(name, *meta["space"][name]) for name in sorted(meta["space"], key=depth)
    }


def _unit(value, kind, *spec):
    """As the rows are stored: a category's index, and anything else from 0 to 1."""
    if kind in ("categorical", "ordinal"):
        return spec[0].index(value) / (1 if kind == "categorical" else len(spec[0]) - 1)
    low, high, log = spec
    return math.log(value / low) / math.log(high / low) if log else (value - low) / (high - low)
