"""`robusttune demo`: our pick beside Optuna's, under the same faults."""

from __future__ import annotations

import statistics
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from robusttune.cli.output import printable


def demo(
    target: Annotated[Path, typer.Option("--output", "-o", help="The report to write.")] = Path(
        "demo-report.html"
    ),
    seeds: Annotated[int, typer.Option(min=2, help="How many, from 0 on.")] = 5,
) -> None:
    """Tune a model while some scores are false, beside Optuna's default."""
    from robusttune.cli.demo_study import (
        FAULTS,
        TRIALS,
        Task,
        tune_with_optuna,
        tune_with_robusttune,
    )

    print(f"Tuning an SVM for handwritten digits, by accuracy, in {TRIALS} trials.\n{FAULTS}\n")
    _print_row("", ["", "robusttune", "", "Optuna's TPE"])
    _print_row("seed", ["estimate", "held out", "best score", "held out"])
    rows, tuners = [], []
    for task in map(Task, range(seeds)):
        ours, tuner = tune_with_robusttune(task)
        rows.append((*ours, *tune_with_optuna(task)))
        tuners.append(tuner)
        _print_row(str(task.seed), (f"{value:.3f}" for value in rows[-1]))
    columns = list(zip(*rows, strict=True))
    _print_row("mean", (f"{statistics.mean(column):.3f}" for column in columns))
    _print_row("s.e.", (f"{statistics.stdev(column) / seeds**0.5:.3f}" for column in columns))
    print(f"\nThe report for seed 0: {printable(str(tuners[0].report(target)))}")


def _print_row(label: str, cells: Iterable[str]) -> None:
    widths = 12, 12, 16, 14
    print(f"{label:4}{''.join(map(str.rjust, cells, widths))}", flush=True)
