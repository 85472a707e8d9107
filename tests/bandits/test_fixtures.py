"""The attacks and instances do what the paper says."""

import itertools

import numpy as np
import pytest

from robusttune.bandits import make_bandit
from tests.fixtures.attacks import ATTACKS, Garcelon, Oracle, play_bandit
from tests.fixtures.lower_bounds import blackouts, hidden_peaks, unknown_budget_twins
from tests.fixtures.rewards import INSTANCES


@pytest.mark.parametrize("instance", INSTANCES.values(), ids=INSTANCES)
def test_the_stated_extremes_are_the_true_ones(instance):
    grid = itertools.product(np.linspace(0, 1, 121), repeat=instance.dimension)
    means = [instance.mean(x) for x in grid]
    assert (min(means), max(means)) == pytest.approx((instance.worst, instance.best))


@pytest.mark.parametrize("attack", ATTACKS.values())
@pytest.mark.parametrize("instance", INSTANCES.values(), ids=INSTANCES)
@pytest.mark.parametrize("strong", [True, False])
def test_the_budget_is_spent_exactly(attack, instance, strong):
    adversary = attack(instance, 100, seed=0, strong=strong)
    points = np.random.default_rng(0).random((8000, instance.dimension)).tolist()
    total = sum(abs(adversary.corruption(x, instance.mean(x))) for x in points)
    assert adversary.spent == 100
    assert total == pytest.approx(100) if strong else 0 < total < 100


@pytest.mark.parametrize(("attack", "largest"), [(Oracle, 0.9 - 0.8 / 3 + 0.1), (Garcelon, 0.9)])
def test_a_weak_adversary_pays_for_arms_that_are_not_pulled(attack, largest):
    strong, weak = (attack(INSTANCES["triangle"], 1e9, 0, strong) for strong in (True, False))
    for _ in range(4000):
        assert strong.corruption((0.9,), 0.36) == weak.corruption((0.9,), 0.36) == 0
    assert (strong.spent, weak.spent) == pytest.approx((0, 2000 * largest), rel=0.05)


def regret(algorithm, adversary, rounds):
    bandit = make_bandit(algorithm, adversary.instance.dimension, constants="paper", sigma=0.01)
    return play_bandit(bandit, adversary, rounds, seed=0, noise=0)[-1]


@pytest.mark.parametrize("algorithm", ["zooming", "rmel"])
def test_some_hidden_peak_costs_the_lower_bound(algorithm):
    budget, horizon = 30, 1920
    worst = max(regret(algorithm, a, horizon) for a in hidden_peaks(1, budget, horizon))
    assert worst >= (budget * horizon) ** 0.5 / 4


@pytest.mark.parametrize("zooming_dimension", [0, 1])
def test_an_unknown_budget_can_cost_linear_regret(zooming_dimension):
    honest, attacked = unknown_budget_twins(200, zooming_dimension)
    extra = regret("zooming", attacked, 2000) - regret("zooming", honest, 2000)
    assert extra == pytest.approx(2000 * (attacked.instance.best - honest.instance.best), rel=0.1)


@pytest.mark.parametrize("zooming_dimension", [0, 1])
def test_a_blackout_costs_about_its_budget(zooming_dimension):
    adversaries = list(blackouts(40, zooming_dimension))
    rounds = int(40 / adversaries[0].instance.best)
    assert max(regret("zooming", adversary, rounds) for adversary in adversaries) >= 20
    assert all(adversary.spent == 40 for adversary in adversaries)
