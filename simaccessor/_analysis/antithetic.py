"""Which replications are antithetic partners."""

import numpy as np

from .._data import dtypes
from .._data.layout import Name
from .._data.runs import Runs
from .._errors import LayoutError
from .._stats import ragged
from .._stats.ragged import Array


def partners(runs: Runs, is_known: Array, column: Name | None) -> tuple[Array, Array, Array]:
    """The first and second run of each pair of known runs, and the scenarios' offsets in them."""
    pairs = _neighbours(runs) if column is None else _declared(runs, column)
    known, owners = (
        np.flatnonzero(is_known & (pairs >= 0)),
        ragged.segment_ids(runs.scenario_offsets),
    )
    known = known[np.lexsort((pairs[known], owners[known]))]
    joins_next = (np.diff(pairs[known]) == 0) & (np.diff(owners[known]) == 0)
    if (crowded := joins_next[1:] & joins_next[:-1]).any():
        raise LayoutError(
            f"antithetic={column!r} must give each value to two replications of a scenario, but "
            f"more share one{runs.where(known[np.argmax(crowded)], ', first at ')}. With "
            "antithetic=True, neighbouring replications are partners."
        )
    first, second = known[:-1][joins_next], known[1:][joins_next]
    if len(single := np.setdiff1d(np.flatnonzero(is_known), np.append(first, second))):
        runs.notes.add(
            f"Left out {runs.mention(single)} without an antithetic partner. Replications count "
            "in pairs, so each scenario needs an even number."
        )
    return first, second, np.searchsorted(owners[first], np.arange(len(runs.scenario_offsets)))


def _declared(runs: Runs, column: Name) -> Array:
    return dtypes.codes(runs.table.take(column, runs.grouping.first_rows))[0]


def _neighbours(runs: Runs) -> Array:
    """Pair the first replication with the second, the third with the fourth, and so on."""
    groups = runs.scenario_offsets
    places = ragged.positions(groups)
    if not runs.labels:
        return places // 2
    (labels,) = runs.labels.values()
    if not dtypes.is_numeric(labels):
        # Sorted as text, "rep10" would come between "rep1" and "rep2".
        places[np.lexsort((runs.grouping.first_rows, ragged.segment_ids(groups)))] = places.copy()
        return places // 2
    numbers = dtypes.as_floats(labels)
    if not (np.diff(numbers) == 1).any():
        return places // 2
    # Going by the numbers keeps one missing replication from shifting every later pair.
    start = (
        numbers.min() if labels.duplicated().any() else ragged.repeat(numbers[groups[:-1]], groups)
    )
    return ((numbers - start) // 2).astype(np.int64)
