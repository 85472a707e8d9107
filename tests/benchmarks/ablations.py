"""What each mechanism of the guided engine buys, on the games that it is there for.

python -m tests.benchmarks.ablations FOLDER [no-bandit no-input-warp ...]

FOLDER has the data that `real_tasks.py` and `curves.py` describe.
"""

import argparse
import itertools
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np

from tests.benchmarks import curve_worlds, curves, faults, game, real, wild
from tests.benchmarks.kept import Game, add_seed_options, play_all
from tests.benchmarks.markdown import mean_and_error, print_header, print_row
from tests.benchmarks.switches import SWITCHES, switched_off
from tests.benchmarks.threats import CORRUPT

STEPS = 1000


class Scene(NamedTuple):
    name: str
    threats: tuple
    tasks: tuple
    trials: int
    rounds: int  # how many times `--seeds` it plays; small scenes and effects need more


def tables(*threats, trials, rounds=1):
    name = "corrupt" if threats == CORRUPT else ", ".join(threats)
    return Scene(name, threats, game.SUITES["tables"], trials, rounds)


def cases(*names, trials=100, rounds=4):
    return Scene(", ".join(names), ("wild",), names, trials, rounds)


def fault(name, trials=150, rounds=4):
    return Scene(name, ("fault",), (name,), trials, rounds)


def suite(name, trials, rounds=2):
    return Scene(name, ("real",), real.SUITES[name], trials, rounds)


def runs(threat, *suites):
    tasks = tuple(f"{suite} {n}" for suite in suites for n in curve_worlds.SUITES[suite][1])
    return Scene(f"{', '.join(suites)}: {threat}", (threat,), tasks, STEPS, 2 // len(suites))


SHORT, SHORTER = tables(*CORRUPT, trials=40, rounds=2), tables(*CORRUPT, trials=30, rounds=2)
SCENES = [
    ("no-bandit", SHORT),
    ("no-bandit", tables("oracle", "garcelon", "decoy", trials=150)),
    ("no-bandit", tables("backer", "ambush", trials=150)),
    *itertools.product(("no-bandit", "no-rivals"), [tables("first-look", trials=150, rounds=2)]),
    *itertools.product(("no-retests", "no-lies", "no-poor-variance"), (SHORTER, SHORT)),
    *itertools.product(("no-retests", "no-surprises"), [suite("rl", 30, 10)]),
    ("no-worker-rates", tables("bad-worker", trials=40, rounds=8)),
    ("no-bursts", tables("ambush", trials=150, rounds=6)),
    ("no-worker-weights", fault("busy-liar")),
    ("no-plateaus", fault("flat-branch", 50, 8)),
    ("no-input-warp", cases("wall", "noisy-wall")),
    ("no-optimism", suite("models", 30, 10)),
    ("no-scouts", suite("rl", 30, 10)),
    ("no-scouts", cases("plateau", trials=30, rounds=30)),
    ("no-shifts", cases("offsets", "step", "drift", rounds=2)),
    ("no-controls", cases("moved")),
    ("no-merging", fault("history", 3000, 2)),
    ("no-stability", fault("diverging")),
    *(("no-failure-model", fault(name, 40, 20)) for name in ("refusing", "bounded")),
    ("no-forecast-errors", runs("clean", "lcbench", "slow-start")),
    ("no-reruns", runs("leaks", "lcbench", "taskset")),
    ("no-short-checks", runs("leaks", "lcbench", "taskset")),
    ("no-scouts", runs("clean", "taskset")),
]


def play(folder, match):
    ours = match._replace(player="planned" if match.threat == "real" else "robusttune")
    with switched_off(match.player), warnings.catch_warnings(action="ignore"):
        if match.threat == "real" or match.trials == STEPS:
            return (real if match.threat == "real" else curves).play(folder, ours)
        return {"wild": wild, "fault": faults}.get(match.threat, game).play(ours)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("switches", nargs="*", help=f"of {', '.join(SWITCHES)}")
    add_seed_options(parser, seeds=5)
    args = parser.parse_args()
    results = {}

    def regrets(player, scene):
        seeds = range(args.first_seed, args.first_seed + args.seeds * scene.rounds)
        settings = itertools.product([player], scene.threats, scene.tasks, [scene.trials], seeds)
        games = list(itertools.starmap(Game, settings))
        missing = [game for game in games if game not in results]
        results.update(play_all(partial(play, args.folder), missing, args.jobs))
        return np.array([results[game]["regret"] for game in games])

    print_header("Switch", "Games", "Budget", "Pairs", "Whole", "Switched", "Difference, paired")
    for switch, scene in SCENES:
        if switch in (args.switches or SWITCHES):
            whole, switched = regrets("robusttune", scene), regrets(switch, scene)
            means = (f"{values.mean():.1f}" for values in (whole, switched))
            difference = mean_and_error(switched - whole)
            print_row(switch, scene.name, str(scene.trials), str(len(whole)), *means, difference)


if __name__ == "__main__":
    main()
