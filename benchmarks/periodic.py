"""Systems with a daily or weekly cycle, whose mean over a period is known exactly.

Each ``draw(rng, runs, periods)`` returns the rows of ``runs`` runs: ``run``, ``time`` and ``y``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.signal import lfilter

from .processes import Rows

WEEKDAYS = np.array([1.25, 1.1, 1, 1, 1.05, 0.8, 0.8])


@dataclass(frozen=True)
class System:
    draw: Callable[[Generator, int, int], pd.DataFrame]
    period: float
    mean: float
    is_state: bool = False

    def log(
        self, rng: Generator, trials: int, runs: int, periods: int, **roles: float
    ) -> pd.DataFrame:
        """Return a log with each trial as a scenario."""
        rows = self.draw(rng, trials * runs, periods)
        scenario, replication = np.divmod(rows.pop("run"), runs)
        log = rows.assign(scenario=scenario, replication=replication)
        states = {"states": "y", "end": periods * self.period} if self.is_state else {"states": []}
        return log.sim.layout(scenario="scenario", time="time", **states, **roles)


def shape(time: Rows, weekly: bool = False) -> Rows:
    """Return a rate with mean 1, which peaks in the afternoon."""
    daily = 1 - 0.7 * np.cos((time - 3) * np.pi / 12)
    return daily * WEEKDAYS[(time // 24 % 7).astype(int)] if weekly else daily


def hourly(values: Rows) -> pd.DataFrame:
    run, time = np.indices(values.shape).reshape(2, -1)
    return pd.DataFrame({"run": run, "time": time, "y": values.ravel()})


def counts(rng: Generator, runs: int, weeks: int) -> pd.DataFrame:
    return hourly(rng.poisson(10 * shape(np.arange(168 * weeks), True), (runs, 168 * weeks)))


def store(rng: Generator, runs: int, days: int, memory: float) -> pd.DataFrame:
    """A stock with a daily inflow, which starts empty and keeps a share each hour."""
    inflow = rng.poisson(5 * shape(np.arange(24 * days)), (runs, 24 * days))
    return hourly(lfilter([1 - memory], [1, -memory], inflow, axis=1))


def arrivals(rng: Generator, runs: int, hours: float, rate: float, weekly: bool) -> pd.DataFrame:
    most = rate * 1.7 * WEEKDAYS.max()
    run = np.repeat(np.arange(runs), rng.poisson(most * hours, runs))
    time = rng.uniform(0, hours, len(run))
    kept = rng.uniform(0, most, len(run)) < rate * shape(time, weekly)
    return pd.DataFrame({"run": run[kept], "time": time[kept]}).sort_values(["run", "time"])


def delays(rng: Generator, runs: int, days: int) -> pd.DataFrame:
    """Each customer's delay, which is longest in the rush; mean 1 + 0.7² / 2."""
    rows = arrivals(rng, runs, 24 * days, 4, False)
    return rows.assign(y=rng.exponential(shape(rows["time"].to_numpy())))


def shop(rng: Generator, runs: int, days: int) -> pd.DataFrame:
    """Takings from 9 to 17 only, which grow through the day; mean 13."""
    run = np.repeat(np.arange(runs), rng.poisson(60 * days, runs))
    hour = rng.uniform(9, 17, len(run))
    time = 24 * rng.integers(days, size=len(run)) + hour
    rows = pd.DataFrame({"run": run, "time": time, "y": rng.gamma(9, hour / 9)})
    return rows.sort_values(["run", "time"])


def occupancy(
    rng: Generator, runs: int, periods: int, rate: float, stay: float, weekly: bool
) -> pd.DataFrame:
    """The number present where nobody waits, from empty; mean rate × stay."""
    hours = (168 if weekly else 24) * periods
    come = arrivals(rng, runs, hours, rate, weekly).assign(y=1)
    go = come.assign(time=come["time"] + rng.exponential(stay, len(come)), y=-1)
    start = pd.DataFrame({"run": range(runs), "time": 0.0, "y": 0})
    rows = pd.concat([start, come, go[go["time"] < hours]]).sort_values(["run", "time"])
    return rows.assign(y=rows.groupby("run")["y"].cumsum().to_numpy())


SYSTEMS = {
    "weekly_counts": System(counts, 168, 10.0),
    "store": System(partial(store, memory=0.8), 24, 5.0),
    "delays": System(delays, 24, 1 + 0.7**2 / 2),
    "shop": System(shop, 24, 13.0),
    "clinic": System(partial(occupancy, rate=3, stay=2, weekly=False), 24, 6.0, True),
    "ward": System(partial(occupancy, rate=1, stay=24, weekly=True), 168, 24.0, True),
}
