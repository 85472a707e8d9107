"""The noise: how far honest repeats lie apart, and whether they agree to the digit.

It is learnt from repeats alone. Fitted with the surface, it would grow until it covered every lie.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from robusttune.common.arrays import ROUNDING, Array, Indices
from robusttune.engine.observations import Scores
from robusttune.engine.surrogate.warp import Warp

FREEDOM = 6  # of Student's t for honest noise
LYING_STUDIES = 0.3  # the prior share of studies that have lies
LIE_GAPS = np.array([3.0, 30.0, 300.0])  # variances of a gap with a lie, each as likely
WIDEST_GAP = 50.0
UNEVENNESS = (0.1, 1.0, 2.0)  # deviations of a configuration's log variance from the typical one
REPEAT_NOISE, REPEAT_NOISE_LOG_SD = 0.03, 1.5  # the prior of an honest reward's variance
VARIANCES = np.geomspace(REPEAT_NOISE**2, 10, 14)  # the grid
LIE_SHARES = np.linspace(0, 0.4, 5)  # and the share of gaps that have a lie
TIE_SIGNIFICANCE = 0.02  # for more ties than chance would give
SETTLING_SCORES = 3  # equal ones, in a study where some repeats differ
LATEST_SCORES = 4  # of each configuration, that say whether repeats agree
GATHERED_SHARES = np.array([0.4, 0.8])  # of the gaps where lies gather, if they do
EARLY = 0.5  # of the study


class Repeats(NamedTuple):
    noise: float  # the variance of an honest reward, for the typical configuration
    excess_noise: dict[int, float]  # by configuration, where it is noisier: how many times
    has_lies: float  # the probability that the study has any
    early: float = 0.0  # and that they gather in its start


def read_repeats(scores: Scores, warp: Warp, rewards: Array) -> Repeats:
    """Each configuration has a noise of its own, more or less like the others'. In a study that has
    lies, some scores are anything instead. So it takes tight repeats with an odd one out to show
    lies: configurations that scatter throughout do not."""
    scored = scores.total(scores.valid)
    failed_by_chance = bool(((scored > 0) & (scored < scores.counts)).any())
    if scores.few_outcomes:
        return Repeats(math.inf, {}, failed_by_chance)
    places, medians, gaps = _gaps(scores, warp, rewards)
    if not len(gaps):
        return Repeats(math.inf, {}, max(LYING_STUDIES, failed_by_chance))
    false, prior = _ways_to_lie(scores, places, medians, gaps)
    squares, false = np.square(gaps)[:, None], false[:, :, None]
    anything = student(squares, LIE_GAPS).mean(axis=1, keepdims=True)
    by_gap = np.log((1 - false) * student(squares, 2 * VARIANCES) + false * anything)
    groups, starts = np.unique(scores.groups[places], return_index=True)
    by_group = np.add.reduceat(by_gap, starts, axis=1)
    by_group = np.exp(by_group - by_group.max(axis=(0, 2), keepdims=True)) + ROUNDING**3
    # By unevenness, way to lie, configuration and typical variance.
    likelihoods = by_group @ _own_variances()
    logs = np.log(likelihoods).sum(axis=2)
    logs -= (np.log(VARIANCES / REPEAT_NOISE) / REPEAT_NOISE_LOG_SD) ** 2 / 2
    posterior = np.exp(logs - logs.max()) * prior[:, None]
    posterior /= posterior.sum()
    noise = math.exp(posterior.sum(axis=(0, 1)) @ np.log(VARIANCES))
    own_logs = (by_group * np.log(VARIANCES)) @ _own_variances() / likelihoods
    excess = np.maximum(np.exp(np.einsum("uwv,uwcv->c", posterior, own_logs)) / noise, 1)
    by_way = posterior.sum(axis=(0, 2))
    return Repeats(
        noise,
        dict(zip(scores.configs[groups].tolist(), excess.tolist(), strict=True)),
        has_lies=max(1 - by_way[0], failed_by_chance),
        early=by_way[len(LIE_SHARES) :][: len(GATHERED_SHARES)].sum(),
    )


def _gaps(scores: Scores, warp: Warp, rewards: Array) -> tuple[Indices, Indices, Array]:
    """Repeats, their configurations' median scores, and the gaps between them.

    These are in rewards as at the best score, since the warp would shrink a crash to the size of
    noise. Poor configurations are left out, as they may sit on a floor."""
    best = np.full(len(scores.configs), -np.inf)
    np.maximum.at(best, scores.groups, rewards)
    is_telling = scores.repeated & scores.valid & (best[scores.groups] >= 0)
    places = np.flatnonzero(is_telling & scores.is_fresh)
    places = places[np.lexsort((scores.values[places], scores.groups[places]))]
    groups = scores.groups[places]
    medians = places[(groups.searchsorted(groups) + groups.searchsorted(groups, "right")) // 2]
    places, medians = places[places != medians], medians[places != medians]
    slopes = warp.slope(np.minimum(best[scores.groups[places]], warp.steepest))
    with np.errstate(over="ignore"):
        halves = np.abs(scores.values[places] / 2 - scores.values[medians] / 2)
        gaps = np.minimum(halves / warp.spread * 2 * slopes, WIDEST_GAP)
    return places, medians, ROUNDING * np.rint(gaps / ROUNDING)


def _ways_to_lie(
    scores: Scores, places: Indices, medians: Indices, gaps: Array
) -> tuple[Array, Array]:
    """For each way, the chance that each gap holds a lie; and the ways' prior. The first has none.

    Lies strike any score, or they gather, as noise does not: in the study's start, until a budget
    is spent; on poor first scores, so that nothing calls for a retest; or on one worker."""
    is_early = np.minimum(places, medians) < EARLY * len(scores.rows)
    firsts = np.unique(scores.groups, return_index=True)[1][scores.groups[places]]
    is_poor_start = (places == firsts) & (scores.values[places] < scores.values[medians])
    gathered = [(is_early, 1.0), (is_poor_start, 1.0)]
    if scores.several_workers:
        ends = scores.workers[np.array([places, medians])]
        is_wide = np.tile(gaps > np.median(gaps), 2)
        worst = np.bincount(ends.ravel(), is_wide - 0.5)
        gathered.append(((ends == worst.argmax()).any(axis=0), 2 / len(worst)))
    false = [np.outer(LIE_SHARES, np.ones(len(gaps)))]
    false += [np.outer(GATHERED_SHARES, where) for where, _ in gathered]
    weights = np.repeat([weight for _, weight in gathered], len(GATHERED_SHARES))
    weights = np.append(np.ones(len(LIE_SHARES) - 1), weights)
    return np.vstack(false), np.append(1 - LYING_STUDIES, LYING_STUDIES * weights / weights.sum())


@cache
def _own_variances() -> Array:
    """By unevenness: the chance of each variance for a configuration, given the typical one."""
    logs = np.log(VARIANCES)
    chances = np.exp(-np.square((logs[:, None] - logs) / np.array(UNEVENNESS)[:, None, None]) / 2)
    return np.asarray(chances / chances.sum(axis=1, keepdims=True))[:, None]


def student(squares: Array, variance: float | Array) -> Array:
    power = (FREEDOM + 1) / 2
    peak = math.gamma(power) / math.gamma(FREEDOM / 2) / np.sqrt(math.pi * FREEDOM * variance)
    return np.asarray(peak * np.exp(-power * np.log(1 + squares / (FREEDOM * variance))))


def settled_values(scores: Scores, weights: Array) -> Array:
    """Each configuration's score where repeats settle it; all NaN if the objective is noisy."""
    settled = np.full(len(scores.configs), np.nan)
    valid = scores.valid
    repeated = np.flatnonzero(valid & (scores.total(valid)[scores.groups] > 1))
    rows_of: dict[int, list[int]] = defaultdict(list)
    for row, group in zip(repeated.tolist(), scores.groups[repeated].tolist(), strict=True):
        rows_of[group].append(row)
    agreement = _agreement(scores, list(rows_of.values()))
    if not agreement:
        return settled
    needed = 2 if agreement == 1 else SETTLING_SCORES
    for group, rows in rows_of.items():
        votes: dict[float, float] = defaultdict(float)
        for value, weight in zip(scores.values[rows].tolist(), weights[rows].tolist(), strict=True):
            votes[value] += weight
        usual = max(votes, key=votes.__getitem__)
        agreeing = [row for row in rows if scores.values[row] == usual]
        majority = round(2 * votes[usual]) > round(sum(votes.values()))
        if majority and len(agreeing) >= needed and scores.is_independent(agreeing):
            settled[group] = usual
    return settled


