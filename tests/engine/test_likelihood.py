"""The likelihood and the value of a run, against brute force on tiny cases."""

import itertools

import numpy as np
import pytest
from scipy.stats import norm

import robusttune as rt
from robusttune.engine.observations import ScoreLog, Traits
from robusttune.engine.surrogate import likelihood, priors
from robusttune.engine.surrogate.hypotheses import Hypotheses
from robusttune.engine.surrogate.process import Normal
from robusttune.engine.surrogate.warp import Warp
from robusttune.engine.surrogate.workers import WorkerWeights
from robusttune.engine.value import ValueOfRun
from tests.fixtures.histories import recorded
from tests.fixtures.studies import LINE, bowl

pytestmark = pytest.mark.quick
GRID, STEP = np.linspace(-12, 12, 240_001, retstep=True)
RUNS = [[0.31], [0.52, 0.47], [0.9, 0.41, 0.44], [0.05, 0.62], [0.2]]  # by arm


def ranges_of(count):
    return [range(0), *itertools.starmap(range, itertools.combinations(range(count + 1), 2))]


def fitted(runs, tolerance=0, errors=()):
    log = ScoreLog([(arm / len(runs),) for arm in range(len(runs))], Traits())
    told = itertools.cycle(errors or [None])
    for arm, values in enumerate(runs):
        for value in values:
            log.append(len(log), arm, None, value, next(told))
    scores = log.select(np.arange(len(log)))
    model = likelihood.Likelihood(scores, Warp.fit(scores.values), WorkerWeights(scores), tolerance)
    others = Normal(np.linspace(-0.3, 0.3, len(runs)), np.full(len(runs), 0.2))
    return scores, model, others, model.posterior(others)


def test_the_hypotheses_are_the_ranges_of_each_arms_sorted_scores():
    arms, rewards = np.array([1, 0, 1, 1, 0]), np.array([4.0, 1, 16, 8, 2])
    hypotheses = Hypotheses(arms, rewards)
    sums = hypotheses.total(rewards)
    for arm in 0, 1:
        own = np.sort(rewards[arms == arm])
        expected = sorted(own[list(kept)].sum() for kept in ranges_of(len(own)))
        assert sorted(sums[hypotheses.arms == arm]) == expected


@pytest.mark.parametrize("errors", [(), (0.03, 0.08)])
@pytest.mark.parametrize("arm", range(len(RUNS)))
def test_the_posterior_is_that_of_a_sum_over_a_grid(arm, errors):
    scores, model, others, posterior = fitted(RUNS, errors=errors)
    precisions = np.nan_to_num(scores.errors, nan=1) ** -2
    precisions /= precisions[scores.arms == arm].mean()
    rows = np.flatnonzero(scores.arms == arm)
    rows = rows[np.argsort(model.rewards[rows])]
    rewards, chances = model.rewards[rows], model.chances
    densities = likelihood._false_densities(model.rewards, 0)
    if_false, if_honest = (chances.false * densities).sum(axis=1), 1 - chances.false.sum(axis=1)
    total, honest = np.zeros(len(GRID)), np.zeros(len(rows))
    for kept, (level, noise) in itertools.product(
        ranges_of(len(rows)), enumerate(posterior.noises)
    ):
        is_kept = np.isin(range(len(rows)), kept)
        spread = np.sqrt(
            others.variance[arm] + likelihood.OWN_NOISE * noise / len(scores.rows) ** 0.5
        )
        prior = norm.pdf(GRID, others.mean[arm], spread)
        own = precisions[rows][is_kept]
        if kept:  # The density of a surprise is taken to be flat across the honest scores.
            average = np.average(rewards[is_kept], weights=own)
            height = likelihood._surprise_density(average, len(rows), model.rewards)
            prior += chances.surprise[arm] * (height - prior)
        deviations = np.sqrt((noise + posterior.claimed[arm]) / own[:, None])
        density = prior * norm.pdf(rewards[is_kept, None], GRID, deviations).prod(axis=0)
        density *= np.where(is_kept, if_honest[rows], if_false[rows]).prod()
        total += chances.noise[arm, level] * density
        honest += chances.noise[arm, level] * density.sum() * is_kept
    mean = GRID @ total / total.sum()
    assert posterior.log_evidence[arm] == pytest.approx(np.log(total.sum() * STEP), abs=1e-3)
    assert posterior.mean[arm] == pytest.approx(mean, abs=1e-3)
    assert posterior.sd[arm] ** 2 == pytest.approx((GRID - mean) ** 2 @ total / total.sum(), 1e-2)
    assert 1 - posterior.false[rows].sum(axis=1) == pytest.approx(honest / total.sum(), abs=1e-3)


@pytest.mark.parametrize(("nearest", "least", "most"), [(-1, 1, 1.3), (-0.08, 0.1, 0.2)])
def test_a_plateau_widens_the_warp_only_a_little_beyond_the_nearest_score(nearest, least, most):
    """Spreads are halved. That of the plateau's own noise would be 0.005."""
    values = np.append(0.001 * np.arange(15), [nearest, -2, -3, -4, -5, -50, -500])
    assert least < Warp.fit(values, resolution=0.02).spread < most


