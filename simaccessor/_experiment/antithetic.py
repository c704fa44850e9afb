"""A generator that draws by inversion, so that two of them can mirror each other."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from .._stats.ragged import Array

_HALF_STEP = 2.0**-53


def _by_inversion(quantile: Callable[..., Any], **parameters: Any) -> Callable[..., Any]:
    """Return a method with NumPy's arguments, which maps uniform numbers through ``quantile``."""

    def draw(self: AntitheticGenerator, *arguments: Any, size: Any = None, **named: Any) -> Any:
        size = arguments[len(parameters)] if len(arguments) > len(parameters) else size
        values = parameters | dict(zip(parameters, arguments, strict=False)) | named
        shape = np.broadcast(0, *values.values()).shape if size is None else size
        return np.asarray(quantile(self._uniforms(shape), **values))[()]

    return draw


def _triangular(u: Array, left: Any, mode: Any, right: Any) -> Array:
    rising = left + np.sqrt(u * (right - left) * (mode - left))
    falling = right - np.sqrt((1 - u) * (right - left) * (right - mode))
    return np.where(u * (right - left) < mode - left, rising, falling)


def _whole(values: Any) -> Array:
    return np.asarray(values).astype(np.int64)


class AntitheticGenerator(np.random.Generator):
    """Where its partner uses the uniform number u, it uses 1 − u.

    The methods without a quantile function here draw from a stream of the replication's own.
    """

    def __init__(
        self, pair: np.random.SeedSequence, own: np.random.SeedSequence, *, is_mirror: bool
    ) -> None:
        super().__init__(np.random.PCG64(own))
        self._seeds, self._pair, self._is_mirror = (
            (pair, own),
            np.random.default_rng(pair),
            is_mirror,
        )

    def _uniforms(self, shape: Any) -> Array:
        drawn = (self._pair.integers(2**52, size=shape) * 2 + 1) * _HALF_STEP
        return 1 - drawn if self._is_mirror else drawn

    def spawn(self, n_children: int) -> list[np.random.Generator]:
        children = zip(*(seeds.spawn(n_children) for seeds in self._seeds), strict=True)
        return [AntitheticGenerator(*seeds, is_mirror=self._is_mirror) for seeds in children]

    def integers(
        self,
        low: Any,
        high: Any = None,
        size: Any = None,
        dtype: Any = np.int64,
        endpoint: bool = False,
    ) -> Any:
        low, high = (0, low) if high is None else (low, high)
        return (
            low + _whole(self.uniform(0, np.subtract(high, low, dtype=float) + endpoint, size))
        ).astype(dtype)[()]

    def choice(  # type: ignore[override]
        self, a: Any, size: Any = None, replace: bool = True, p: Any = None, **options: Any
    ) -> Any:
        if options or not replace:
            return super().choice(a, size, replace, p, **options)
        items = np.arange(a) if np.ndim(a) == 0 else np.asarray(a)
        reached = np.cumsum(np.ones(len(items)) if p is None else p)
        return items[np.searchsorted(reached, self.random(size) * reached[-1], "right")]

    random = _by_inversion(lambda u: u)
    uniform = _by_inversion(
        lambda u, low, high: low + u * np.subtract(high, low), low=0.0, high=1.0
    )
    standard_exponential = _by_inversion(lambda u: -np.log1p(-u))
    exponential = _by_inversion(lambda u, scale: -np.log1p(-u) * scale, scale=1.0)
    standard_normal = _by_inversion(lambda u: scipy.special.ndtri(u))
    normal = _by_inversion(
        lambda u, loc, scale: loc + scipy.special.ndtri(u) * scale, loc=0.0, scale=1.0
    )
    lognormal = _by_inversion(
        lambda u, mean, sigma: np.exp(mean + scipy.special.ndtri(u) * sigma), mean=0.0, sigma=1.0
    )
    gamma = _by_inversion(
        lambda u, shape, scale: scipy.special.gammaincinv(shape, u) * scale, shape=None, scale=1.0
    )
    beta = _by_inversion(lambda u, a, b: scipy.special.betaincinv(a, b, u), a=None, b=None)
    weibull = _by_inversion(lambda u, a: (-np.log1p(-u)) ** np.divide(1, a), a=None)
    triangular = _by_inversion(_triangular, left=None, mode=None, right=None)
    poisson = _by_inversion(lambda u, lam: _whole(scipy.stats.poisson.ppf(u, lam)), lam=1.0)
    binomial = _by_inversion(lambda u, n, p: _whole(scipy.stats.binom.ppf(u, n, p)), n=None, p=None)
    geometric = _by_inversion(lambda u, p: _whole(scipy.stats.geom.ppf(u, p)), p=None)
