"""The practical estimate of f: an arm's rewards are a mix of two levels, one of them honest."""

from __future__ import annotations

import math

import numpy as np

from robusttune.common.arrays import Array, Point

FEW_VALUES = 3  # pass, fail and a failed pull
REVIEWED = 120  # tallies
SHORTEST_RECORD = 8  # rewards from which a tally has a say in a review
LONGEST_BETWEEN_REVIEWS = 1000
LEAST_SHARE = 0.3  # of the rewards, for a mode to be the honest one
NOISE_ERROR = 0.2  # by which the common noise variance may be too low
SIGNIFICANT = 3.0  # over √n: about two standard errors of a variance
LEVEL_ERROR = 0.7  # added standard errors of a level, against those of a plain mean
CHANGE = 6.5  # standard errors


class Modes:
    """What the tallies share: the noise level, and which side is believed."""

    def __init__(self) -> None:
        self.noise = 0.1
        self.revision = 0
        self.believe_high = True
        self.pass_fail = True  # with so few values, two levels are what honest noise looks like
        self._values: set[float] = set()
        self.reviewed: list[TwoLevels] = []
        self._tallies: list[TwoLevels] = []
        self._rewards = 0
        self._next_review = 32

    def tally(self, point: Point) -> TwoLevels:
        return TwoLevels(self, point)

    def believe(self, high: bool) -> None:
        self.believe_high = high
        self.revision += 1

    def count(self, tally: TwoLevels, reward: float) -> None:
        if self.pass_fail:
            self._values.add(reward)
            self.pass_fail = len(self._values) <= FEW_VALUES
        if tally.n == SHORTEST_RECORD and not tally.listed:
            tally.listed = True
            self._tallies.append(tally)
        self._rewards += 1
        if self._rewards >= self._next_review:
            self._next_review += min(
                self._rewards // 6, max(LONGEST_BETWEEN_REVIEWS, self._rewards // 50)
            )
            self._review()

    def _review(self) -> None:
        tallies = self._tallies
        if len(tallies) > REVIEWED:  # the first ones span the box; the others are where it matters
            half = REVIEWED // 2
            tallies = tallies[:half] + tallies[half :: 1 + len(tallies) // half]
        self.reviewed = [tally for tally in tallies if tally.n >= SHORTEST_RECORD]
        if self.reviewed:
            variances = np.array([tally.variance for tally in self.reviewed])
            self.noise = _common_noise(variances, np.array([tally.n for tally in self.reviewed]))
            self.revision += 1


def _common_noise(variances: Array, counts: Array) -> float:
    """Lies add variance, so pool only the tallies that are consistent with the quietest few."""
    varied = variances > 1e-12  # an arm that always fails is no sign that the others are exact
    if varied.mean() > 1 / 3:
        variances, counts = variances[varied], counts[varied]
    slack = 1 + 3 * np.sqrt(2 / counts)
    quiet = np.quantile(variances * slack, 0.1)
    pooled = variances <= quiet * slack
    return math.sqrt(np.average(variances[pooled], weights=np.sqrt(counts[pooled])))


class TwoLevels:
    """Keeps four power sums, of all rewards and of those before the latest block."""

    def __init__(self, shared: Modes, point: Point) -> None:
        self._shared, self.point, self.listed = shared, point, False
        self.n = 0
        self._s1 = self._s2 = self._s3 = self._s4 = 0.0
        self._before = (0, 0.0, 0.0, 0.0, 0.0)
        self._estimate, self._revision = (0.0, 0.0), -1

    @property
    def variance(self) -> float:
        return max(self._s2 - self._s1 * self._s1 / self.n, 0) / max(self.n - 1, 1)

    def add(self, reward: float) -> None:
        square = reward * reward
        self.n = n = self.n + 1
        self._s1 += reward
        self._s2 += square
        self._s3 += square * reward
        self._s4 += square * square
        block = n - self._before[0]
        if block >= 6 and block * 24 >= n:
            self._close_block(block)
        if n < 64 or not n % 16:  # later, one reward changes little
            self._revision = -1
        self._shared.count(self, reward)

    def estimate(self) -> tuple[float, float]:
        """Excess variance may be a second level or chance, so f is between the two readings."""
        shared = self._shared
        if self._revision != shared.revision and self.n:
            chance = 1 / math.sqrt(self.n)
            bold = self.level(shared.believe_high, NOISE_ERROR + 0.5 * chance)
            wary = self.level(shared.believe_high, NOISE_ERROR + SIGNIFICANT * chance)
            doubt = abs(bold - wary) / 2
            if bold == self._s1 / self.n:  # one level: any excess variance is this arm's own noise
                doubt += max(math.sqrt(self.variance) - shared.noise, 0) * chance
            else:  # only some of the rewards speak for the level
                doubt += LEVEL_ERROR * shared.noise * chance
            self._estimate, self._revision = ((bold + wary) / 2, doubt), shared.revision
        return self._estimate

    def level(self, believe_high: bool, allowance: float = 0.0) -> float:
        """The level on the believed side, unless too few of the rewards are there."""
        low, high, share_high = self.levels(allowance)
        share = share_high if believe_high else 1 - share_high
        enough = share + 1 / math.sqrt(self.n) >= LEAST_SHARE
        return high if believe_high == enough else low

    def levels(self, allowance: float = 0.0) -> tuple[float, float, float]:
        """The low level, the high one and the high one's share, fitted to the moments.

        Variance up to (1 + allowance) times the noise's is put down to chance.
        """
        n, noise = self.n, self._shared.noise**2
        mean = self._s1 / n
        variance = self._s2 / n - mean * mean
        excess = variance - noise * (1 + allowance)
        if excess <= 1e-12 or self._shared.pass_fail:
            return mean, mean, 0.5
        third = self._s3 / n - 3 * mean * variance - mean**3
        skew = third / (excess + noise * 4 / math.sqrt(n))  # shrunk where noise would dominate
        # Two even levels have the fourth cumulant excess · (skew² - 2 · excess); wide noise has 0.
        fourth = self._s4 / n - 4 * mean * third - 6 * mean * mean * variance - mean**4
        misfit = fourth - 3 * variance * variance - excess * (skew * skew - 2 * excess)
        if skew * skew < 2 * excess and misfit > 3 * math.sqrt(24 / n) * variance * variance:
            return mean, mean, 0.5
        gap = math.sqrt(skew * skew + 4 * excess)
        return mean + (skew - gap) / 2, mean + (skew + gap) / 2, (gap - skew) / (2 * gap)

    def _close_block(self, block: int) -> None:
        """If the latest rewards differ from the earlier ones, an attack began or ended: restart."""
        earlier, s1, s2, s3, s4 = self._before
        if earlier:
            before, now = s1 / earlier, (self._s1 - s1) / block
            within = self._s2 - earlier * before * before - block * now * now
            variance = max(within / (self.n - 2), self._shared.noise**2, 1e-12)
            if (now - before) ** 2 > CHANGE**2 * variance * (1 / block + 1 / earlier):
                self.n, self._revision = block, -1
                self._s1, self._s2 = self._s1 - s1, self._s2 - s2
                self._s3, self._s4 = self._s3 - s3, self._s4 - s4
        self._before = self.n, self._s1, self._s2, self._s3, self._s4
