import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime

from robusttune.engine.surrogate.kernel import Embedding, negative_log_likelihood, prior_kernel
from robusttune.engine.surrogate.process import Normal, Process
from robusttune.engine.surrogate.warp import Warp
from robusttune.space import Space
from tests.fixtures.studies import MIXED

SPACE = Space(MIXED)
POINTS = SPACE.snap(np.random.default_rng(0).random((25, 5)))
KERNEL = prior_kernel(Embedding(SPACE))


@given(st.lists(st.floats(allow_infinity=False, allow_nan=False), min_size=1, max_size=40))
def test_rewards_are_bounded_and_keep_the_order_of_any_scores(values):
    values = np.sort(values)
    rewards = Warp.fit(values).rewards(values)
    assert np.abs(rewards).max() < 29
    assert (np.diff(rewards) >= 0).all()


def test_rewards_map_back_to_scores():
    values = np.random.default_rng(0).lognormal(size=100)
    scale = Warp.fit(values)
    assert scale.scores(scale.rewards(values)) == pytest.approx(values, abs=1e-4)


def test_a_floor_that_most_runs_share_does_not_set_the_scale():
    good = np.linspace(0.8, 0.9, 10)
    once, often = (Warp.fit(np.append(good, [-1000.0] * count)) for count in (1, 40))
    assert once == often


def test_the_likelihood_gradient_matches_finite_differences():
    rng = np.random.default_rng(1)
    seen = Normal(rng.normal(size=25), rng.random(25))

    def likelihood(vector):
        kernel = KERNEL.with_vector(vector)
        return negative_log_likelihood(kernel, KERNEL.embedding(POINTS), seen)

    start = KERNEL.vector + rng.normal(size=len(KERNEL.vector))
    numeric = approx_fprime(start, lambda vector: likelihood(vector)[0], 1e-6)
    assert likelihood(start)[1] == pytest.approx(numeric, abs=1e-3)


def test_leave_one_out_matches_a_fit_without_that_point():
    covariance = KERNEL.among(KERNEL.scaled(POINTS))
    seen = np.random.default_rng(2).random((2, 25))
    left_out = np.array(Process(covariance, Normal(*seen)).from_others)[:, :1]
    rest = Process(covariance[1:, 1:], Normal(*seen[:, 1:]))
    assert left_out == pytest.approx(np.array(rest.at(covariance[:1, 1:], covariance[0, 0])), 1e-4)
