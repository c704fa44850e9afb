"""Stochastic processes whose steady-state mean is known exactly.

Each ``draw(rng, runs, length)`` returns a row per run. The tests use them too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.signal import lfilter

Rows = NDArray[np.float64]
Draw = Callable[[Generator, int, int], Rows]


@dataclass(frozen=True)
class Process:
    draw: Draw
    mean: float


def lindley(increments: Rows, backlog: Rows | float = 0.0) -> Rows:
    """Waits in queue, from each service time less the following gap between arrivals."""
    walk = np.cumsum(increments, axis=1) - increments + backlog
    return walk - np.minimum(np.minimum.accumulate(walk, axis=1), 0)


def mm1(rng: Generator, runs: int, length: int, load: float, waiting: int = 0) -> Rows:
    shape = (runs, length)
    backlog = rng.gamma(waiting, size=(runs, 1)) if waiting else 0.0
    return lindley(rng.exponential(size=shape) - rng.exponential(1 / load, shape), backlog)


def mean_of_first_waits(load: float, count: int) -> float:
    """The exact mean wait of an M/M/1 queue's first customers, from the number that each finds."""
    found, total, leaves = np.eye(count + 1)[0], 0.0, 1 / (1 + load)
    for _ in range(count):
        total += found @ np.arange(count + 1)
        present = np.roll(found, 1)
        reached = lfilter([1], [1, -leaves], present[::-1])[::-1]
        found = np.append(reached[0], reached[1:] * (1 - leaves))
    return total / count


def ar1(rng: Generator, runs: int, length: int, phi: float, start: float = -10.0) -> Rows:
    """Mean 100 and unit variance, starting ``start`` from the mean."""
    shocks = rng.normal(0, np.sqrt(1 - phi**2), (runs, length))
    shocks[:, 0] = start
    return 100 + lfilter([1], [1, -phi], shocks, axis=1)


def on_off(rng: Generator, runs: int, length: int, on: float = 0.002, off: float = 0.02) -> Rows:
    """A 0/1 chain that starts off, and switches with the given probabilities."""
    spells = 2 * int(2 * length * min(on, off) + 50)
    switches = np.cumsum(rng.geometric(np.resize([on, off], spells), (runs, spells)), axis=1)
    steps = np.arange(length)
    return np.array([np.searchsorted(row, steps, "right") % 2 for row in switches], dtype=float)


def exponential(rng: Generator, runs: int, length: int) -> Rows:
    return rng.exponential(size=(runs, length))


def lognormal(rng: Generator, runs: int, length: int, sigma: float) -> Rows:
    return rng.lognormal(-(sigma**2) / 2, sigma, (runs, length))


def pareto(rng: Generator, runs: int, length: int, shape: float) -> Rows:
    return rng.pareto(shape, (runs, length)) * (shape - 1)


def oscillating(rng: Generator, runs: int, length: int, period: float, memory: float) -> Rows:
    """AR(2) with complex roots and mean 0, ringing from a push at the start."""
    radius, angle = np.exp(-1 / memory), 2 * np.pi / period
    shocks = rng.normal(size=(runs, length))
    shocks[:, 0] = 5 * np.sqrt(memory)
    return lfilter([1], [1, -2 * radius * np.cos(angle), radius**2], shocks, axis=1)


def two_scales(rng: Generator, runs: int, length: int, weight: float, phi: float) -> Rows:
    """Unit noise on top of a slow AR(1); mean 0."""
    return rng.normal(size=(runs, length)) + weight * (ar1(rng, runs, length, phi, 0) - 100)


def slow_start(rng: Generator, runs: int, length: int) -> Rows:
    """A transient no higher than the noise, which fades over a fiftieth of the run; mean 0."""
    return rng.normal(size=(runs, length)) + np.exp(-50 * np.arange(length) / length)


def moving_average(rng: Generator, runs: int, length: int, theta: float) -> Rows:
    return lfilter([1, theta], [1], rng.normal(size=(runs, length)), axis=1)


def seasonal(rng: Generator, runs: int, length: int, period: float) -> Rows:
    phase = rng.uniform(0, 2 * np.pi, (runs, 1))
    return rng.normal(size=(runs, length)) + np.sin(2 * np.pi * np.arange(length) / period + phase)


