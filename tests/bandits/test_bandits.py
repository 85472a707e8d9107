"""What every unguided bandit must do, bare and through the tuner."""

import pickle
import random
import statistics
import tracemalloc

import pytest

import robusttune as rt
from robusttune.bandits import make_bandit
from robusttune.settings import CROSSOVER
from tests.fixtures.attacks import ATTACKS, Oracle, play_bandit, play_tuner
from tests.fixtures.marks import slow, slow_but
from tests.fixtures.rates import usually
from tests.fixtures.rewards import INSTANCES
from tests.fixtures.studies import LINE, MIXED, PLANE, bowl, distance, minimise, mixed_loss, run

ALGORITHMS = ["rmel", "bob", "zooming", "exp3p", "corral"]
VARIANTS = [
    *({"algorithm": algorithm} for algorithm in ALGORITHMS),
    {"algorithm": "rmel", "per_round": True, "base": 3},
    {"algorithm": "rmel", "per_round": False},
    {"algorithm": "bob", "restart": True},
    {"algorithm": "bob", "restart": False},
]
every_variant = pytest.mark.parametrize("options", VARIANTS, ids=str)
both_constants = pytest.mark.parametrize("constants", ["paper", "practical"])
every_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS)
TRIANGLE = INSTANCES["triangle"]


@every_variant
@both_constants
def test_late_shuffled_and_failed_rewards(options, constants):
    bandit, chance = (
        make_bandit(dimension=1, constants=constants, sigma=0.1, **options),
        random.Random(0),
    )
    waiting, points = [], []
    for _ in range(3000):
        waiting.append(bandit.ask())
        points.append(waiting[-1].point[0])
        if len(waiting) > 20:
            pull = waiting.pop(chance.randrange(len(waiting)))
            reward = TRIANGLE.mean(pull.point) + chance.gauss(0, 0.1)
            bandit.tell(pull, None if chance.random() < 0.05 else reward)
    assert 0 <= min(points) <= max(points) <= 1
    if constants == "practical":
        assert statistics.median(abs(x - 1 / 3) for x in points[-500:]) < 0.1
    with pytest.raises(ValueError, match="not open"):
        bandit.tell(pull, 0.0)


@every_algorithm
@both_constants
def test_twenty_dimensions_allocate_no_grid(algorithm, constants):
    tracemalloc.start()
    bandit = make_bandit(algorithm, 20, constants=constants, horizon=1000, sigma=0.1)
    for _ in range(120):
        pull = bandit.ask()
        bandit.tell(pull, sum(pull.point) / 20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8e6


@pytest.mark.parametrize("algorithm", ["rmel", *slow("bob")])
@pytest.mark.parametrize("attack", ["oracle", *slow("garcelon", "upward")])
@usually
def test_practical_bandits_withstand_half_of_the_rewards_being_false(algorithm, attack, seed):
    tuner = rt.Tuner(LINE, "maximize", seed=seed, algorithm=algorithm, guided=False)
    regrets = play_tuner(tuner, ATTACKS[attack](TRIANGLE, 3000, seed), 6000, seed)
    assert (regrets[-1] - regrets[-2001]) / 2000 < 0.05  # uniform play loses 0.26


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["rmel", "bob"])
@usually
def test_practical_bandits_come_back_when_a_steady_lie_ends(algorithm, seed):
    regrets = play_bandit(
        make_bandit(algorithm, 1, seed=seed),
        ATTACKS["steady-upward"](TRIANGLE, 500, seed),
        6000,
        seed,
    )
    assert (regrets[-1] - regrets[-2001]) / 2000 < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["rmel", "bob"])
@pytest.mark.parametrize("kind", ["pass-fail", "wider where worse"])
@usually
def test_honest_noise_is_not_taken_for_an_attack(algorithm, kind, seed):
    bandit, chance, points = make_bandit(algorithm, 1, seed=seed), random.Random(seed), []
    for _ in range(12_000):
        pull = bandit.ask()
        mean = TRIANGLE.mean(pull.point)
        noisy = chance.gauss(mean, 0.05 + 0.5 * (0.9 - mean))
        bandit.tell(pull, chance.random() < mean if kind == "pass-fail" else noisy)
        points.append(pull.point[0])
    assert statistics.median(abs(x - 1 / 3) for x in points[-2000:]) < 0.1


