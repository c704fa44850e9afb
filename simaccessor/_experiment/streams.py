"""The random numbers of each replication. Seeded results depend on this staying as it is."""

import numbers
import random
import secrets
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .antithetic import AntitheticGenerator

Seed = int | np.random.Generator | np.random.SeedSequence | None

# Few enough to survive a float column and a spreadsheet.
_DRAWN_BITS = 48
Seeding = Literal["generator", "integer", "global"]
# A prime that fits any library's seed, and a stride by which no two replications get the same.
_SEEDS, _STRIDE = 2**31 - 1, 1_327_217_885


@dataclass(frozen=True)
class Streams:
    seed: int
    crn: bool
    seeding: Seeding = "generator"
    antithetic: bool = False

    def spawn_key(self, scenario_key: int, replication: int) -> tuple[int, ...]:
        return (replication,) if self.crn else (scenario_key, replication)

    def first_argument(self, scenario_key: int, replication: int) -> np.random.Generator | int:
        """Return what the model gets first, after seeding the global streams if that was asked."""
        if self.seeding == "generator":
            return self.generator(scenario_key, replication)
        seed = self.integer(scenario_key, replication)
        if self.seeding == "global":
            random.seed(seed)
            np.random.seed(seed)  # noqa: NPY002
        return seed

    def integer(self, scenario_key: int, replication: int) -> int:
        start = self._sequence(scenario_key, 0).generate_state(1)[0]
        return (int(start) + replication * _STRIDE) % _SEEDS

    def generator(self, scenario_key: int, replication: int) -> np.random.Generator:
        if not self.antithetic:
            return np.random.default_rng(self._sequence(scenario_key, replication))
        pair, own = (
            self._sequence(scenario_key, replication // 2 * 2),
            self._sequence(scenario_key, replication),
        )
        own = np.random.SeedSequence([self.seed, 1], spawn_key=own.spawn_key)
        return AntitheticGenerator(pair, own, is_mirror=replication % 2 == 1)

    def _sequence(self, scenario_key: int, replication: int) -> np.random.SeedSequence:
        key = self.spawn_key(scenario_key, replication)
        return np.random.SeedSequence(self.seed, spawn_key=key)

    def spelt(self, scenario_key: int, replication: int) -> str:
        """Return the code that makes the same first argument."""
        if self.seeding != "generator":
            seed = self.integer(scenario_key, replication)
            is_global = self.seeding == "global"
            return (
                f"random.seed({seed}) or np.random.seed({seed}) or {seed}"
                if is_global
                else str(seed)
            )
        if self.antithetic:
            return f"<the rng of replication {replication} with seed={self.seed}, antithetic=True>"
        key = self.spawn_key(scenario_key, replication)
        return f"np.random.default_rng(np.random.SeedSequence({self.seed}, spawn_key={key}))"


def global_state() -> tuple[Any, Any]:
    """Return the states of ``random`` and ``numpy.random``."""
    kind, keys, *rest = np.random.get_state()  # noqa: NPY002
    return random.getstate(), (kind, tuple(np.asarray(keys).tolist()), *rest)


def set_global_state(state: tuple[Any, Any]) -> None:
    random.setstate(state[0])
    np.random.set_state(state[1])  # noqa: NPY002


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
