"""CPU per ask + tell against Optuna's TPE and Rustuna's, and peak memory, on 8 parameters.

python -m tests.benchmarks.speed

At 150 trials, whole studies are timed. For longer ones each tuner is given the same history, from
a run of robusttune, and its last 100 trials are timed.
"""

import importlib.util
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import robusttune as rt

SPACE = {f"x{axis}": rt.Float(0, 1) for axis in range(6)} | {
    "depth": rt.Int(1, 10),
    "kind": rt.Categorical(["a", "b", "c"]),
}
SIZES, TIMED = (150, 1500, 5000), 100


def loss(params, rng):
    bowl = sum((params[f"x{axis}"] - 0.3) ** 2 for axis in range(6))
    return (
        bowl + 0.01 * abs(params["depth"] - 4) + 0.1 * (params["kind"] != "b") + 0.02 * rng.normal()
    )


def timed(step, count):
    start = time.process_time()
    for _ in range(count):
        step()
    return 1000 * (time.process_time() - start) / count


def own_step(tuner):
    trial = tuner.ask()
    tuner.tell(trial, loss(trial.params, np.random.default_rng(trial.seed)))


def long_run():
    """In a process of its own, so that its peak memory is the tuner's."""
    tuner = rt.Tuner(SPACE, "minimize", seed=0)
    timed(lambda: own_step(tuner), SIZES[-1])
    tuner.recommend()
    tuner.suspects()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return [(trial.params, trial.score) for trial in tuner.trials], peak


def tuner_stepper(history, planned):
    tuner = rt.Tuner(SPACE, "minimize", seed=1, n_trials=planned)
    for params, score in history:
        tuner.add(params, score)
    return lambda: own_step(tuner)


def study_stepper(study, history):
    from tests.benchmarks.players import suggest

    rng = np.random.default_rng(0)

    def step(score=None):
        trial = study.ask()
        params = suggest(trial, SPACE)
        study.tell(trial.number, loss(params, rng) if score is None else score)

    for params, score in history:
        study.enqueue_trial(params)
        step(score)
    return step


def steppers(history, planned):
    import optuna

    from robusttune_optuna import RobustLipschitzSampler

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    found = {"robusttune": tuner_stepper(history, planned)}
    samplers = {
        "our sampler": RobustLipschitzSampler(1, n_trials=planned),
        "Optuna TPE": optuna.samplers.TPESampler(seed=1),
    }
    for name, sampler in samplers.items():
        found[name] = study_stepper(optuna.create_study(sampler=sampler), history)
    if importlib.util.find_spec("rustuna"):
        import rustuna

        found["Rustuna"] = study_stepper(rustuna.create_study(), history)
    return found


def main():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        history, peak = pool.submit(long_run).result()
    for step in steppers([], None).values():  # first uses import more
        timed(step, 30)
    for size in SIZES:
        given = history[: size - TIMED - 1] if size > SIZES[0] else []
        players = steppers(given, None if given else size)
        for step in players.values() if given else ():
            step()  # takes in the history
        rounds = (TIMED if given else size) // 10
        # In turns, so that a busy moment of the machine falls on all alike.
        costs = np.mean(
            [[timed(step, 10) for step in players.values()] for _ in range(rounds)], axis=0
        )
        tpe = costs[list(players).index("Optuna TPE")]
        print(
            size,
            *(
                f"{name} {cost:.2f} ms ({cost / tpe:.2f} × TPE)"
                for name, cost in zip(players, costs, strict=True)
            ),
            sep=" | ",
            flush=True,
        )
    print(f"robusttune's peak memory over {SIZES[-1]} trials: {peak:.0f} MB")


if __name__ == "__main__":
    main()
