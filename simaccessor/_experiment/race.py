"""The state of a selection: which scenarios meet the targets, and which have lost."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._analysis.targets import Constraint
from .._stats import ragged, sequential
from .._stats.ragged import Array
from .._stats.sequential import Triangle

_UNSEEN_AMOUNT = 10
"""An amount that has stayed zero may yet come, at this many times its limit."""


@dataclass
class Race:
    """What is known of each scenario. Its reason is blank for as long as it may yet win."""

    count: int
    names: tuple[str, ...]
    response: str
    sign: int
    costs: Array | None
    """The response, if it is a factor."""
    delta: float | None
    tolerances: dict[Constraint, float]
    risk: float
    values: dict[int, Array] = field(default_factory=dict)
    """Each scenario's replication × measure."""

    def __post_init__(self) -> None:
        self.reasons = np.full(self.count, "", dtype=object)
        self.is_within = np.zeros((self.count, len(self.tolerances)), dtype=bool)
        self._jumps: dict[str, float] = {}
        self._lost_to: dict[int, set[int]] = {}
        """The rivals that beat a scenario, and that may still prove infeasible."""

    @property
    def is_feasible(self) -> Array:
        return np.asarray(self.is_within.all(axis=1))

    def wanted(self) -> Array:
        """Return the scenarios that need more replications; none once the race is decided."""
        is_open = self.reasons == ""
        if self.costs is not None:
            merits = np.where(is_open, self.sign * self.costs, np.inf)
            cheapest = is_open & (merits == merits.min())
            return np.flatnonzero(cheapest & ~(cheapest & self.is_feasible).any())
        if is_open.sum() == 1 and self.is_feasible[is_open].all() and self.values:
            return np.empty(0, dtype=np.int64)
        # One that lost waits for the verdict on its rivals, unless all wait for one another.
        is_free = is_open.copy()
        is_free[list(self._lost_to)] = False
        return np.flatnonzero(is_free if is_free.any() else is_open)

    def judge(self, rows: Array, values: Array) -> None:
        """Take in scenario × replication × measure for these scenarios."""
        self.values.update(zip(rows.tolist(), values, strict=True))
        for column, (bound, tolerance) in enumerate(self.tolerances.items()):
            own, triangle = self._of(bound.measure, values, tolerance, bound.limit)
            own = sequential.spread_as_above(own, bound.limit, triangle)
            signs = sequential.signs(bound.sign * (own - bound.limit), triangle)
            self.reasons[rows[(signs > 0) & ~self.is_within[rows, column]]] = "missed"
            self.is_within[rows[signs < 0], column] = True
        is_open = self.reasons[rows] == ""
        if self.costs is None and is_open.sum() > 1:
            assert self.delta is not None
            rows, (own, triangle) = rows[is_open], self._of(self.response, values, self.delta)
            beaten = sequential.defeats(self.sign * own[is_open], triangle)
            is_out = np.asarray(beaten[:, self.is_feasible[rows]].any(axis=1))
            leader = np.nanargmin(self.sign * self.estimates(self.response)[rows])
            is_out[leader] &= not is_out.all()
            self.reasons[rows[is_out]] = "worse"
            for row in np.flatnonzero(beaten.any(axis=1) & ~is_out):
                self._lost_to.setdefault(rows[row], set()).update(rows[beaten[row]].tolist())
        self._settle_losses()

    def _of(
        self, name: str, values: Array, zone: float, limit: float = 0
    ) -> tuple[Array, Triangle]:
        own = values[:, :, self.names.index(name)]
        if self._jumps.get(name, 1.0):
            self._jumps[name] = sequential.jump_of(own)
            if not np.nan_to_num(own).any() and limit >= 1:
                self._jumps[name] = _UNSEEN_AMOUNT * limit
        return own, Triangle(zone, self.risk, self._jumps[name], sequential.kurtosis_of(own))

    def _settle_losses(self) -> None:
        is_open, is_feasible = self.reasons == "", self.is_feasible
        for row, rivals in list(self._lost_to.items()):
            rivals = {rival for rival in rivals if is_open[rival]}
            if self.reasons[row] == "" and any(is_feasible[rival] for rival in rivals):
                self.reasons[row], is_open[row] = "worse", False
            if rivals and is_open[row]:
                self._lost_to[row] = rivals
            else:
                del self._lost_to[row]

    def estimates(self, name: str) -> Array:
        if name == self.response and self.costs is not None:
            return self.costs
        estimates = np.full(self.count, np.nan)
        if self.values:
            own = [each[:, self.names.index(name)] for each in self.values.values()]
            values, offsets = np.concatenate(own), ragged.offsets_of(np.array([*map(len, own)]))
            estimates[list(self.values)] = ragged.means(
                *ragged.select(values, offsets, ~np.isnan(values))
            )
        return estimates