def log_ar1(rng: Generator, runs: int, length: int, phi: float) -> Rows:
    return np.exp(ar1(rng, runs, length, phi, 0) - 100.5)


def heavy_ar1(rng: Generator, runs: int, length: int, phi: float) -> Rows:
    return lfilter([1], [1, -phi], rng.standard_t(3, (runs, length)), axis=1)


def birth_death(rng: Generator, runs: int, length: int, load: float) -> Rows:
    """A queue length that rises or falls by one at each step; mean load / (1 − load)."""
    return lindley(np.where(rng.random((runs, length)) < load / (1 + load), 1.0, -1.0))


def mg1(rng: Generator, runs: int, length: int, load: float, variance: float) -> Rows:
    """Waits under gamma service times of mean 1, or constant ones."""
    shape = (runs, length)
    service = rng.gamma(1 / variance, variance, shape) if variance else 1.0
    return lindley(service - rng.exponential(1 / load, shape))


def inventory(rng: Generator, runs: int, length: int, top: int) -> Rows:
    """Stock that is refilled to ``top`` when it runs out: uniform on 1 to ``top``."""
    return top - np.cumsum(rng.poisson(1.0, (runs, length)), axis=1) % top + 0.0


def random_walk(rng: Generator, runs: int, length: int) -> Rows:
    return np.cumsum(rng.normal(size=(runs, length)), axis=1)


def trend(rng: Generator, runs: int, length: int) -> Rows:
    return rng.normal(size=(runs, length)) + np.arange(length) / length


TUNED_ON = {
    "mm1_0.5": Process(partial(mm1, load=0.5), 1.0),
    "mm1_0.8": Process(partial(mm1, load=0.8), 4.0),
    "mm1_0.9": Process(partial(mm1, load=0.9), 9.0),
    "mm1_0.95": Process(partial(mm1, load=0.95), 19.0),
    "mm1_0.9_backlog": Process(partial(mm1, load=0.9, waiting=113), 9.0),
    "ar1_0.9": Process(partial(ar1, phi=0.9), 100.0),
    "ar1_0.995": Process(partial(ar1, phi=0.995), 100.0),
    "iid_exponential": Process(exponential, 1.0),
    "on_off": Process(on_off, 1 / 11),
    "ar1_-0.8": Process(partial(ar1, phi=-0.8), 100.0),
    "ar1_0.9975": Process(partial(ar1, phi=0.9975), 100.0),
    "oscillating_600": Process(partial(oscillating, period=600, memory=300), 0.0),
    "iid_lognormal": Process(partial(lognormal, sigma=2.0), 1.0),
    "two_scales_0.2": Process(partial(two_scales, weight=0.2, phi=0.995), 0.0),
    "slow_start": Process(slow_start, 0.0),
    "log_ar1_0.99": Process(partial(log_ar1, phi=0.99), 1.0),
}
HELD_OUT = {
    "md1_0.9": Process(partial(mg1, load=0.9, variance=0), 4.5),
    "bursty_0.7": Process(partial(mg1, load=0.7, variance=5), 7.0),
    "birth_death_0.85": Process(partial(birth_death, load=0.85), 0.85 / 0.15),
    "inventory": Process(partial(inventory, top=80), 40.5),
    "oscillating_50": Process(partial(oscillating, period=50, memory=100), 0.0),
    "seasonal": Process(partial(seasonal, period=168), 0.0),
    "ma1_-0.7": Process(partial(moving_average, theta=-0.7), 0.0),
    "iid_pareto": Process(partial(pareto, shape=2.5), 1.0),
    "heavy_ar1_0.98": Process(partial(heavy_ar1, phi=0.98), 0.0),
    "two_scales_0.1": Process(partial(two_scales, weight=0.1, phi=0.997), 0.0),
    "on_off_rare": Process(partial(on_off, on=0.001, off=0.05), 1 / 51),
}
"""No constant of an interval or a warm-up rule was tuned on these."""
PROCESSES = TUNED_ON | HELD_OUT
UNSTABLE = {"mm1_1.05": partial(mm1, load=1.05), "random_walk": random_walk, "trend": trend}
