"""Each fault in each mode: the answer stays right, and the fault is named."""

import math
import pickle

import numpy as np
import pytest

import robusttune as rt
from tests.fixtures.marks import slow_but
from tests.fixtures.rates import usually
from tests.fixtures.studies import PLANE

STEPS, TRIALS, WORKERS, LIMIT = 16, 80, 4, 0.4
LOSS = {"loss": "minimize"}
GOALS = {
    "plain": {"direction": LOSS},
    "limit": {"direction": LOSS, "limits": {"size": (None, LIMIT)}},
    "front": {"direction": LOSS | {"size": "minimize"}},
}
MODES = [f"{goal}{how}" for how in ("", " with steps", " with total_steps") for goal in GOALS]
EXCELLENT = 0.05  # no honest loss is below 0.25
CASES = slow_but(MODES, "plain", "limit", "plain with total_steps")
in_every_mode = pytest.mark.parametrize("mode", CASES)


def true_loss(x, y=0.5):
    """The size is x, so the front is y = 0.5 and x up to 0.7."""
    return 0.25 + (x - 0.7) ** 2 + 2 * (y - 0.5) ** 2


def tuned(mode, fault, seed):
    """`fault(trial, losses)` gives the losses that are reported in place of the honest ones."""
    goal, _, by_step = mode.partition(" ")
    steps = STEPS if by_step else None
    budget = {"total_steps": 10**6} if "total" in mode else {"n_trials": TRIALS}
    tuner = rt.Tuner(PLANE, seed=seed, steps=steps, **budget, **GOALS[goal])
    for turn in range(TRIALS):
        trial = tuner.ask(f"w{turn % WORKERS}")
        noise = np.random.default_rng(trial.seed).normal(0, 0.003, (2, STEPS))
        learning = 0.3 * np.exp(-8 * np.arange(1, STEPS + 1) / STEPS)
        losses = fault(trial, true_loss(**trial.params) + learning + noise[0])
        sizes = trial.params["x"] + noise[1]
        results = [{"loss": loss, "size": size} for loss, size in zip(losses, sizes, strict=True)]
        if by_step:
            all(tuner.tell_step(trial, step, now) for step, now in enumerate(results, 1))
        else:
            tuner.tell(trial, results[-1])
    return tuner


def assert_right(tuner, mode, level=0.0):
    front = tuner.front()
    sizes = {"plain": [0.7], "limit": [LIMIT], "front": np.linspace(0.2, 0.7, 11)}[mode.split()[0]]
    most = {size: 1 if mode.startswith("plain") else size for size in sizes}
    found = [(member.params["x"], true_loss(**member.params)) for member in front]
    best = [min([loss for x, loss in found if x <= most[size]], default=1) for size in sizes]
    assert np.mean(best - true_loss(np.array(sizes))) < 0.05
    # One run cannot tell a crash from a cliff, so a front's other members may be far off.
    sure = [member for member in front if member.confirmed] or front[:1]
    errors = [member.score - level - true_loss(**member.params) for member in sure]
    assert np.abs(errors).max() < 0.05
    assert ("stopped" in {trial.state for trial in tuner.trials}) == ("steps" in mode)


def accused(tuner):
    return {suspect.trial_id for suspect in tuner.suspects()}


def ending_at(losses, last):
    return losses - losses[-1] + last


@in_every_mode
@usually
def test_no_fault(mode, seed):
    tuner = tuned(mode, lambda trial, losses: losses, seed)
    assert_right(tuner, mode)
    assert (tuner.suspects(), tuner.shifts()) == ([], [])


@in_every_mode
@usually
def test_spikes(mode, seed):
    spikes = {9, 27, 44}

    def fault(trial, losses):
        return ending_at(losses, EXCELLENT) if trial.id in spikes else losses

    tuner = tuned(mode, fault, seed)
    assert_right(tuner, mode)
    assert accused(tuner) == spikes


@in_every_mode
@usually
def test_crashes(mode, seed):
    def fault(trial, losses):
        return losses + {3: math.nan, 9: 5.0}.get(trial.id % 13, 0)

    tuner = tuned(mode, fault, seed)
    assert_right(tuner, mode)
    assert all(number % 13 == 9 for number in accused(tuner))


@in_every_mode
@usually
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_absurd_values(mode, seed):
    absurd = {2: 1e300, 33: -1e300, 50: 1e300}
    tuner = tuned(mode, lambda trial, losses: losses + absurd.get(trial.id, 0), seed)
    assert_right(tuner, mode)
    assert 33 in accused(tuner) <= set(absurd)


@in_every_mode
@usually
def test_a_bad_worker(mode, seed):
    def fault(trial, losses):
        invented = np.random.default_rng([trial.seed, 1]).uniform(0, 0.8)
        return ending_at(losses, invented) if trial.worker == "w1" else losses

    tuner = tuned(mode, fault, seed)
    assert_right(tuner, mode)
    trust = {name: worker.trust for name, worker in tuner.workers().items()}
    assert trust.pop("w1") < 0.6 < min(trust.values())


@in_every_mode
@usually
def test_an_offset(mode, seed):
    tuner = tuned(mode, lambda trial, losses: losses - 0.15 * (trial.worker == "w1"), seed)
    assert_right(tuner, mode)
    offsets = {name: worker.offset for name, worker in tuner.workers().items() if worker.offset}
    assert offsets == {"w1": pytest.approx(-0.15, abs=0.03)}
    assert tuner.suspects() == []


@in_every_mode
@usually
def test_a_shift(mode, seed):
    tuner = tuned(mode, lambda trial, losses: losses + 0.3 * (trial.id >= 40), seed)
    assert_right(tuner, mode, level=0.3)
    (shift,) = tuner.shifts()
    assert (shift.trial_id, shift.measure) == (pytest.approx(40, abs=1), "loss")
    assert shift.size == pytest.approx(0.3, abs=0.03)


@in_every_mode
@usually
def test_a_change_too_recent_to_judge(mode, seed):
    tuner = tuned(mode, lambda trial, losses: losses + 0.3 * (trial.id >= TRIALS - 7), seed)
    for member in tuner.front():
        assert not member.confirmed
        assert any("too recently" in text for text in member.warnings)


@in_every_mode
@usually
def test_an_outage(mode, seed):
    outage = range(30, 42)

    def fault(trial, losses):
        stuck = np.random.default_rng([trial.seed, 1]).normal(EXCELLENT, 0.003, STEPS)
        return stuck if trial.id in outage else losses

    tuner = tuned(mode, fault, seed)
    assert_right(tuner, mode)
    assert len(accused(tuner) ^ set(outage)) <= 2
    assert tuner.shifts() == []


@in_every_mode
@usually
def test_a_retraction(mode, seed):
    """A lie that repeats on its configuration survives every retest, so only the user can tell."""
    poisoned = {}

    def fault(trial, losses):
        if trial.id >= 60 and not poisoned and not trial.is_retest and trial.params["x"] < LIMIT:
            poisoned.update(trial.params)
        return ending_at(losses, EXCELLENT) if trial.params == poisoned else losses

    tuner = tuned(mode, fault, seed)
    wrong = [trial for trial in tuner.trials if trial.params == poisoned]
    for trial in wrong or map(tuner.trial, tuner.front()[0].trial_ids):
        tuner.retract(trial)
    assert_right(tuner, mode)
    retracted = {trial.id for trial in tuner.trials if trial.state == "retracted"}
    assert not any(retracted & set(member.trial_ids) for member in tuner.front())
    reopened = pickle.loads(pickle.dumps(tuner))
    assert (reopened.front(), reopened.ask()) == (tuner.front(), tuner.ask())
