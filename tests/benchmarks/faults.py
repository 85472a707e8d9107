"""Studies for the mechanisms that no threat of the arena and no wild case calls on."""

import zlib

import numpy as np

import robusttune as rt
from tests.benchmarks.game import check_claims
from tests.fixtures.awkward import Case, World, bowl

NOISY_BOWL = Case(4, bowl, lambda mean, rng: mean + 0.1 * rng.normal())
PARABOLA = Case(
    2, lambda x, c: 0.1 + np.square(x - c).sum(), lambda mean, rng: mean + 0.005 * rng.normal()
)


class FlatteringWorker(World):
    """One worker of four always reports a score a little better than the best."""

    def __call__(self, params, worker):
        score = super().__call__(params, worker)
        return -0.05 if worker == 1 else score


class BusyLiar(World):
    """A worker that runs three trials in four reports another objective, with better scores."""

    crew = (0, 0, 0, 1, 0, 0, 0, 2, 0, 0, 0, 3)

    def __call__(self, params, worker):
        score = super().__call__(params, worker)
        return score if worker else 0.1 - bowl(self._point(params), self.earlier)


class Diverging(World):
    """From a little short of the best point on, two runs in five diverge."""

    def __call__(self, params, worker):
        score = super().__call__(params, worker)
        return -3.0 if self._unstable(params) and self.rng.random() < 0.4 else score

    def regret(self, params):
        return 100.0 if self._unstable(params) else super().regret(params)

    def _unstable(self, params):
        return (params["x0"] - self.centre[0]) * np.sign(self.centre[0] - 0.5) > -0.1


class Refusing(World):
    """Three in five of the pairs of values of two parameters fail, in no pattern."""

    def __call__(self, params, worker):
        cell = f"{int(12 * params['x0'])} {int(6 * params['x1'])} {self.centre}"
        return np.nan if zlib.crc32(cell.encode()) % 5 < 3 else super().__call__(params, worker)


class Bounded(World):
    """Runs fail from a little beyond the best point on, as when memory runs out."""

    def __call__(self, params, worker):
        is_too_large = params["x0"] + params["x1"] > self.centre[:2].sum() + 0.05
        return np.nan if is_too_large else super().__call__(params, worker)


class FlatBranch(World):
    """One of two models always scores the same. The other beats it only near its optimum."""

    def __init__(self, case, trials, seed):
        super().__init__(case, trials, seed)
        ranges = {name: rt.Float(0, 1, when={"model": ["rich"]}) for name in self.space}
        self.space = {"model": rt.Categorical(["flat", "rich"]), **ranges}
        self.space["idle"] = rt.Float(0, 1, when={"model": ["flat"]})

    def __call__(self, params, worker):
        return self.mean(params) + 0.001 * self.rng.normal()

    def mean(self, params):
        if params["model"] == "flat":
            return -0.03
        return -float(np.square(np.array([params["x0"], params["x1"]]) - self.centre).sum())

    def regret(self, params):
        return min(100.0, -100 * self.mean(params) / 0.03)


FAULTS = {
    "flat-branch": (FlatBranch, PARABOLA),
    "flattering-worker": (FlatteringWorker, PARABOLA),
    "busy-liar": (BusyLiar, Case(3, bowl)),
    "diverging": (Diverging, Case(3, bowl)),
    "refusing": (Refusing, Case(4, bowl)),
    "bounded": (Bounded, Case(4, bowl)),
    "history": (World, NOISY_BOWL),
}


def play(game):
    """`history` is a long, noisy random search that the tuner is only told of."""
    make, case = FAULTS[game.task]
    world = make(case, game.trials, game.seed)
    tuner = rt.Tuner(world.space, "maximize", n_trials=game.trials, seed=game.seed)
    crew = getattr(world, "crew", range(4))
    for turn in range(game.trials):
        worker = crew[turn % len(crew)]
        if game.task == "history":
            params = {name: world.rng.random() for name in world.space}
            tuner.add(params, world(params, worker))
        else:
            trial = tuner.ask(f"w{worker}")
            tuner.tell(trial, world(trial.params, worker))
    return check_claims(tuner, world, [False] * game.trials)
