"""Tuners as people call them, on honest scores with real noise: regret by budget, and the claims.

python -m tests.benchmarks.real FOLDER robusttune tpe gp [--suite models] [--trials 50]

FOLDER is described in real_tasks.py. Only the players in PLANNED know the budget; the others are
read at each mark on their way. A pick is "sure, wrong" if it is confirmed, has no warning, and its
true mean is below its interval. Widths are medians, in units of regret.
"""

import argparse
import time
import warnings
import zlib
from functools import partial

import numpy as np
import optuna

import robusttune as rt
import robusttune_optuna
from tests.benchmarks.game import is_sure
from tests.benchmarks.kept import Game, add_seed_options, kept_results, play_all, seeds_of
from tests.benchmarks.markdown import mean_and_error, print_header, print_row
from tests.benchmarks.players import suggest
from tests.benchmarks.real_tasks import SUITES, load

MARKS = (10, 20, 30, 50, 100)
STEPS = 10  # of a run in `rl`
CLAIMS = ("% confirmed", "% held", "width", "% sure, wrong", "% suspect", "% lone peak")

# A player yields (trials so far, its pick or its tuner).


def tuner_player(task, rng, seed, trials, planned=False):
    tuner = rt.Tuner(task.space, "maximize", seed=seed, n_trials=trials if planned else None)
    for count in range(1, trials + 1):
        worker = any_worker(task, rng)
        trial = tuner.ask(f"w{worker}" if task.workers else None)
        tuner.tell(trial, task.run(trial.params, rng, worker))
        if count == trials or (count in MARKS and not planned):
            yield count, tuner


def study_player(task, rng, seed, trials):
    """One changed line: our `create_study`, and `best_params`."""
    sampler = robusttune_optuna.RobustLipschitzSampler(seed)
    study = robusttune_optuna.create_study(direction="maximize", sampler=sampler)
    study.optimize(lambda t: task.run(suggest(t, task.space), rng, any_worker(task, rng)), trials)
    yield trials, suggest(optuna.trial.FixedTrial(study.best_params), task.space)


