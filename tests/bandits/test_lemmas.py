"""The paper's lemmas, on seeded runs with the paper's constants."""

import math
from collections import Counter

import numpy as np
import pytest

from robusttune.bandits import make_bandit
from robusttune.bandits.corral import Corral
from robusttune.bandits.empirical.cells import Cell
from tests.fixtures.attacks import Garcelon, Oracle, distance, play_bandit
from tests.fixtures.marks import slow
from tests.fixtures.rewards import INSTANCES, Instance

TRIANGLE = INSTANCES["triangle"]


def paper(algorithm, dimension=1, **options):
    options = {"horizon": 20_000, "sigma": 0.1} | options
    return make_bandit(algorithm, dimension, constants="paper", **options)


def radius(arm, budget, sigma=0.1):
    n = max(arm.tally.n, 1)
    return sigma * math.sqrt((4 * math.log(20_000) + 2 * math.log(200)) / n) + min(1, budget / n)


def gaps_to_removed_balls(tolerated, spent, seed):
    """After the good arms were pushed down; negative where a removed ball holds the optimum."""
    bandit = paper("zooming", seed=seed, corruption_budget=tolerated, sigma=0.005)
    adversary = Oracle(TRIANGLE, spent, seed)
    adversary.probability = 1
    play_bandit(bandit, adversary, 5000, seed, noise=0.005)
    removed = [arm for arm in bandit.arms.arms.values() if arm.slot is None]
    return [
        distance(arm.tally.point, TRIANGLE.optimum) - radius(arm, tolerated, 0.005)
        for arm in removed
    ]


@pytest.mark.parametrize("seed", range(4))
def test_zooming_removes_the_optimum_only_beyond_its_budget(seed):
    assert min(gaps_to_removed_balls(0.05, 0.05, seed)) > 0
    assert min(gaps_to_removed_balls(30, 30, seed), default=1) > 0
    assert min(gaps_to_removed_balls(0.05, 30, seed)) < 0


@pytest.mark.slow
@pytest.mark.parametrize("per_round", [False, True])
def test_rmel_keeps_the_optimum_within_its_tolerance(per_round):
    bandit = paper("rmel", horizon=55_000, delta=0.9, per_round=per_round)
    slope = Instance(lambda x: 1 - x[0], (0.0,), 0.0)
    play_bandit(bandit, Oracle(slope, bandit.tolerances[0], 0), 55_000, 0)
    first = bandit.regions.layers[0]
    assert first.eliminated
    assert not Cell.around(slope.optimum, first.bits).is_within(first.eliminated)


@pytest.mark.parametrize("name", ["triangle", "two-dim"])
def test_the_balls_cover_the_active_space_whenever_an_arm_is_selected(name):
    instance = INSTANCES[name]
    bandit, adversary = paper("zooming", instance.dimension), Garcelon(instance, 50, 0)
    points, checked = np.random.default_rng(0).random((3000, instance.dimension)), 0
    for stage in range(60):
        play_bandit(bandit, adversary, 100, stage)
        if bandit.propose(-1) in bandit.arms.arms:
            arms = bandit.arms.arms.values()  # a removed ball is no part of the active space
            gaps = np.abs(points[:, None] - [arm.tally.point for arm in arms]).max(axis=2)
            assert (gaps <= [radius(arm, 0) for arm in arms]).any(axis=1).all()
            checked += 1
    assert checked > 40


@pytest.mark.parametrize("base", [1.5, 2, 5])
def test_layers_are_drawn_at_one_over_their_tolerance(base):
    bandit, draws = paper("rmel", base=base), 60_000
    first = math.log(4 * 20_000 / 0.01)
    assert bandit.tolerances == pytest.approx(first * base ** np.arange(len(bandit.tolerances)))
    assert bandit.tolerances[-2] < 20_000 <= bandit.tolerances[-1]
    counts = Counter(bandit.layers.draw(number) for number in range(draws))
    for layer, tolerance in list(enumerate(bandit.tolerances))[1:]:
        assert abs(counts[layer] - draws / tolerance) <= 4 * math.sqrt(draws / tolerance) + 1


# Far steeper than the paper allows, so that its thresholds are reached in a short run.
STEEP = Instance(lambda x: -20 * abs(x[0] - 0.3), (0.3,), -14)


@pytest.mark.parametrize("per_round", [False, *slow(True)])
def test_a_region_eliminated_in_a_layer_is_gone_from_the_lower_ones(per_round):
    bandit = paper("rmel", base=1.2, per_round=per_round)
    layers = bandit.regions.layers
    # The first layer is shown the mirror image, so it keeps what the others eliminate.
    for _ in range(25_000):
        pull = bandit.ask()
        x = pull.point[0] if bandit.layers.draw(pull.number) else 1 - pull.point[0]
        bandit.tell(pull, STEEP.mean([x]))
    assert layers[1].eliminated
    assert not layers[0].regions
    for upper, state in enumerate(layers[1:], 1):
        for lower in layers[:upper]:
            assert not any(cell.is_within(state.eliminated) for cell in lower.regions)
    pulls = [bandit.ask() for _ in range(50)]
    assert all(pull.point[0] < 0.5 for pull in pulls if bandit.layers.draw(pull.number) < 2)


def test_an_epoch_has_the_printed_length():
    bandit = paper("rmel", 2)
    first, quota = bandit.regions.layers[0], math.ceil(6 * math.log(4 * 20_000 / 0.01) * 4)
    played = 0
    while first.bits == (1, 1):
        pull = bandit.ask()
        played += first.bits == (1, 1) and bandit.layers.draw(pull.number) == 0
        bandit.tell(pull, 0.0)
    assert (played, first.bits) == (4 * quota, (2, 2))


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [("bob", {}), ("bob", {"restart": False}), ("exp3p", {}), ("corral", {})],
)
def test_a_masters_probabilities_stay_a_distribution(algorithm, options):
    bandit, adversary = paper(algorithm, horizon=4000, **options), Oracle(TRIANGLE, 300, 0)
    for stage in range(40):
        play_bandit(bandit, adversary, 100, stage)
        probabilities = bandit.master.probabilities
        assert probabilities.sum() == pytest.approx(1)
        assert probabilities.min() > 0
    assert len(probabilities) == 12
    assert np.ptp(probabilities) > 0


def test_corral_finds_the_better_base():
    master, rng = Corral(4, rate=0.1, rounds=3000), np.random.default_rng(0)
    for _ in range(3000):
        base = rng.choice(4, p=master.probabilities)
        master.update(base, master.probabilities[base], 0.8 if base == 2 else 0.4)
    assert master.probabilities[2] > 0.9
