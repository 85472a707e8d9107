"""The scrambled Sobol' points of `scipy.stats.qmc`, without the second that it takes to import."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import scipy

from robusttune.common.arrays import Array, Indices

BITS = 30
JOE_KUO_TABLE = Path(scipy.__file__).parent / "stats" / "_sobol_direction_numbers.npz"


def sobol_points(dimension: int, count: int, rng: np.random.Generator) -> Array:
    """Matoušek's linear scramble and a digital shift, in Gray code order."""
    if not JOE_KUO_TABLE.exists():  # SciPy does not promise that file
        from scipy.stats import qmc

        return np.asarray(qmc.Sobol(dimension, seed=rng).random(count))
    (rng,), depth, powers = rng.spawn(1), (count - 1).bit_length(), np.arange(BITS)
    shift = rng.integers(2, size=(dimension, BITS), dtype=np.uint32) @ 2**powers
    triangles = np.tril(rng.integers(2, size=(dimension, BITS, BITS), dtype=np.uint32))
    triangles[:, powers, powers] = 1
    digits = _direction_numbers(dimension, depth)[:, :, None] >> powers[::-1] & 1
    scrambled = (digits @ triangles.transpose(0, 2, 1) & 1) @ 2 ** powers[::-1]
    gray = np.arange(count) ^ np.arange(count) >> 1
    is_used = gray[:, None, None] >> np.arange(depth) & 1
    return np.asarray((np.bitwise_xor.reduce(is_used * scrambled, axis=2) ^ shift) / 2**BITS)


def _direction_numbers(dimension: int, depth: int) -> Indices:
    """m_k = m_(k-s) xor the sum of 2^i a_i m_(k-i), for the primitive polynomial a of degree s."""
    with np.load(JOE_KUO_TABLE) as table:
        polynomials, starts = table["poly"][:dimension].tolist(), table["vinit"][:dimension]
    numbers = np.ones((dimension, depth), dtype=np.int64)
    for axis in range(1, dimension):
        row, degree = numbers[axis], polynomials[axis].bit_length() - 1
        row[:degree] = starts[axis, : min(degree, depth)]
        for k in range(degree, depth):
            row[k] = row[k - degree]
            for i in range(1, degree + 1):
                row[k] ^= (polynomials[axis] >> (degree - i) & 1) * (row[k - i] << i)
    return numbers << (BITS - 1 - np.arange(depth))
