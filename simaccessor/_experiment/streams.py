"""The random numbers of each replication. Seeded results depend on this staying as it is."""

import numbers
import secrets
from dataclasses import dataclass
from typing import Any

import numpy as np

Seed = int | np.random.Generator | np.random.SeedSequence | None

# Few enough to survive a float column and a spreadsheet.
_DRAWN_BITS = 48


@dataclass(frozen=True)
class Streams:
    seed: int
    crn: bool

    def spawn_key(self, scenario_key: int, replication: int) -> tuple[int, ...]:
        return (replication,) if self.crn else (scenario_key, replication)

    def generator(self, scenario_key: int, replication: int) -> np.random.Generator:
        key = self.spawn_key(scenario_key, replication)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def spelt(self, scenario_key: int, replication: int) -> str:
        """Return the code that makes the same generator."""
        key = self.spawn_key(scenario_key, replication)
        return f"np.random.default_rng(np.random.SeedSequence({self.seed}, spawn_key={key}))"


def root_seed(seed: Any) -> int:
    """Return one whole number that stands for the user's seed, or a fresh one."""
    if seed is None:
        return secrets.randbits(_DRAWN_BITS)
    if isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(2**_DRAWN_BITS))
    if isinstance(seed, numbers.Integral) and not isinstance(seed, bool) and int(seed) >= 0:
        return int(seed)
    raise ValueError(
        f"seed={seed!r} must be a whole number, 0 or more, or a NumPy Generator or SeedSequence."
    )
