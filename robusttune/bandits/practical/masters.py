"""BoB and the smoothed masters at practical rates, over bases that share their arms."""

from __future__ import annotations

from robusttune.bandits.bandit import Bandit, Master
from robusttune.bandits.bob import BoB
from robusttune.bandits.corral import Corral
from robusttune.bandits.exp3p import Exp3P
from robusttune.bandits.smoothing import Smoothed


def batched(bases: list[Bandit], batch_length: int, seed: int) -> Bandit:
    return BoB(
        bases.__getitem__, make_master("exp3p", len(bases)), batch_length, batch_length, False, seed
    )


def smoothed(bases: list[Bandit], master_name: str, seed: int) -> Bandit:
    """Bases that share their arms have the same regret, so none is subtracted."""
    return Smoothed(bases, make_master(master_name, len(bases)), lambda base, played: 0.0, seed)


def make_master(name: str, size: int) -> Master:
    if name == "corral":
        return Corral(size, rate=0.05, rounds=10_000)
    return Exp3P(size, exploration=0.3, rate=0.3 / size, bonus=0.05)
