"""The priors of the likelihood, and how the study's other scores update them.

Each unknown that a study shares, such as its typical noise or its rate of lies, has a few possible
values. It is summed out, and never fixed at a best guess. An arm's prior is the posterior from all
the other arms, so that no score is evidence in its own case.
"""

from __future__ import annotations

import numpy as np

from robusttune.common.arrays import ROUNDING, Array, Indices

TINY = 1e-200  # keeps logarithms finite

# Each arm has one of these deviations of the noise. Rewards have a deviation of 1.
NOISE_LEVELS = np.geomspace(0.002, 2, 10)
# Each of these is a median, and the deviation of a logarithm.
TYPICAL_NOISE = 0.25, 1.2  # of a study
FURTHER_NOISE = 0.05, 1.5  # of a study whose scores come with errors, beyond those
ERRATIC_NOISE = 0.7, 0.7  # of an arm whose runs learn or not, as their seeds decide
ANY_NOISE = 0.1  # the share of studies whose typical noise is at any level alike
UNEVENNESS = np.array([0.5, 1.0, 1.6])  # how far the other arms' log levels scatter in a study
ERRATIC_SHARES = np.array([0.001, 0.15, 0.5])  # of a study's arms

SURPRISE_RATES = np.array([0.02, 0.12, 0.35])
SURPRISE_PRIOR = np.array([0.5, 0.35, 0.15])

# The rows are the ways in which a score is false: too low, or too high.
FALSE_RATES = np.array([[0.005, 0.03, 0.1, 0.25], [0.004, 0.03, 0.08, 0.15]])
FALSE_PRIOR = np.array([[0.85, 0.05, 0.06, 0.04], [0.95, 0.017, 0.02, 0.013]])

# A worker has the study's rates of low and high lies, or one of these pairs.
UNRELIABLE_RATES = np.array([[0.45, 0.45], [0.6, 0.02], [0.02, 0.6]])
WORKER_PRIOR = np.array([0.92, 0.027, 0.027, 0.026])

# In a burst, the scores have one of these pairs. Each pair has about half these odds in a study.
BURST_RATES = np.array([[0.47, 0.47], [0.92, 0.02], [0.02, 0.92]])
BURST_ODDS = 0.01


def softmax(logs: Array) -> Array:
    """Return probabilities along the last axis, from their logarithms up to a constant."""
    odds = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return np.asarray(odds / odds.sum(axis=-1, keepdims=True))


def _log_normal(median: float | Array, log_sd: float | Array) -> Array:
    return softmax(-np.square(np.log(NOISE_LEVELS / median) / log_sd) / 2)


def _kinds_of_noise(typical: tuple[float, float]) -> tuple[Array, Array]:
    """A kind of study is a share of erratic arms, an unevenness and a typical level."""
    steady = _log_normal(NOISE_LEVELS[:, None], UNEVENNESS[:, None, None])
    erratic = ERRATIC_SHARES[:, None, None, None]
    shares = (1 - erratic) * steady + erratic * _log_normal(*ERRATIC_NOISE)
    prior = (1 - ANY_NOISE) * _log_normal(*typical) + ANY_NOISE / len(NOISE_LEVELS)
    prior = np.broadcast_to(prior, shares.shape[:-1]).ravel()
    return shares.reshape(len(prior), -1), prior / prior.sum()


# For each kind of study: the share of its arms at each level, and the kind's prior.
NOISE_KINDS, FURTHER_NOISE_KINDS = map(_kinds_of_noise, (TYPICAL_NOISE, FURTHER_NOISE))


def given_all(logs: Array, prior: Array) -> Array:
    """Return the posterior of a shared unknown. `logs` has each unit's log-likelihood on its first
    axis, and the possible values on its last."""
    return softmax(np.log(prior) + logs.sum(axis=0))


def given_others(logs: Array, prior: Array) -> Array:
    """Return that posterior for each unit, without the unit's own evidence."""
    return softmax(np.log(prior) + logs.sum(axis=0) - logs)


def worker_rates(
    ratios: Array, usual: Array, workers: Indices, retracted: Array
) -> tuple[Array, Array]:
    """Return each score's rates of low and high lies, given the other scores of its worker.

    It also returns the chance that each worker is reliable, which means that it has the `usual`
    rates. `ratios` is each score's likelihood if it is too low, too high and neither, up to a
    factor. Each worker's `retracted` scores count as known lies.
    """
    rates = np.concatenate([usual[:, None], np.tile(UNRELIABLE_RATES, (len(usual), 1, 1))], axis=1)
    logs = _log_likelihoods(ratios, rates)
    totals = np.tile(np.log(WORKER_PRIOR), (workers.max() + 1, 1))
    totals += retracted[: len(totals), None] * np.log(rates.sum(axis=2).mean(axis=0))
    np.add.at(totals, workers, logs)
    own = softmax(totals[workers] - logs)
    return np.einsum("ik,iks->is", own, rates), softmax(totals)[:, 0]


def burst_rates(ratios: Array, usual: Array) -> Array:
    """Return each score's rates of low and high lies, given the scores before and after it.

    A study may have one burst: any stretch of scores that lies more than at the `usual` rates. The
    likelihood ratio of a stretch is a quotient of cumulative products, so the sums over its start
    and over its end are cumulative too.
    """
    logs = _log_likelihoods(ratios, BURST_RATES) - _log_likelihoods(ratios, usual[:, None])
    sums = logs.cumsum(axis=0)
    starts = np.logaddexp.accumulate(logs - sums) + np.log(BURST_ODDS / len(logs) ** 2)
    ends = np.logaddexp.accumulate(sums[::-1])[::-1]
    inside = starts + ends - np.logaddexp.reduce(np.append(starts + sums, 0))
    outside = np.maximum(1 - np.exp(inside).sum(axis=1), ROUNDING**2)
    own = softmax(np.column_stack([np.log(outside), inside - logs]))
    return np.asarray(own[:, :1] * usual + own[:, 1:] @ BURST_RATES)


def _log_likelihoods(ratios: Array, rates: Array) -> Array:
    """The pairs of rates may be shared by all scores, or be each score's own."""
    gains = (ratios[:, :2] - ratios[:, 2:])[:, None]
    return np.asarray(np.log(ratios[:, 2:] + (rates * gains).sum(axis=2) + TINY))
