"""Matrices of −1 and +1, with a row for each setting and a column for each factor."""

import numpy as np

from .ragged import Array


def full(factors: int) -> Array:
    """Return every combination; the last column changes fastest."""
    return 2.0 * (np.arange(2**factors)[:, None] >> np.arange(factors)[::-1] & 1) - 1


def mirrored(signs: Array) -> Array:
    """Return the rows and their mirror images, which free main effects from interactions."""
    return np.vstack([signs, -signs])


def resolution_four(factors: int) -> Array:
    """Return orthogonal columns of a Hadamard matrix, mirrored."""
    from scipy.linalg import hadamard

    return mirrored(hadamard(1 << (factors - 1).bit_length())[:, :factors])


def balanced(rng: np.random.Generator, size: int, levels: int = 2) -> Array:
    """Return level numbers in random order, each as often as the others, give or take one."""
    return rng.permutation(np.resize(rng.permutation(levels), size))