def test_classic_zooming_does_not_withstand_it():
    bandit = make_bandit("zooming", 1, constants="paper", horizon=6000, sigma=0.1)
    assert play_bandit(bandit, Oracle(TRIANGLE, 3000, 0), 6000, 0)[-1] / 6000 > 0.15


@pytest.mark.parametrize("algorithm", slow_but(ALGORITHMS, "bob"))
@usually
def test_every_algorithm_tunes_with_a_model(algorithm, seed):
    tuner = minimise(PLANE, bowl, 70, seed, algorithm=algorithm, guided=True)
    assert distance(tuner.recommend().params) < 0.1


@pytest.mark.slow
@every_algorithm
@usually
def test_every_algorithm_tunes_without_one(algorithm, seed):
    tuner = minimise(PLANE, bowl, 2500, seed, algorithm=algorithm, guided=False)
    assert distance(tuner.recommend().params) < 0.1


@pytest.mark.parametrize("algorithm", slow_but(ALGORITHMS, "rmel"))
def test_unguided_replay_gives_the_same_trials(algorithm):
    def history(tuner):
        run(tuner, mixed_loss, 400)
        late = [tuner.ask() for _ in range(5)]
        tuner.retract(late.pop())
        tuner.retract(250)
        tuner.add(late[0].params, 3.0)
        for trial in late:
            run(tuner, mixed_loss, 20).tell(trial, mixed_loss(trial))
        return tuner

    tuner = history(rt.Tuner(MIXED, "minimize", seed=0, algorithm=algorithm, guided=False))
    copy = pickle.loads(pickle.dumps(tuner))
    assert run(copy, mixed_loss, 200).trials == run(tuner, mixed_loss, 200).trials


@pytest.mark.quick
@pytest.mark.parametrize("algorithm", ["rmel", "bob"])
def test_unguided_search_ignores_the_scale_of_scores(algorithm):
    plain, moved = (
        minimise(LINE, objective, 600, algorithm=algorithm, guided=False)
        for objective in (bowl, lambda trial: 1e6 * bowl(trial) - 5)
    )
    assert [t.params for t in plain.trials] == [t.params for t in moved.trials]


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["rmel", "bob"])
@pytest.mark.parametrize("bad", [None, 1e300])
@usually
def test_unguided_search_leaves_a_failing_region(algorithm, bad, seed):
    def objective(trial):
        return bad if trial.params["x"] > 0.6 else bowl(trial)

    tuner = minimise(LINE, objective, 1500, seed, algorithm=algorithm, guided=False)
    assert sum(trial.params["x"] > 0.6 for trial in tuner.trials[-500:]) < 25
    assert distance(tuner.recommend().params) < 0.08


@every_algorithm
@pytest.mark.parametrize("objective", [lambda trial: trial.params["c"], lambda trial: 1.0])
def test_unguided_search_on_three_choices(algorithm, objective):
    tuner = minimise(
        {"c": rt.Categorical([3, 1, 2])}, objective, 100, algorithm=algorithm, guided=False
    )
    assert tuner.recommend().score == 1


def test_the_regime_follows_the_budget_and_the_dimension():
    def first_trials(space, n_trials, guided=None):
        tuner = rt.Tuner(space, "minimize", n_trials=n_trials, seed=0, guided=guided)
        return [tuner.ask() for _ in range(4)]  # both may begin at the centre

    for space, n_trials, guided in (LINE, 150, True), (LINE, 50_000, False), (MIXED, 50_000, True):
        assert first_trials(space, n_trials) == first_trials(space, n_trials, guided)
        assert first_trials(space, n_trials) != first_trials(space, n_trials, not guided)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["rmel", "bob"])
@usually
def test_a_study_that_began_unguided_goes_on_guided(algorithm, tmp_path, monkeypatch, seed):
    def opened():
        options = {"n_trials": 3000, "seed": seed, "algorithm": algorithm}
        return rt.Tuner(PLANE, "minimize", storage=tmp_path / "study.db", **options)

    with monkeypatch.context() as first_release:
        first_release.setitem(CROSSOVER, 2, 3000)
        stored = run(opened(), bowl, 100).trials
    tuner = run(opened(), bowl, 40)
    assert tuner.trials[:100] == stored
    assert distance(tuner.recommend().params) < 0.07


@pytest.mark.parametrize(
    "options",
    [{"algorithm": "ucb"}, {"constants": "mine"}, {"dimension": 0}, {"base": 1}, {"delta": 1}],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        make_bandit(**{"algorithm": "rmel", "dimension": 1} | options)
