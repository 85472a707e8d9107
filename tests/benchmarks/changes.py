"""What old trials are worth after a change of space, and what each further measure costs.

python -m tests.benchmarks.changes
"""

import argparse
import time
import warnings

import numpy as np
import optuna

import robusttune as rt
from tests.benchmarks.kept import add_seed_options, seeds_of
from tests.benchmarks.markdown import mean_and_error, print_header, print_row
from tests.benchmarks.players import suggest

BEFORE, AFTER = 60, 30
TODAY = {name: rt.Float(0, 1) for name in "abcdef"}
EARLIER = {
    "widened": TODAY | {"a": rt.Float(0, 0.4)},
    "narrowed": TODAY | {"a": rt.Float(0, 3)},
    "added": {name: kind for name, kind in TODAY.items() if name != "a"},
    "dropped": TODAY | {"g": rt.Float(0, 1)},
}


def loss(params, seed):
    """A bowl. A parameter that is not tuned is held at 0.2."""
    best = np.random.default_rng(seed).uniform([0.5, *[0.1] * 5, 0.2], [*[0.9] * 6, 0.2])
    return float(np.sum(np.square([params.get(name, 0.2) for name in "abcdefg"] - best)))


def ours(spaces, seed):
    tuner, rng = rt.Tuner(spaces[0][0], "minimize", seed=seed), np.random.default_rng(seed)
    for space, trials in spaces:
        tuner.adapt(space)
        tuner.optimize(lambda t: loss(t.params, seed) + rng.normal(0, 0.01), n_trials=trials)
    return tuner.recommend().params


def tpe(spaces, seed):
    """Its pick is the best trial that today's space holds."""
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    rng = np.random.default_rng(seed)
    for space, trials in spaces:
        for _ in range(trials):
            trial = study.ask()
            study.tell(trial, loss(suggest(trial, space), seed) + rng.normal(0, 0.01))
    held = [t for t in study.trials if t.params.keys() == TODAY.keys() and t.params["a"] <= 1]
    return min(held, key=lambda trial: trial.value).params


def cost(objectives, limits):
    names = [f"m{place}" for place in range(objectives + limits)]
    direction = dict.fromkeys(names[:objectives], "minimize")
    ends = dict.fromkeys(names[objectives:], (None, 1))
    tuner = rt.Tuner(TODAY, direction, limits=ends, n_trials=150, seed=0)
    rng, start = np.random.default_rng(0), time.process_time()
    tuner.optimize(
        lambda t: {name: loss(t.params, n) + rng.normal(0, 0.01) for n, name in enumerate(names)}
    )
    return 1000 * (time.process_time() - start) / 150


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_seed_options(parser, seeds=6)
    seeds = seeds_of(parser.parse_args())
    warnings.simplefilter("ignore")
    print_header("", "robusttune", "tpe")
    for change, earlier in (EARLIER | {"a new study": None}).items():
        spaces = [*[(earlier, BEFORE)] * bool(earlier), (TODAY, AFTER)]
        losses = ([1000 * loss(play(spaces, s), s) for s in seeds] for play in (ours, tpe))
        print_row(change, *map(mean_and_error, losses))
    print_header("objectives, limits", "ms a trial", "for each measure")
    for goals in (1, 0), (2, 0), (4, 0), (1, 1), (1, 3), (1, 7):
        ms = cost(*goals)
        print_row(goals, f"{ms:.1f}", f"{ms / sum(goals):.1f}")


if __name__ == "__main__":
    main()