def test_a_shared_unknown_is_learnt_from_the_other_units_only():
    likelihoods, prior = np.random.default_rng(0).random((4, 3)), np.array([0.2, 0.3, 0.5])
    odds = prior * likelihoods[1:].prod(axis=0)
    assert priors.given_others(np.log(likelihoods), prior)[0] == pytest.approx(odds / odds.sum())


def test_a_tolerance_makes_every_score_more_doubtful():
    usual, tolerant = (fitted(RUNS, tolerance)[3].false.sum(axis=1) for tolerance in (0, 4))
    assert (tolerant > usual).all()


def test_lies_that_repeats_expose_cast_doubt_on_a_lone_score():
    def doubt(first_runs):
        runs = [[first, 0.1 * arm, 0.1 * arm + 0.002] for arm, first in enumerate(first_runs)]
        return fitted([*runs, [1.0]])[3].false[-1].sum()

    assert doubt([0.99, 0.98, 0.97, 0.96, 0.95]) > doubt(0.1 * np.arange(5) + 0.001) + 0.02


def value_in(tuner, running=()):
    return ValueOfRun(tuner._study.belief(), np.array(running), [], np.random.default_rng(0))


def next_means(rng, mean, variance, noise):
    """Simulates the truth and one run of it, and updates the mean by Bayes's rule."""
    runs = rng.normal(rng.normal(mean, np.sqrt(variance), 400_000), np.sqrt(noise))
    return mean + variance / (variance + noise) * (runs - mean)


def test_a_new_point_is_worth_the_simulated_gain_of_the_best_mean():
    value, rng = value_in(recorded(bowl, 14, space=LINE)), np.random.default_rng(0)
    model, points = value.belief.models[0], np.array([[0.28], [0.33]])
    best = model.posterior.mean.max()
    own = model.nugget - model.kernel.nugget  # It is that of an arm which has run.
    for mean, variance, worth in zip(
        *model.at(points), np.exp(value.log_of_new(points)), strict=True
    ):
        after = next_means(rng, mean, variance + own, model.noise)
        assert worth == pytest.approx(np.maximum(after - best, 0).mean(), rel=0.03)


def test_a_retest_is_worth_the_simulated_gain_of_the_best_mean():
    """The simulation draws a component of the mixture and a run, and weighs all components anew."""
    tuner, rng = rt.Tuner({"c": rt.Int(0, 5)}, "maximize"), np.random.default_rng(0)
    for choice in [0, 1, 2, 3, 4] * 6 + [5, 5]:
        tuner.add({"c": choice}, [0, 0.3, 0.5, 0.7, 1, 0.97][choice] + 0.1 * rng.normal())
    value = value_in(tuner)
    posterior = value.belief.models[0].posterior
    own = posterior.hypotheses.arms == 5
    weights, means = posterior.weights[:, own].ravel(), posterior.means[:, own].ravel()
    variances = posterior.variances[:, own].ravel()
    totals = variances + np.resize(posterior.noises, len(weights))
    drawn = rng.choice(len(weights), 40_000, p=weights / weights.sum())
    runs = rng.normal(means[drawn], np.sqrt(totals[drawn]))[:, None]
    odds = weights * norm.pdf(runs, means, np.sqrt(totals))
    after = (odds * (means + variances / totals * (runs - means))).sum(axis=1) / odds.sum(axis=1)
    gain = np.maximum(after, posterior.mean[4]).mean() - posterior.mean.max()
    values = value.of_retests()
    assert values[5] == pytest.approx(gain, rel=0.5)  # It takes the next mean to be normal.
    assert (values.argmax(), values[0]) == (5, 0)


def test_a_point_that_is_running_is_worth_less():
    tuner, point = recorded(bowl, 8, space=LINE), np.array([[0.33]])
    assert value_in(tuner, point).log_of_new(point) < value_in(tuner).log_of_new(point) - 0.2


def test_the_rates_in_a_burst_are_those_of_a_sum_over_all_stretches():
    rng, count = np.random.default_rng(0), 9
    ratios, usual = rng.random((count, 3)), rng.uniform(0.01, 0.1, (count, 2))
    ratios[3:6, 0] *= 50
    options, odds = [usual], [1.0]
    for stretch, pair in itertools.product(ranges_of(count)[1:], priors.BURST_RATES):
        options.append(np.where(np.isin(range(count), stretch)[:, None], pair, usual))
        odds.append(priors.BURST_ODDS / count**2)
    rates = np.array(options)
    likelihoods = (np.dstack([rates, 1 - rates.sum(axis=2)]) * ratios).sum(axis=2)
    weights = (odds * likelihoods.prod(axis=1))[:, None] / likelihoods
    expected = np.einsum("oi,ois->is", weights / weights.sum(axis=0), rates)
    assert priors.burst_rates(ratios, usual) == pytest.approx(expected)
    assert expected[4, 0] > 1.05 * usual[4, 0]
