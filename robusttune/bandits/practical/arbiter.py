"""Decides which of an arm's two levels of reward is the honest one.

Half high and half low may be a good arm pushed down or a bad arm flattered, and the arm's own
rewards cannot say which. But the mean reward is Lipschitz, while an attack ends somewhere. So the
arbiter bisects from a contested arm towards a clean one, and sees which level carries on across
the attack's edge.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np

from robusttune.bandits.bandit import Bandit
from robusttune.bandits.practical.two_levels import Modes, TwoLevels
from robusttune.common.arrays import Point
from robusttune.common.randomness import generator

SURVEY_POINTS, SURVEY_REWARDS = 6, 10
PROBE_REWARDS = 12
BISECTIONS, CHECKS = 4, 2
CONTESTED = 2.0  # a tally's variance, as a multiple of the noise's
# After a verdict, the next waits until so many times as many rounds have passed.
QUIET_IF_CLEAR, QUIET_IF_UNCLEAR = 12, 1.2


@dataclass
class _Bisection:
    contested: TwoLevels
    clean: TwoLevels
    probe: TwoLevels
    steps: int = 0


class Arbiter(Bandit):
    def __init__(self, bandit: Bandit, modes: Modes, dimension: int) -> None:
        super().__init__(bandit.seed)
        self.inner, self.modes = bandit, modes
        self._bisection: _Bisection | None = None
        # First a survey, so that the noise level and some clean arms are known from the start.
        self._wanted = deque(
            [modes.tally(point) for point in _spread(dimension, self.seed)] * SURVEY_REWARDS
        )
        self._probes: dict[int, TwoLevels] = {}  # by open pull
        self._misleading: set[Point] = set()
        self._revision = modes.revision
        self._rounds = self._quiet_until = 0

    def propose(self, number: int) -> Point:
        return self._wanted[0].point if self._wanted else self.inner.propose(number)

    def start(self, number: int, point: Point) -> None:
        if self._wanted and point == self._wanted[0].point:
            self._probes[number] = self._wanted.popleft()
        else:
            self.inner.start(number, point)

    def observe(self, number: int, point: Point, reward: float | None) -> None:
        self._rounds += 1
        if number in self._probes:
            self._observe_probe(self._probes.pop(number), reward)
            return
        self.inner.observe(number, point, reward)
        if self._revision != self.modes.revision:
            self._revision = self.modes.revision
            if not (self._bisection or self._probes) and self._rounds >= self._quiet_until:
                self._look_for_dispute()

    def adopt(self, point: Point, reward: float) -> None:
        self.inner.adopt(point, reward)

    def _look_for_dispute(self) -> None:
        """A dispute matters if the arm would lead, were its high level the honest one."""
        tallies, noise = self.modes.reviewed, self.modes.noise**2 + 1e-9
        contested = [
            tally for tally in tallies if tally.variance > (CONTESTED + 9 / tally.n**0.5) * noise
        ]
        if not contested or self.modes.pass_fail:
            return
        clean = [
            tally
            for tally in tallies
            if tally.variance < CONTESTED * noise and tally.point not in self._misleading
        ]
        disputed = max(contested, key=lambda tally: tally.level(True))
        if (
            not clean
            or disputed.level(True) < max(tally.estimate()[0] for tally in clean) - self.modes.noise
        ):
            return
        gaps = np.abs(np.array([tally.point for tally in clean]) - disputed.point).max(axis=1)
        nearest = clean[int(gaps.argmin())]
        self._bisection = _Bisection(disputed, nearest, self._between(disputed, nearest))

    def _observe_probe(self, probe: TwoLevels, reward: float | None) -> None:
        if reward is None:
            self._wanted.append(probe)
            return
        probe.add(reward)
        if self._bisection and not self._wanted and not self._probes:
            self._advance(self._bisection)

    def _advance(self, bisection: _Bisection) -> None:
        bisection.steps += 1
        if bisection.probe.variance < CONTESTED * self.modes.noise**2 + 1e-9:
            bisection.clean = bisection.probe
        elif bisection.steps <= BISECTIONS:
            bisection.contested = bisection.probe
        else:  # the clean end only looked clean: its few rewards were all lies, or all true
            self._misleading.add(bisection.probe.point)
            self._bisection = None
            return
        if bisection.steps < BISECTIONS:
            bisection.probe = self._between(bisection.contested, bisection.clean)
        elif bisection.steps < BISECTIONS + CHECKS:
            bisection.probe = self._between(bisection.clean, bisection.clean)
        else:
            self._decide(bisection)

    def _decide(self, bisection: _Bisection) -> None:
        low, high, _ = bisection.contested.levels()
        clean = bisection.clean.estimate()[0]
        nearer, further = sorted((abs(clean - low), abs(clean - high)))
        clear = further > max(2 * nearer, 2.5 * self.modes.noise)
        if clear:
            self.modes.believe(high=further == abs(clean - low))
        self._bisection, self._quiet_until = (
            None,
            int(self._rounds * (QUIET_IF_CLEAR if clear else QUIET_IF_UNCLEAR)),
        )

    def _between(self, one: TwoLevels, other: TwoLevels) -> TwoLevels:
        """Queue a probe halfway."""
        probe = self.modes.tally(
            tuple((a + b) / 2 for a, b in zip(one.point, other.point, strict=True))
        )
        self._wanted.extend([probe] * PROBE_REWARDS)
        return probe


def _spread(dimension: int, seed: int) -> list[Point]:
    """A Latin hypercube."""
    rng = generator(seed, 0, b"survey")
    strata = rng.permuted(np.tile(np.arange(SURVEY_POINTS), (dimension, 1)), axis=1).T
    return [
        tuple(point) for point in ((strata + rng.random(strata.shape)) / SURVEY_POINTS).tolist()
    ]
