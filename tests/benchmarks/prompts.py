"""Choosing a prompt by its accuracy on samples of 10 to 200 examples, with and without `stderr`.

python -m tests.benchmarks.prompts FOLDER [--trials 50]

FOLDER has data/prompts/data.npz: which of 872 examples of SST-2 each of 100 prompts got right (Yang
et al., 2023). A study chooses among 20 of them. One run in twenty scores a false 0.
"""

import argparse
import math
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import optuna

import robusttune as rt
from tests.benchmarks.game import is_sure
from tests.benchmarks.kept import Game, add_seed_options, play_all, seeds_of
from tests.benchmarks.markdown import mean_and_error, print_header, print_row

CHOICES, FEWEST, MOST, FALSE_ZEROS = 20, 10, 200, 0.05
PLAYERS = "stderr", "robusttune", "tpe"
CLAIMS = "% held", "width", "% sure, wrong", "overstated"


def play(folder, game):
    warnings.simplefilter("ignore")
    rng, start = np.random.default_rng(game.seed), time.process_time()
    with np.load(Path(folder, "data", "prompts", "data.npz")) as data:
        correct = rng.permutation(data["correct"])[:CHOICES]
    truths = correct.mean(axis=1)

    def run(prompt):
        count = round(FEWEST * (MOST / FEWEST) ** rng.random())
        score = rng.choice(correct[prompt], count).mean() * (rng.random() > FALSE_ZEROS)
        return score, math.sqrt(score * (1 - score) / count)

    if game.player == "tpe":
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        study = optuna.create_study(
            direction="maximize", sampler=optuna.samplers.TPESampler(seed=game.seed)
        )
        study.optimize(
            lambda t: run(t.suggest_categorical("prompt", range(CHOICES)))[0], game.trials
        )
        truth, claims = truths[study.best_params["prompt"]], {}
    else:
        space = {"prompt": rt.Categorical(range(CHOICES))}
        tuner = rt.Tuner(space, "maximize", n_trials=game.trials, seed=game.seed)
        for _ in range(game.trials):
            trial = tuner.ask()
            score, error = run(trial.params["prompt"])
            tuner.tell(trial, score, stderr=error if game.player == "stderr" else None)
        best = tuner.recommend()
        truth, (low, high) = truths[best.params["prompt"]], best.interval
        shares = low <= truth <= high, high - low, is_sure(best) and truth < low, best.score - truth
        claims = {claim: 100 * share for claim, share in zip(CLAIMS, shares, strict=True)}
    regret = 100 * min((truths.max() - truth) / (truths.max() - np.median(truths)), 1)
    return claims | {"regret": regret, "ms": 1000 * (time.process_time() - start) / game.trials}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--trials", type=int, default=50)
    add_seed_options(parser, seeds=200)
    args = parser.parse_args()
    print_header("", "regret", *CLAIMS)
    for player in PLAYERS:
        games = [Game(player, "sampled", "prompts", args.trials, seed) for seed in seeds_of(args)]
        results = list(play_all(partial(play, args.folder), games, args.jobs).values())
        claims = (
            f"{np.mean([r[c] for r in results]):.1f}" if c in results[0] else "" for c in CLAIMS
        )
        print_row(player, mean_and_error([result["regret"] for result in results]), *claims)


if __name__ == "__main__":
    main()
