"""What a reader returns."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import pandas as pd

from .._data import dtypes
from .._data.frame import FrameAdapter
from .._data.grouping import group_rows
from .._data.layout import Layout, Name, Names
from .._errors import listed
from .._roles import keys, vocabulary
from .._roles.key_search import KeySearch
from .origin import Origin


@dataclass(frozen=True, eq=False)
class Part:
    """One file's records, with the roles that its format implies."""

    frame: pd.DataFrame
    layout: Layout = field(default_factory=Layout)
    parameters: Names = ()
    """Columns that join the scenario if they vary in the experiment."""
    settings: Mapping[Name, object] = field(default_factory=dict)
    """Values for the whole file, which join the scenario if they differ between files."""
    reporters: Names = ()
    """The modeller's own outputs: responses, unless they prove identifiers or running totals."""
    seed: Name | None = None
    """The column that names each run's random numbers."""
    unread: Names = ()
    """Responses that the file holds, and that were not asked for."""


@dataclass(frozen=True)
class Additions:
    """The columns that a modeller has added to a simulator's own, by role."""

    scenario: Names
    replication: Names
    outputs: Names


def additions(table: pd.DataFrame, standard: Collection[Name], origin: Origin) -> Additions:
    """Sort the columns beyond the ``standard`` ones by their names, and by how they vary."""
    request = origin.request
    spoken_for = {*standard, *request.names("time", "responses", "states", "end")}
    added = [name for name in table.columns if name not in spoken_for]
    if not added or table.empty:
        return Additions((), (), ())
    source = FrameAdapter(table[added])
    given = {role: request.roles.get(role) for role in ("scenario", "replication")}
    declared = {
        role: tuple(name for name in request.names(role) if name in added)
        for role, value in given.items()
        if value is not None
    }
    found = keys.named_keys(
        source, Layout(declared.get("scenario"), declared.get("replication"), time=()), ()
    )
    scenario, replication = found.scenario or (), found.replication or ()
    others = [name for name in added if name not in found.keys]
    if not request.declares("scenario"):
        evidence = KeySearch(source, group_rows(source, scenario, replication), None)
        if evident := evidence.sift(n for n in others if not vocabulary.is_identifier(n))[0]:
            scenario = (*scenario, *evident)
            origin.chose(
                "scenario",
                f"The rows fall into configurations by {listed(evident)}, which joined the "
                "scenario. If that is wrong, name its keys with scenario=[...].",
            )
    outputs = [n for n in others if n not in scenario and dtypes.is_numeric(table[n])]
    return Additions(scenario, replication, tuple(outputs))


def require_numbers(table: pd.DataFrame, names: Collection[Name], origin: Origin) -> None:
    """Raise unless the columns that a reader is about to work with are numbers."""
    for name in names:
        if name not in table.columns:
            raise origin.error(f"the column {name!r} is missing. Try format='table'.")
        if table[name].dtype.kind not in "iuf":
            example = listed(table[name].dropna().iloc[:1].tolist())
            raise origin.error(
                f"{name!r} should hold numbers, but holds {example or 'nothing'}. Correct the "
                "file, or read it as it is with format='table'."
            )
