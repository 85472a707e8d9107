"""What each mechanism of the guided engine buys, on the games that it is there for.

python -m tests.benchmarks.ablations [no-trust no-input-warp ...] [--curves FOLDER]

The games with steps need the folder that `curves.py` describes, and are left out without it.
"""

import argparse
import itertools
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np

from tests.benchmarks import bbob, curve_worlds, curves, faults, game, wild
from tests.benchmarks.kept import Game, add_seed_options, play_all
from tests.benchmarks.markdown import mean_and_error, print_header, print_row
from tests.benchmarks.switches import SWITCHES, switched_off
from tests.benchmarks.threats import CORRUPT

MEASURES = {
    "regret": lambda result, trials: result["regret"],
    "log10 gap": lambda result, trials: result["regret"],
    "% suspect": lambda result, trials: 100 * result["flagged"] / trials,
    # NaN if the search never met a lie.
    "% of lies missed": lambda result, _: 100 * (1 - result["caught"] / (result["lies"] or np.nan)),
    "% with shift": lambda result, trials: 100 * result["shift"],
}


class Scene(NamedTuple):
    name: str
    threats: tuple
    tasks: tuple
    trials: int
    rounds: int  # how many times `--seeds` it plays; small scenes and effects need more
    measure: str


def arena(*threats, measure="regret", rounds=1):
    name = "corrupt" if threats == CORRUPT else ", ".join(threats)
    tasks = game.SUITES["tables"] + game.SUITES["functions"]
    return Scene(name, threats, tasks, 150, rounds, measure)


def cases(*names, measure="regret"):
    return Scene(", ".join(names), ("wild",), names, 100, 4, measure)


def fault(name, trials=150, rounds=6):
    return Scene(name, ("fault",), (name,), trials, rounds, "regret")


def runs(threats, *suites):
    tasks = tuple(f"{suite} {n}" for suite in suites for n in curve_worlds.SUITES[suite][1])
    return Scene(f"{', '.join(suites)}: {', '.join(threats)}", threats, tasks, STEPS, 1, "regret")


STEPS = 1000
STEP_SCENES = {
    "plain-index": runs(curve_worlds.CORRUPT, "lcbench", "taskset"),
    "no-halving": runs(("clean",), "lcbench", "taskset"),
    "no-patience": runs(("clean",), "slow-start"),
    "no-reruns": runs(("leaks",), "lcbench", "taskset"),
    "no-scouts": runs(("clean",), "taskset"),
}
BBOB = Scene("bbob", ("bbob",), bbob.FUNCTIONS, 60, 1, "log10 gap")
SCENES = {
    "plain-index": arena(*CORRUPT),
    "no-regions": BBOB._replace(rounds=4),
    "no-tolerance": arena("oracle", rounds=3),
    "no-checks": arena("oracle"),
    "no-retests": arena("decoy"),
    "no-trust": arena("oracle"),
    "unearned-doubt": cases("noisy-wall", "edge", "coarse", measure="% suspect"),
    "no-ageing": arena("decoy", measure="% of lies missed"),
    "no-lie-density": arena("spikes", measure="% of lies missed"),
    "no-worker-record": arena("bad-worker"),
    "no-worker-weights": fault("busy-liar"),
    "no-restart": arena("oracle"),
    "no-input-warp": cases("wall", "noisy-wall"),
    "no-poor-variance": arena("oracle", rounds=3),
    "no-shifts": cases("offsets", "step", "drift"),
    "no-moves": cases("moved"),
    "no-outages": arena("burst"),
    "no-controls": arena("decoy", measure="% with shift"),
    "no-merging": fault("history", 3000),
    "no-stability": fault("diverging"),
    "no-determinism": BBOB,
}


def play(folder, match):
    board = {"wild": wild, "bbob": bbob, "fault": faults}.get(match.threat, game)
    with switched_off(match.player), warnings.catch_warnings(action="ignore"):
        ours = match._replace(player="robusttune")
        return curves.play(folder, ours) if match.trials == STEPS else board.play(ours)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("switches", nargs="*", help=f"of {', '.join(SWITCHES)}")
    parser.add_argument("--curves", metavar="FOLDER")
    add_seed_options(parser, seeds=5)
    args = parser.parse_args()
    results = {}

    def measured(player, scene):
        seeds = range(args.first_seed, args.first_seed + args.seeds * scene.rounds)
        settings = itertools.product([player], scene.threats, scene.tasks, [scene.trials], seeds)
        games = list(itertools.starmap(Game, settings))
        results.update(
            play_all(partial(play, args.curves), [g for g in games if g not in results], args.jobs)
        )
        return np.array([MEASURES[scene.measure](results[g], scene.trials) for g in games])

    print_header("Switch", "Games", "Measure", "Whole", "Switched", "Difference, paired")
    for switch, scene in [*SCENES.items(), *(STEP_SCENES.items() if args.curves else ())]:
        if switch not in (args.switches or SWITCHES):
            continue
        whole, switched = measured("robusttune", scene), measured(switch, scene)
        known = ~np.isnan(switched - whole)
        whole, switched = whole[known], switched[known]
        digits = 2 if scene.measure == BBOB.measure else 1
        means = (f"{values.mean():.{digits}f}" for values in (whole, switched))
        difference = mean_and_error(switched - whole, digits)
        print_row(switch, scene.name, scene.measure, *means, difference)


if __name__ == "__main__":
    main()
