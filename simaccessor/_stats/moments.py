"""Means and spreads that survive extreme scales and offsets."""

from dataclasses import dataclass

import numpy as np

from . import ragged
from .ragged import Array

# Averaging equal numbers leaves differences of a few units in the last place.
ROUNDING = 16 * np.finfo(float).eps


@dataclass(frozen=True)
class Moments:
    """Each sequence as ``mean + sd * scores``. A constant one has ``sd`` and scores of zero."""

    mean: Array
    sd: Array
    scores: Array
    offsets: Array

    @property
    def counts(self) -> Array:
        return np.diff(self.offsets)

    @property
    def std_error(self) -> Array:
        """Of the mean, for independent values."""
        return ragged.divide(self.sd, np.sqrt(self.counts))

    @property
    def skewness(self) -> Array:
        squares = self.scores**2
        third = ragged.means(squares * self.scores, self.offsets)
        return np.nan_to_num(ragged.divide(third, ragged.means(squares, self.offsets) ** 1.5))


def moments(values: Array, offsets: Array) -> Moments:
    """Standardise each sequence. ``sd`` divides by n − 1, and is NaN below two values."""
    counts = np.diff(offsets)
    first = ragged.pick(values, offsets[:-1], counts > 0)
    deviations = values - ragged.repeat(first, offsets)
    shift = ragged.means(deviations, offsets)
    deviations -= ragged.repeat(shift, offsets)
    mean = first + shift

    # Squares of the raw deviations could underflow or overflow.
    reach = ragged.maxima(np.abs(deviations), offsets)
    varies = reach > ROUNDING * np.abs(mean)
    deviations /= ragged.repeat(np.where(varies, reach, np.inf), offsets)
    unit_sd = np.sqrt(ragged.divide(ragged.sums(deviations**2, offsets), np.maximum(counts - 1, 0)))
    deviations /= ragged.repeat(np.where(varies, unit_sd, 1.0), offsets)
    return Moments(mean, unit_sd * reach, deviations, offsets)


def snapped(means: Array, records: Array) -> Array:
    """Means that differ from a record by rounding alone become it, so a constant stays itself."""
    return np.where(np.abs(means - records) <= ROUNDING * np.abs(records), records, means)


def present(values: Array, offsets: Array) -> tuple[Array, Array]:
    """The sequences without their NaNs."""
    return ragged.select(values, offsets, ~np.isnan(values))
