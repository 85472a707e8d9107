"""Randomness as a function of (seed, trial number), so that it needs no stored state."""

from __future__ import annotations

from hashlib import blake2b

import numpy as np


def uniform(seed: int, number: int, purpose: bytes, index: int = 0) -> float:
    """A draw from [0, 1). Hashing is twenty times cheaper than seeding a generator."""
    digest = blake2b(b"%d %d %b %d" % (seed, number, purpose, index), digest_size=6).digest()
    return int.from_bytes(digest) / 2**48


def generator(seed: int, number: int, purpose: bytes) -> np.random.Generator:
    return np.random.default_rng(int(uniform(seed, number, purpose) * 2**48))


def trial_seed(seed: int, number: int) -> int:
    """A 31-bit seed; the odd multiplier makes it different for every trial of a study."""
    return (seed * 1_442_695_041 + (number + 1) * 1_103_515_245) % 2**31
