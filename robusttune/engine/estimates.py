"""An arm's mean score with a 90% interval, and its gain over a baseline.

Both are quantiles of draws from the arm's posterior. That weighs its own scores against what the
other arms predict for it, which pulls back a lucky winner.

The posterior is of a reward, and the user wants a mean score, in which rare poor runs weigh more.
So each draw is given a distribution of runs by the Bayesian bootstrap (Rubin, 1981): the residuals
of the arm's repeats, a few of the better arms', and the chance of a fall that it has not shown.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from robusttune.common.arrays import Array
from robusttune.engine.surrogate.likelihood import Mixture, better_arms
from robusttune.engine.surrogate.model import Model

TAILS = 0.05, 0.95
DRAWS = 1000
LATEST_REPEATS = 100  # whose residuals are drawn
BORROWED_RUNS = 4.0  # what the residuals of all other arms count as, beside an arm's own runs
SHORTEST_FALL, BEYOND_NOISE = 0.6, 2.5  # in rewards, and in deviations of the noise
PRIOR_FALLS = 0.3  # beside those that the study has seen
FALL_TO = 0.2  # the quantile of the rewards to which it falls
REACH = 0.04, 0.98  # quantiles of the scores
STRIDE = 0.1  # in rewards, to each side: over which the slope of the warp is taken


class Estimate(NamedTuple):
    score: float
    low: float
    high: float


def estimate_of(model: Model, arm: int) -> Estimate:
    """Return the arm's estimate without the levels, and signed so that higher is better."""
    scores = model.scores
    own = scores.arms == arm
    if _is_noise_unknown(model):
        return Estimate(float(scores.values[own].max()), -math.inf, math.inf)
    rng, told = np.random.default_rng(0), scores.values[own | model.is_believed] / 2
    truths = _true_rewards(model.posterior, arm, rng)
    halves = usual = model.warp.scores(truths) / 2  # Halves, so that no sum overflows.
    if not scores.is_exact:
        skews, falls = _effects_of_runs(model, arm, truths, rng)
        # A fall that passes for a lie or a cliff may happen to any run. Half the draws say so.
        falls = (falls + _unseen_falls(model, own.sum(), truths, rng)) * (np.arange(DRAWS) % 2)
        usual, halves = usual + skews, usual + skews + falls
    score = 2 * float(np.clip(np.median(usual), told.min(), told.max()))
    if model.scores_are_truth:
        score = float(model.mean_scores[arm])
        if not model.posterior.noises.any():
            return Estimate(score, score, score)
    low, high = np.quantile(halves, TAILS, method="nearest").tolist()
    # No repeat can show that an exact score owes anything to luck, so the interval holds it.
    held = [score, *scores.values[own & model.is_believed & scores.is_exact].tolist()]
    return Estimate(score, min(2 * low, *held), max(2 * high, *held))


def gain_of(ours: Estimate, theirs: Estimate) -> Estimate:
    """Each side's margin adds up as for independent errors (Zou and Donner, 2008)."""
    gain = ours.score - theirs.score
    below = math.hypot(ours.score - ours.low, theirs.high - theirs.score)
    above = math.hypot(ours.high - ours.score, theirs.score - theirs.low)
    return Estimate(gain, gain - below, gain + above)


def _true_rewards(posterior: Mixture, arm: int, rng: np.random.Generator) -> Array:
    """Draw the arm's true reward from its posterior, once in each stratum."""
    own, strata = posterior.hypotheses.arms == arm, (np.arange(DRAWS) + 0.5) / DRAWS
    shares = posterior.weights[:, own].cumsum()
    drawn = shares.searchsorted(rng.permutation(strata) * shares[-1])
    means, variances = posterior.means[:, own].ravel(), posterior.variances[:, own].ravel()
    return np.asarray(means[drawn] + np.sqrt(variances[drawn]) * ndtri(strata))


def _effects_of_runs(
    model: Model, arm: int, truths: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """For each true reward, return half of what honest noise adds to the mean score (Duan's
    smearing), and half of what the low, false scores would add."""
    scores, trust = model.scores, model.trust
    # A poor arm's residuals say little of a good one's runs.
    is_alike = better_arms(scores, model.rewards)
    is_alike[arm] = True
    rows = np.flatnonzero(scores.repeated & is_alike[scores.arms])[-LATEST_REPEATS:]
    is_own = scores.arms[rows] == arm
    counts = np.where(is_own, 1, BORROWED_RUNS / max((~is_own).sum(), BORROWED_RUNS))
    shares = rng.dirichlet(np.append(counts, 1), DRAWS)[:, :-1]  # The last has no residual.
    residuals = model.rewards[rows] - trust.expected[rows]

    def move(offsets: Array | float) -> Array:
        moved, unmoved = (model.warp.scores(truths[:, None] + by) / 2 for by in (offsets, 0))
        return np.asarray(moved - unmoved)

    # No run moves further than the study's scores reach, a few extreme ones aside.
    reach = np.ptp(np.quantile(scores.values / 2, REACH, method="nearest"))
    moves = move(residuals).clip(-reach, reach)
    # The posterior has the average of the arm's own residuals already.
    linear = (np.minimum(move(STRIDE), -move(-STRIDE)).clip(0, reach) / STRIDE) * (
        residuals * is_own
    )
    bends = moves - linear.clip(-reach, reach)
    return (shares * bends) @ trust.honest[rows], (shares * moves) @ trust.too_low[rows]


def _rate_of_falls(model: Model) -> float:
    """Return how often those runs fell of which much was expected. The expectation is the arm's
    best believed run, or for a lone run the other arms' prediction."""
    scores = model.scores
    by_arm = np.where(scores.counts > 1, -np.inf, model.from_others.mean)
    rows = scores.repeated & model.is_believed
    np.maximum.at(by_arm, scores.arms[rows], model.rewards[rows])
    expected = by_arm[scores.arms]
    shortest = max(SHORTEST_FALL, BEYOND_NOISE * math.sqrt(model.noise))
    fell = (model.rewards < expected - shortest)[expected >= np.median(expected)]
    return float((fell.sum() + PRIOR_FALLS) / (len(fell) + 1))


def _unseen_falls(model: Model, runs: int, truths: Array, rng: np.random.Generator) -> Array:
    """Return half of what falls that the arm has not shown would add to its mean score. They count
    in rewards or in scores, whichever costs less, and never double a loss."""
    shares = rng.beta(BORROWED_RUNS * _rate_of_falls(model), runs + BORROWED_RUNS, DRAWS)
    drops = np.minimum(np.quantile(model.rewards, FALL_TO) - truths, 0)
    usual, partly, wholly = (model.warp.scores(truths + by * drops) / 2 for by in (0, shares, 1))
    return np.asarray(np.max([partly - usual, shares * (wholly - usual), -np.abs(usual)], axis=0))


def _is_noise_unknown(model: Model) -> bool:
    """Nothing was repeated, and a plane would fit all the scores."""
    scores, values = model.scores, model.scores.values
    if scores.is_exact or scores.repeated.any() or model.posterior.claimed.any():
        return False
    return len(values) <= model.kernel.embedding.dimension + 1 or values.min() == values.max()
