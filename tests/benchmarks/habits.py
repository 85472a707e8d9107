"""Regret with earlier studies, with a guess, against a clock and in batches.

python -m tests.benchmarks.habits FOLDER [related clock ...]

FOLDER is described in real_tasks.py. `cold` is told nothing beforehand, and no costs.
`enqueue` first runs the guess, or the best trial of each earlier study.
"""

import argparse
import time
import warnings
import zlib
from functools import cache, partial

import numpy as np
import optuna

import robusttune as rt
from robusttune.space import Space
from tests.benchmarks.kept import Game, add_seed_options, play_all, seeds_of
from tests.benchmarks.markdown import mean_and_error, print_header, print_row
from tests.benchmarks.players import suggest
from tests.benchmarks.real_tasks import FAMILIES, load
from tests.fixtures.histories import scattered

GAMES = {
    "related": ("cold", "enqueue", "robusttune"),  # three studies of 30 trials, on other data
    "poisoned": ("robusttune",),  # the same, with a tenth of their scores falsely excellent
    "misleading": ("robusttune",),  # the same, with each range mirrored
    "guess": ("enqueue", "robusttune"),  # from the best tenth of the space
    "bad-guess": ("robusttune",),  # from its worse half
    "clock": ("cold", "robusttune"),  # the seconds of 20 average runs, read at each quarter
    "batches": ("robusttune",),  # 32 planned trials, eight at once, read after each batch
}
MARKS, BATCH, MOST_TRIALS = (5, 10, 20, 30), 8, 200


@cache
def earlier_study(task, game, seed):
    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=seed))
    box, rng = Space(task.space), np.random.default_rng(seed)

    def objective(trial):
        params = suggest(trial, task.space)
        if game == "misleading":
            point = np.array(box.point_of(box.codes_of(params)))
            params = box.params_of(box.codes_at(np.where(box.unordered, point, 1 - point).tolist()))
        if game == "poisoned" and rng.random() < 0.1:
            return task.best + rng.uniform(0.05, 0.3) * (task.best - task.median)
        return task.run(params, rng, 0)

    study.optimize(objective, 30)
    return study


@cache
def ranked(task):
    return sorted(scattered(task.space, 200), key=task.quality, reverse=True)


def setting(folder, game, task, rng):
    """The options that use the knowledge, the params to enqueue instead, and the marks."""
    if game.threat == "clock":
        usual = np.mean([seconds_of(task, params) for params in ranked(task)])
        return {"total_cost": 20 * usual}, [], usual * np.array([5, 10, 15, 20])
    if game.threat == "batches":
        return {"n_trials": 4 * BATCH}, [], BATCH * np.arange(1, 5)
    if game.threat.endswith("guess"):
        guess = ranked(task)[rng.integers(20) if game.threat == "guess" else rng.integers(100, 200)]
        return {"prior": guess}, [guess], MARKS
    others = [
        key for family in FAMILIES if game.task in family for key in family if key != game.task
    ]
    chosen = rng.choice(others, 3, replace=False)
    studies = [earlier_study(load(folder, key), game.threat, game.seed % 2) for key in chosen]
    return {"learn_from": studies}, [study.best_params for study in studies], MARKS


def seconds_of(task, params):
    return max(task.seconds(params), 0.01)


def play(folder, game):
    warnings.simplefilter("ignore")
    task, seed = load(folder, game.task), zlib.crc32(f"{game.seed} {game.task}".encode()) % 2**31
    rng, start = np.random.default_rng(seed), time.process_time()
    options, first, marks = setting(folder, game, task, rng)
    tuner = rt.Tuner(
        task.space, "maximize", seed=seed, **options if game.player == "robusttune" else {}
    )
    first, width = first * (game.player == "enqueue"), BATCH if game.threat == "batches" else 1
    spent, picks = 0, []
    for _ in range(MOST_TRIALS // width):
        for trial in [tuner.ask(params=first.pop() if first else None) for _ in range(width)]:
            cost = seconds_of(task, trial.params) if game.threat == "clock" else 1
            spent += cost
            while len(picks) < len(marks) and spent > marks[len(picks)]:  # That run is lost.
                picks.append(next(iter(tuner.front()), None))
            tuner.tell(trial, task.run(trial.params, rng, 0), cost=cost)
        if len(picks) == len(marks):
            break
    picks += tuner.front() * (len(marks) - len(picks))
    regrets = [task.regret(pick.params) if pick else 100 for pick in picks]
    ms = 1000 * (time.process_time() - start) / len(tuner.trials)
    return {"regrets": regrets, "confirmed": bool(picks[-1] and picks[-1].confirmed), "ms": ms}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("games", nargs="*", help=f"of {', '.join(GAMES)}")
    add_seed_options(parser, seeds=6)
    args = parser.parse_args()
    print_header("Game", "Player", "First mark", "Second", "Third", "Fourth", "% confirmed")
    for name in args.games or GAMES:
        for player in GAMES[name]:
            tasks = [task for family in FAMILIES for task in family]
            games = [Game(player, name, task, 0, seed) for task in tasks for seed in seeds_of(args)]
            results = play_all(partial(play, args.folder), games, args.jobs).values()
            cells = map(mean_and_error, np.transpose([result["regrets"] for result in results]))
            print_row(
                name, player, *cells, f"{100 * np.mean([r['confirmed'] for r in results]):.0f}"
            )


if __name__ == "__main__":
    main()
