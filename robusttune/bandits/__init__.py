"""Robust Lipschitz bandits (Kang, Hsieh and Lee), on points and rewards only."""

from robusttune.bandits.bandit import Bandit, Pull
from robusttune.bandits.factory import make_bandit

__all__ = ["Bandit", "Pull", "make_bandit"]
