"""Fronts, and picks under a limit, judged by their true measures.

python -m tests.benchmarks.tradeoffs front robusttune tpe nsga2 [--suites tables]
python -m tests.benchmarks.tradeoffs limit robusttune tpe
"""

import argparse
import time
import warnings
import zlib
from functools import cache, partial

import moocore
import numpy as np
import optuna

import robusttune as rt
import robusttune_optuna
from tests.benchmarks.kept import Game, add_seed_options, play_all, seeds_of
from tests.benchmarks.markdown import mean_and_error, print_header, print_row
from tests.benchmarks.measured_tasks import SUITES, load
from tests.benchmarks.players import suggest
from tests.benchmarks.threats import WORKERS

THREATS = {"front": ("clean", "spikes", "bad-worker"), "limit": ("clean", "understated")}
BROKEN = 1000  # marks the regret of a pick that breaks the limit, and is taken off again


class World:
    def __init__(self, task, threat, limit, seed):
        self.task, self.threat, self.limit = task, threat, limit
        self._rng = np.random.default_rng([seed, 7])

    def run(self, params, worker):
        task, rng = self.task, self._rng
        values, count = task.run(params, rng).copy(), len(task.names)
        top = task.best.min(axis=0)
        lead = np.abs(task.quantile(0.1) - top)
        if (task.sample > 0).all():
            lead = np.minimum(lead, top / 2)
        excellent = top - rng.uniform(0.2, 1, count) * lead
        if self.threat == "spikes" and rng.random() < 0.1:
            which = rng.integers(count)
            values[which] = excellent[which]
        if self.threat == "bad-worker" and worker == 1:
            invented = task.sample[rng.integers(len(task.sample), size=count), range(count)]
            values = np.where(rng.random(count) < 0.5, excellent, invented)
        if self.threat == "understated" and rng.random() < 0.1:
            below = task.sample[task.sample[:, 1] <= self.limit, 1]
            values[1] = min(values[1], rng.choice(below))
        return values.tolist()


@cache
def limit_of(task):
    """On the second measure: a quarter of those that are cheaper than the very best keep it."""
    costs = task.sample[:, 1]
    return float(np.quantile(costs[costs <= task.best[task.best[:, 0].argmin(), 1]], 0.25))


def regret(task, params=None):
    """0 for the best that keeps the limit, and 100 for the median of those, worse, or no pick."""
    if params is None:
        return 100 + BROKEN
    best, typical = (
        task.judged(r[r[:, 1] <= limit_of(task)])[:, 0] for r in (task.best, task.sample)
    )
    share = (task.judged(task.truth(params))[0] - best.min()) / (np.median(typical) - best.min())
    return 100 * np.clip(share, 0, 1) + BROKEN * (task.truth(params)[1] > limit_of(task))


@cache
def whole_volume(task):
    """The reference is the worse of the median and the true front's end, and a tenth more."""
    front = task.judged(task.best[moocore.is_nondominated(task.best)])
    worst = np.maximum(front.max(axis=0), task.judged(task.quantile(0.5)))
    reference = worst + (worst - front.min(axis=0)) / 10
    return reference, moocore.hypervolume(front, ref=reference)


def shortfall(task, front):
    """In percent of the true front's hypervolume."""
    reference, whole = whole_volume(task)
    values = task.judged(np.array([task.truth(params) for params in front]))
    return 100 * (1 - moocore.hypervolume(values, ref=reference) / whole)


def tuned(world, trials, seed):
    names = world.task.names
    if world.limit is None:
        goals = {"direction": dict.fromkeys(names, "minimize")}
    else:
        goals = {"direction": {names[0]: "minimize"}, "limits": {names[1]: (None, world.limit)}}
    tuner = rt.Tuner(world.task.space, n_trials=trials, seed=seed, **goals)
    for turn in range(trials):
        trial = tuner.ask(f"w{turn % WORKERS}")
        tuner.tell(trial, dict(zip(names, world.run(trial.params, turn % WORKERS), strict=True)))
    try:
        return [member.params for member in tuner.front()]
    except rt.InfeasibleError:
        return []


def studied(sampler, world, trials, seed):
    task, is_ours = world.task, sampler is robusttune_optuna.RobustLipschitzSampler
    count = len(task.names) if world.limit is None else 1
    sampler = sampler(seed, n_trials=trials) if is_ours else sampler(seed=seed)
    study = optuna.create_study(directions=["minimize"] * count, sampler=sampler)
    for turn in range(trials):
        trial = study.ask()
        trial.set_user_attr("worker", turn % WORKERS)
        values = world.run(suggest(trial, task.space), turn % WORKERS)
        if world.limit is not None:
            trial.set_constraint("cost", values[1] - world.limit)
        study.tell(trial, values[:count])
    front = robusttune_optuna.front(study) if is_ours else study.best_trials
    return [member.params for member in front]


PLAYERS = {
    "robusttune": tuned,
    "robusttune-sampler": partial(studied, robusttune_optuna.RobustLipschitzSampler),
    "tpe": partial(studied, optuna.samplers.TPESampler),
    "nsga2": partial(studied, partial(optuna.samplers.NSGAIISampler, population_size=20)),
}


def play(game):
    warnings.simplefilter("ignore")
    kind, _, name = game.task.partition(" ")
    task, seed = load(name), zlib.crc32(f"{game.seed} {game.task}".encode()) % 2**31
    world = World(task, game.threat, limit_of(task) if kind == "limit" else None, seed)
    whole_volume(task)  # not on the player's clock
    start = time.process_time()
    front = PLAYERS[game.player](world, game.trials, seed)
    ms = 1000 * (time.process_time() - start) / game.trials
    return {
        "regret": regret(task, *front[:1]) if kind == "limit" else shortfall(task, front),
        "ms": ms,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=THREATS)
    parser.add_argument("players", nargs="+", choices=PLAYERS)
    parser.add_argument("--suites", nargs="+", choices=SUITES)
    parser.add_argument("--trials", type=int, default=150)
    add_seed_options(parser, seeds=6)
    args = parser.parse_args()
    threats, is_limit = THREATS[args.kind], args.kind == "limit"
    for suite in args.suites or list(SUITES)[: 2 if is_limit else None]:
        print_header(suite, *threats, *[f"limit kept, {t}" for t in threats if is_limit], "ms")
        for player in args.players:
            played = [_played(args, player, threat, suite) for threat in threats]
            regrets = [np.array([result["regret"] for result in results]) for results in played]
            kept = [f"{np.mean(found < BROKEN):.0%}" for found in regrets if is_limit]
            ms = np.mean([result["ms"] for result in played[0]])
            print_row(player, *(mean_and_error(r % BROKEN) for r in regrets), *kept, f"{ms:.0f}")


def _played(args, player, threat, suite):
    games = [
        Game(player, threat, f"{args.kind} {task}", args.trials, seed)
        for task in SUITES[suite]
        for seed in seeds_of(args)
    ]
    return list(play_all(play, games, args.jobs).values())


if __name__ == "__main__":
    main()
