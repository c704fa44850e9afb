"""The warm-up of a study, which spares the scenarios that have no steady state to reach."""

import inspect
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from .. import _labels
from .._dask.dispatch import adapter_of, is_lazy
from .._errors import LayoutError, Notes, check_choice
from .._roles.inference import to_runs
from .._stats.warmup_rules import RULES
from .script import Responses, Script


@dataclass(frozen=True)
class Settled:
    log: Any
    name: str
    """What the script calls that log."""
    reason: Literal["declined", "terminating", "fixed", "found"]
    cuts: pd.DataFrame | None = None
    """A warm-up table, whose ``applied`` is blank in the scenarios that were spared."""


def settle(
    log: Any, script: Script, responses: Responses, facts: pd.Series, warmup: Any
) -> Settled:
    """``facts`` describe the log, and ``warmup`` is a rule's name, a time or ``False``."""
    if warmup is False or warmup is None:
        return Settled(log, "log", "declined")
    warmup = "auto" if warmup is True else warmup
    is_rule = isinstance(warmup, str) and not any(map(str.isdigit, warmup))
    if is_rule:
        check_choice("warmup", warmup, RULES)
        if facts["terminating"]:
            return Settled(log, "log", "terminating")
    options = {"method" if is_rule else "at": warmup}
    cuts = _labels.as_rows(script.call("cuts", "log.sim.warmup_table", log, responses, **options))
    spared = _without_steady_state(cuts) & is_rule
    cuts["applied"] = cuts["applied"].mask(np.repeat(spared, len(responses)))
    if spared.all():
        return Settled(log, "log", "found", cuts)
    if spared.any() and is_out_of_reach(log, responses[0]):
        raise ValueError(
            "Only some scenarios have a steady state, and cutting just those takes a log in "
            "memory. Call .compute() first, leave out the others (sim.warmup_table() names them), "
            "or give warmup= a time."
        )
    steady = script.call("steady", "log.sim.warmup", log, responses, **options)
    if spared.any():
        keys, numbers = facts["scenario"], np.flatnonzero(spared).tolist()
        script.lines += ["", "", inspect.getsource(restored).replace(": Any", ""), ""]
        script.write("steady", "restored", _Name("steady"), _Name("log"), keys, numbers)
        steady = restored(steady, log, keys, numbers)
    return Settled(steady, "steady", "found" if is_rule else "fixed", cuts)


def is_out_of_reach(log: Any, response: Any) -> bool:
    """Whether Dask holds the log, and it is too large to be fetched unasked."""
    try:
        if is_lazy(log):
            to_runs(adapter_of(log), Notes(), [response], sequential=True).in_memory()
    except LayoutError:
        return True
    return False


def _without_steady_state(cuts: pd.DataFrame) -> Any:
    """For each scenario, whether a response drifts, or none shows that it has settled."""
    status = cuts["status"].to_numpy(dtype=object).reshape(-1, cuts["response"].nunique())
    is_settled = (status == "ok").any(axis=1) | (status == "constant").all(axis=1)
    return (status == "drifting").any(axis=1) | ~is_settled


def restored(cut: Any, log: Any, keys: Any, scenarios: Any) -> pd.DataFrame:
    """The cut log, but with the whole runs of the scenarios that have these numbers."""
    cut, log = (each.compute() if hasattr(type(each), "compute") else each for each in (cut, log))
    parts = []
    for rows, is_wanted in ((cut, False), (log, True)):
        if not isinstance(rows, pd.DataFrame | pd.Series):
            rows = rows.to_dataframe().reset_index()
        numbers = rows.groupby(keys, dropna=False, observed=True).ngroup()
        parts.append(rows[numbers.isin(scenarios).to_numpy() == is_wanted])
    joined = pd.concat(parts)
    joined.attrs = dict(cut.attrs)
    return joined


class _Name(str):
    """A variable of the script."""

    def __repr__(self) -> str:
        return str(self)
