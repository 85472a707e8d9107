"""The columns that well-known tools export. Patterns are for names as `key_of` gives them."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass

from robusttune.readers.table import key_of


@dataclass(frozen=True)
class Layout:
    tool: str
    marks: tuple[str, ...]  # each is matched by some column
    prefix: str = ""  # of its parameters; without one, each column is judged by itself
    own: str = ""  # its bookkeeping
    shared: str = ""  # its bookkeeping if that has one value, and otherwise perhaps a parameter
    started: str = ""  # it lists the newest run first, so rows are sorted by this
    metrics_first: bool = False
    only_tuned: bool = False  # nothing but parameters has the prefix
    logs_text: bool = False  # it keeps every parameter's value as text

    def marks_parameter(self, column: str) -> bool:
        return bool(self.prefix and re.match(self.prefix, key_of(column)))

    def owns(self, column: str) -> bool:
        return bool(self.own and re.fullmatch(self.own, key_of(column)))

    def short_name(self, column: str) -> str:
        spelled = re.sub(r"^(\w+) ", r"\1_", column)  # optuna-dashboard writes "Param x"
        found = self.prefix and re.match(self.prefix, spelled, re.IGNORECASE)
        return column[found.end() :] if found else column


RAY_OWN = (
    r"done|(checkpoint_dir|experiment)_(name|id|tag)|should_checkpoint|logdir|pid|node_ip|trial_id"
    r"|training_iteration|.*_since_restore|(timesteps|episodes)_total|warmup_time"
)
LAYOUTS = (
    Layout(
        "Optuna",
        (r"params?_.+", r"number|datetime_start", r"state|values?(_.+)?"),
        r"params?_",
        only_tuned=True,
    ),
    Layout("scikit-learn", (r"param_.+", r"(mean|rank)_test_.+"), r"param_", only_tuned=True),
    Layout("robusttune", (r"params[_.].+", r"is_retest"), r"params[_.]", only_tuned=True),
    Layout(
        "Ray Tune",
        (r"config[/.].+", r"trial_id|logdir|training_iteration|time_total_s"),
        r"config[/.]",
        own=RAY_OWN,
    ),
    Layout("Ray Tune", (r"trial_id", r"training_iteration"), own=RAY_OWN),
    Layout(
        "MLflow",
        (r"params\..+", r"artifact_uri|experiment_id|metrics\..+"),
        r"params\.",
        started="start_time",
        logs_text=True,
    ),
    Layout(
        "MLflow",
        (r"run_id", r"source_type"),
        own=r"name|duration|source_(type|name)|description",
        shared=r"models?|datasets?",
        started="start_time",
    ),
    Layout("Weights & Biases", (r"config\..+", r"summary\..+"), r"config\.", started="created_at"),
    Layout(
        "Weights & Biases",
        (r"name|id", r"state|sweep|_wandb|_step", r"created|runtime|_runtime"),
        own=r"name|sweep|runtime|end_time|description|git(hub)?|gpu_(count|type)"
        r"|_.*|(trainer/)?global_step|(system|gradients|parameters)/.*",
        shared=r"agent|group|job_type|epoch",
        started="created",
    ),
    Layout(
        "Ax",
        (r"arm_name", r"trial_index|trial_status"),
        own=r"arm_name|generat(ion|or)_.+|(.+_)?reason|is_feasible|.+_(mean|sem)|metric_name",
        metrics_first=True,
    ),
)
# In a file of no known tool. `param_count` and `params_m` are a model's size.
PREFIXES = (
    r"params[_./](?!(count|total|m|k|millions?|size|\(.*)$)",
    r"param[_./](?!(count|total|m|k|millions?|size|\(.*)$)",
    r"(hyper_?)?param(eter)?s[./]",
    r"(hparams|hp)[./]",
    r"config[./]",
)


def layout_of(keys: Collection[str]) -> Layout:
    def has(pattern: str) -> bool:
        return any(re.fullmatch(pattern, key) for key in keys)

    known = next((layout for layout in LAYOUTS if all(map(has, layout.marks))), None)
    return known or Layout("", (), next((p for p in PREFIXES if has(f"{p}.+")), ""))