def peer(sampler, task, rng, seed, trials, retests=False):
    """With `retests`, the last fifth goes to the finalists, and their mean decides."""
    sampler = getattr(optuna.samplers, sampler)(seed=seed)
    study = optuna.create_study(direction="maximize", sampler=sampler)
    kept, seen = trials // 5 * retests, []
    for count in range(1, trials - kept + 1):
        trial = study.ask()
        params = suggest(trial, task.space)
        seen.append((score(task, params, rng), count, params))
        study.tell(trial, seen[-1][0])
        if not retests and count in (*MARKS, trials):
            yield count, max(seen)[2]
    if retests:
        finalists = [(params, [first]) for first, _, params in sorted(seen, reverse=True)]
        del finalists[max(2, trials // 20) :]
        yield trials, raced(task, rng, finalists, kept // len(finalists))[0][0]


def halving(task, rng, seed, trials):
    """Half of the budget on random configurations, and half on a race of the best by mean."""
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed))
    drawn = (suggest(study.ask(), task.space) for _ in range(4 * trials))
    distinct = list({repr(params): params for params in drawn}.values())[: trials // 2]
    arms, left = raced(task, rng, [(params, []) for params in distinct], 1), trials - len(distinct)
    for rounds, keep in (4, trials // 8), (3, trials // 14), (2, trials // 25), (1, 2):
        arms = arms[: max(keep, 2)]
        repeats = left // rounds // len(arms)
        arms, left = raced(task, rng, arms, repeats), left - repeats * len(arms)
    yield trials, arms[0][0]


def stopping(task, rng, seed, trials):
    """Only in `rl`, like `pruning`. The budget is the steps of so many full runs."""
    tuner = rt.Tuner(task.space, "maximize", steps=STEPS, total_steps=STEPS * trials, seed=seed)
    tuner.optimize(lambda trial: (yield from task.curve(trial.params, rng)), progress=False)
    yield trials, tuner


def pruning(sampler, pruner, task, rng, seed, trials):
    sampler = getattr(optuna.samplers, sampler)(seed=seed)
    study = optuna.create_study(direction="maximize", sampler=sampler, pruner=pruner())

    def objective(trial):
        curve = np.nan_to_num(task.curve(suggest(trial, task.space), rng), nan=task.floor)
        for step, value in enumerate(curve, 1):
            trial.report(value, step)
            if step < STEPS and trial.should_prune():
                raise optuna.TrialPruned
        return curve[-1]

    while sum(trial.last_step for trial in study.get_trials(deepcopy=False)) < STEPS * trials:
        study.optimize(objective, 1)
    yield trials, suggest(optuna.trial.FixedTrial(study.best_params), task.space)


def any_worker(task, rng):
    return int(rng.integers(task.workers)) if task.workers else 0


def score(task, params, rng):
    value = task.run(params, rng, any_worker(task, rng))
    return task.floor if np.isnan(value) else value


def raced(task, rng, arms, repeats):
    """From the best mean on, after so many more scores of each."""
    for params, scores in arms:
        scores += [score(task, params, rng) for _ in range(repeats)]
    return sorted(arms, key=lambda arm: -np.mean(arm[1]))


PLANNED = {
    "planned": partial(tuner_player, planned=True),
    "study": study_player,
    "tpe-retest": partial(peer, "TPESampler", retests=True),
    "halving": halving,
    "stopping": stopping,
    "tpe-median": partial(pruning, "TPESampler", optuna.pruners.MedianPruner),
    "random-pruned": partial(
        pruning, "RandomSampler", partial(optuna.pruners.SuccessiveHalvingPruner, 1, 3)
    ),
}
PLAYERS = PLANNED | {
    "robusttune": tuner_player,
    "tpe": partial(peer, "TPESampler"),
    "gp": partial(peer, "GPSampler"),
    "random": partial(peer, "RandomSampler"),
}


def claims_of(task, tuner):
    best = tuner.recommend()
    (low, high), mean = best.interval, task.mean(best.params)
    slack, accused = 1e-6 * abs(mean), {suspect.trial_id for suspect in tuner.suspects()}
    shares = (
        best.confirmed,
        low - slack <= mean <= high + slack,
        (high - low) / (task.best - task.median),
        is_sure(best) and mean < low - slack,
        len(accused) / len(tuner.trials),
        any(caveat.kind == "lone_peak" for caveat in best.caveats),
    )
    return {claim: 100 * share for claim, share in zip(CLAIMS, shares, strict=True)}


def play(folder, game):
    warnings.simplefilter("ignore")
    task, seed = load(folder, game.task), zlib.crc32(f"{game.seed} {game.task}".encode()) % 2**31
    start, regrets, claims = time.process_time(), {}, {}
    for count, pick in PLAYERS[game.player](task, np.random.default_rng(seed), seed, game.trials):
        if not isinstance(pick, rt.Tuner):
            regrets[count] = task.regret(pick)
        elif front := pick.front():
            regrets[count] = task.regret(front[0].params)
            claims = claims_of(task, pick) if count == game.trials else {}
        else:  # every trial has failed
            regrets[count] = 100.0
    ms = 1000 * (time.process_time() - start) / game.trials
    return claims | {"regret": regrets.pop(game.trials), "earlier": regrets, "ms": ms}


def plot(lines, path):
    from matplotlib.figure import Figure

    axes = Figure(figsize=(6.4, 3.6), layout="constrained").subplots()
    for player, line in lines.items():
        regrets = np.array(list(line.values()))
        errors = regrets.std(axis=1) / np.sqrt(regrets.shape[1])
        axes.errorbar(list(line), regrets.mean(axis=1), errors, marker="o", capsize=3, label=player)
    axes.set(xscale="log", xlabel="trials", ylabel="regret of the pick", ylim=(0, None))
    marks = sorted({mark for line in lines.values() for mark in line})
    axes.set_xticks(marks, map(str, marks))
    axes.minorticks_off()
    axes.legend()
    axes.figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("players", nargs="+", choices=PLAYERS)
    parser.add_argument("--suite", default="models", choices=SUITES)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--plot", metavar="FILE", help="regret against trials")
    add_seed_options(parser, seeds=6)
    args = parser.parse_args()
    marks = [mark for mark in MARKS if mark < args.trials]
    print_header("", *marks, args.trials, *CLAIMS, "ms/trial")
    lines = {}
    for player in args.players:
        tasks = SUITES[args.suite]
        games = [Game(player, "real", t, args.trials, s) for s in seeds_of(args) for t in tasks]
        results, kept = play_all(partial(play, args.folder), games, args.jobs), kept_results()

        def regret_at(game, mark, results=results, kept=kept):
            earlier = results[game].get("earlier")
            return earlier[mark] if earlier else kept[game._replace(trials=mark)]["regret"]

        line = lines[player] = {
            mark: [regret_at(game, mark) for game in games]
            for mark in marks * (player not in PLANNED)
        }
        line[args.trials] = [result["regret"] for result in results.values()]
        cells = [mean_and_error(line[n]) if n in line else "" for n in (*marks, args.trials)]
        for column in *CLAIMS, "ms":
            values = [result[column] for result in results.values() if column in result]
            cells.append(
                f"{(np.median if column == 'width' else np.mean)(values):.1f}" if values else ""
            )
        print_row(player, *cells)
    if args.plot:
        plot(lines, args.plot)


if __name__ == "__main__":
    main()
