"""From a log to a Kriging model, and to the sensitivity of its responses."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.adapter import LogAdapter
from .._data.layout import Name
from .._data.runs import AnyRuns
from .._errors import LayoutError, Notes, call, check_choice, listed
from .._kriging import fitting
from .._regression import observations
from .._regression.formula import Formula
from .._regression.sensitivity import indices
from .._roles import vocabulary
from .._roles.inference import to_runs
from .base import generator
from .kriging import Kriging


def kriging(
    table: LogAdapter,
    notes: Notes,
    text: str,
    *,
    variables: Mapping[str, Any],
    trend: str = "auto",
    scale: str = "auto",
    level: float,
    rng: np.random.Generator | int | None,
) -> Kriging:
    check_choice("trend", trend, fitting.TRENDS)
    check_choice("scale", scale, fitting.SCALES)
    formula, *others = Formula.each(text, table.names, variables).values()
    if others:
        raise ValueError(f"kriging() takes one response, and {text!r} has more. Fit each in turn.")
    if formula.derived_terms or not formula.inputs:
        raise ValueError(
            f"Kriging finds curves and interactions itself, so the right side of {text!r} should "
            f'list the factors alone, as in "wait ~ load + C(policy)".'
            + f" For {listed(formula.derived_terms)}, name its factors, or add it as a column."
            * bool(formula.derived_terms)
        )
    observed = observations.observe(observations.read(table, notes, formula), formula)
    design = observations.design_of(observed, formula)
    inputs = _inputs(observed.runs)
    # A formula in derived factors, such as a ratio, leaves their parts out on purpose.
    omitted = [n for n in inputs if n not in formula.inputs and {*formula.inputs} <= {*inputs}]
    if omitted:
        notes.add(
            f"The scenarios also differ in {listed(omitted)}, whose effect was taken for noise. "
            "Add that to the formula, or select one value of it.",
            kind="omitted_factor",
        )
    surrogate = fitting.fit(observed, design, trend, scale, generator(rng), bool(omitted))
    observations.doubt_statuses(observed.runs, expects_constant=True)
    return Kriging(surrogate, level)


def sensitivity(
    table: LogAdapter,
    notes: Notes,
    responses: Any,
    level: float,
    rng: np.random.Generator | int | None,
) -> pd.DataFrame:
    """Return the indices of each response, from a Kriging model in the factors that vary."""
    runs, rng = to_runs(table, notes, responses), generator(rng)
    right, tables = " + ".join(map(_quoted, _inputs(runs))), []
    if not right:
        fix = call("layout", scenario=...)
        raise LayoutError(
            f"The log has no factor that varies between its scenarios. Name the inputs with {fix}.",
            fix,
        )
    for name in runs.selected:
        text = f"{_quoted(name)} ~ {right}"
        model = kriging(table, notes, text, variables={}, level=level, rng=rng)
        tables.append(indices(model._evidence, level, rng, notes).assign(response=name))
    return pd.concat(tables, ignore_index=True)


def _inputs(runs: AnyRuns) -> list[Name]:
    """Return the scenario's keys that vary, or the factors behind a key that only numbers it."""
    scenarios = runs.scenarios
    varying: list[Any] = [name for name in scenarios if scenarios[name].nunique(dropna=False) > 1]
    keys = [name for name in runs.layout.scenario or () if name in varying]
    labels = [
        n for n in keys if vocabulary.plain(n) in vocabulary.SCENARIO or vocabulary.is_identifier(n)
    ]
    return [n for n in (varying if labels else keys) if n not in labels]


def _quoted(name: Name) -> str:
    return f"Q({name!r})"
