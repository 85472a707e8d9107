"""One tuner against one threat on one task."""

import time
from functools import cache

import numpy as np

import robusttune as rt
from tests.benchmarks import functions, live, tables
from tests.benchmarks.players import PLAYERS
from tests.benchmarks.threats import Threat

SUITES = {
    "tables": tables.NAMES,
    "functions": tuple(functions.FUNCTIONS),
    "live": tuple(live.MODELS),
}


@cache
def load_task(name):
    make = functions.FUNCTIONS.get(name) or live.MODELS.get(name)
    return make() if make else tables.Table(name)


def play(game):
    task = load_task(game.task)
    evaluate = Threat(game.threat, task, game.trials, game.seed)
    start = time.process_time()
    outcome = PLAYERS[game.player](task.space, evaluate, game.trials, game.seed)
    seconds = time.process_time() - start - evaluate.seconds
    assert len(evaluate.lied) <= game.trials, "the player overspent"
    result = {"ms": 1000 * seconds / game.trials}
    if isinstance(outcome, rt.Tuner):
        truth = PassRate(task, evaluate) if game.threat == "pass-fail" else task
        return result | check_claims(outcome, truth, evaluate.lied)
    return result | {"regret": task.regret(outcome)}


class PassRate:
    """A task's truth in the unit of pass and fail, which is that of the tuner's interval."""

    def __init__(self, task, threat):
        self.regret, self._task, self._chance = task.regret, task, threat.chance_to_pass
        self.gap = self._chance(task.score_at(1)) - self._chance(task.score_at(0.5))

    def mean(self, params):
        rng = np.random.default_rng(0)
        return np.mean([self._chance(self._task.run(params, rng)) for _ in range(200)])


def is_sure(best):
    """Saying why the estimate was shrunk is no warning."""
    return best.confirmed and all(caveat.kind == "shrunk" for caveat in best.caveats)


def check_claims(tuner, task, lied):
    best = tuner.recommend()
    regret, truth = task.regret(best.params), task.mean(best.params)
    slack = 1e-9 * abs(truth)
    flagged = [suspect.trial_id for suspect in tuner.suspects()]
    return {
        "regret": regret,
        "covered": best.interval[0] - slack <= truth <= best.interval[1] + slack,
        "width": 100 * (best.interval[1] - best.interval[0]) / task.gap,
        "offset": any(worker.offset for worker in tuner.workers().values()),
        "shift": bool(tuner.shifts()),
        "confirmed": best.confirmed,
        "sure_poor": is_sure(best) and regret > 50,
        "lies": sum(lied),
        "flagged": len(flagged),
        "caught": int(np.array(lied)[flagged].sum()),
    }