def _agreement(scores: Scores, repeats: list[list[int]]) -> float:
    """The share of retests that repeat a score; 0 unless most do, and chance cannot explain it."""
    values = scores.values.tolist()
    # Only the latest of each configuration, so that one flood of equal scores decides nothing.
    if scores.several_workers:  # a machine may repeat itself, and still differ from the others
        workers = scores.workers.tolist()
        repeats = [
            list({(workers[row], values[row]): row for row in rows}.values()) for rows in repeats
        ]
    tallies = [Counter(values[row] for row in rows[-LATEST_SCORES:]) for rows in repeats]
    if tallies:  # runs that never learn may tie on a floor
        typical = np.nanquantile(scores.values, 0.5, method="lower")
        floors = set(scores.values[scores.is_common & (scores.values <= typical)].tolist())
        tallies = [tally for tally in tallies if max(tally) not in floors] or tallies
    retests = sum(tally.total() - 1 for tally in tallies)
    agreeing = sum(max(tally.values()) - 1 for tally in tallies)
    if agreeing <= 2 * (retests - agreeing):
        return 0.0
    by_chance = bdtrc(agreeing - 1, retests, _chance_of_a_tie(scores))
    return agreeing / retests if by_chance < TIE_SIGNIFICANCE else 0.0


def _chance_of_a_tie(scores: Scores) -> float:
    """How often two configurations of the better half share a score."""
    values = np.unique((scores.values + 1j * scores.groups)[scores.valid]).real
    better = values[(len(values) - 1) // 2 :]
    ties = np.unique(better, return_counts=True)[1]
    return float(ties @ (ties - 1)) / max(len(better) * (len(better) - 1), 1)
