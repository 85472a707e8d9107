"""The CPU of a report, against Optuna's; and the time and memory to load many of them.

python -m tests.benchmarks.step_speed [FOLDER]
"""

import sqlite3
import sys
import tempfile
import time
import tracemalloc
from contextlib import closing

import optuna

import robusttune as rt
from robusttune.storage.journal import _encode
from tests.benchmarks.curve_players import halving, hyperband
from tests.benchmarks.curve_worlds import STEPS, World, load
from tests.benchmarks.markdown import print_header, print_row
from tests.benchmarks.storage import seconds

PRUNERS = {"median": optuna.pruners.MedianPruner, "halving": halving, "hyperband": hyperband}
REPORTS_A_RUN = 1000


def our_reports(world):
    space = {name: rt.Float(0, 1) for name in world.names}
    tuner = rt.Tuner(space, "maximize", seed=0, steps=STEPS, total_steps=world.left)
    while world.left:
        trial = tuner.ask()
        for step, score in world.train(trial.params):
            start = time.process_time()
            goes_on = tuner.tell_step(trial, step, score)
            yield time.process_time() - start
            if not goes_on:
                break


def their_reports(world, pruner):
    sampler = optuna.samplers.RandomSampler(0)
    study = optuna.create_study(direction="maximize", sampler=sampler, pruner=pruner())
    while world.left:
        trial, is_pruned = study.ask(), False
        params = {name: trial.suggest_float(name, 0, 1) for name in world.names}
        for step, score in world.train(params):
            start = time.process_time()
            trial.report(score, step)
            is_pruned = trial.should_prune()
            yield time.process_time() - start
            if is_pruned:
                break
        state = optuna.trial.TrialState.PRUNED if is_pruned else None
        study.tell(trial, None if is_pruned else score, state)


def compare_reports():
    print_header("Steps", "tell_step, µs", *(f"{name}, µs (ratio)" for name in PRUNERS))
    for budget in 1000, 5000:

        def worlds(budget=budget):
            return [World(load("", f"slow-start {n}"), "clean", budget, n) for n in range(3)]

        ours = sum(sum(our_reports(world)) for world in worlds())
        theirs = [sum(sum(their_reports(w, p)) for w in worlds()) for p in PRUNERS.values()]
        micro = 1e6 / 3 / budget
        cells = (f"{micro * cost:.0f} ({ours / cost:.2f})" for cost in theirs)
        print_row(f"{budget:,}", f"{micro * ours:.0f}", *cells)


def store(tuner, path):
    """In one transaction: a million of them would take a quarter of an hour."""
    rt.Tuner(tuner.space, tuner.direction, seed=0, steps=tuner.steps, storage=path)
    rows = (_encode(event) for event in tuner._study.history.events)
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.executemany(
            "INSERT INTO events VALUES (1, ?, ?, ?)", ((n, *row) for n, row in enumerate(rows))
        )


def compare_loads(folder):
    """Each run ends by itself within the warm-up, so none is stopped."""
    lengths = {"steps": 100 * REPORTS_A_RUN, "warmup": REPORTS_A_RUN}
    tuner = rt.Tuner({"x": rt.Float(0, 1)}, "minimize", seed=0, **lengths)
    print_header("Reports", "Load, s", "Peak, MB", "First ask, s")
    for total in 250_000, 500_000, 1_000_000:
        while tuner.n_finished * REPORTS_A_RUN < total:
            x = tuner.n_finished * 0.618034 % 1
            trial = tuner.ask(params={"x": x})
            for step in range(1, REPORTS_A_RUN + 1):
                tuner.tell_step(trial, step, x + 1 / step)
            tuner.tell(trial, x + 1 / REPORTS_A_RUN)
        store(tuner, path := f"{folder}/{total}.db")
        loading = seconds(rt.load, path)
        tracemalloc.start()
        loaded = rt.load(path)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert sum(len(trial.reports) for trial in loaded.trials) == total
        print_row(f"{total:,}", f"{loading:.1f}", f"{peak / 1e6:.0f}", f"{seconds(loaded.ask):.1f}")


def main(parent=None):
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    compare_reports()
    with tempfile.TemporaryDirectory(dir=parent) as folder:
        compare_loads(folder)


if __name__ == "__main__":
    main(*sys.argv[1:])
