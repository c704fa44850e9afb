"""Pieces of the report's sentences."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._errors import counted
from .._formatting import number_text
from .._labels import spelt
from .study import Means


def several(texts: Iterable[Any], most: int = 3) -> str:
    """``a; b; c and 2 more``. Semicolons, as a scenario's name may have commas."""
    words = [spelt(text) for text in texts]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return "; ".join(words[:most]) + rest


def verb(count: int, one: str, many: str) -> str:
    return one if count == 1 else many


def share_of(marked: pd.Series, noun: str) -> str:
    return f"{marked.sum():,} of {len(marked):,} {noun}s {verb(marked.sum(), 'is', 'are')}"


def as_grid(means: Means, marked: pd.Series) -> Any:
    """A table's marks as scenario × response."""
    return marked.to_numpy(dtype=bool).reshape(-1, len(means.responses))


def marked_places(means: Means, marked: pd.Series) -> str:
    """The marked rows, by scenario or by response, whichever takes fewer words."""
    grid, settings = as_grid(means, marked), means.scenarios.settings
    names = [spelt(name) for name in means.responses]

    def responses(row: Any) -> str:
        if row.sum() == 1:
            return names[row.argmax()]
        return "every response" if row.all() else counted(row.sum(), "response")

    def scenarios(column: Any) -> str:
        if column.all():
            return ""
        return (
            f" at {settings[column.argmax()]}"
            if column.sum() == 1
            else f" in {column.sum():,} scenarios"
        )

    if grid.all() and len(names) > 1:
        return "every response"
    is_partial = (grid.any(axis=0) != grid.all(axis=0)).any()
    if is_partial and grid.any(axis=1).sum() < grid.any(axis=0).sum():
        return several(
            f"{responses(row)} at {place}"
            for place, row in zip(settings, grid, strict=True)
            if row.any()
        )
    if len(names) == 1 and not grid.all():
        return f"{names[0]} at {several(np.array(settings)[grid[:, 0]])}"
    return several(
        name + scenarios(column) for name, column in zip(names, grid.T, strict=True) if column.any()
    )


def moment_text(moment: Any) -> str:
    return number_text(moment, 4) if isinstance(moment, float) else spelt(moment)


def amount(size: float, unit: str) -> str:
    number = f"{size:,.0f}" if size >= 100 or size % 1 == 0 else f"{size:.3g}"
    unit = {"time": "time units", "batches": "batch" if size == 1 else unit}.get(unit, unit)
    return f"{number} {unit.removesuffix('s') if size == 1 else unit}".rstrip()


def pvalue_text(pvalue: float) -> str:
    return "< 0.001" if pvalue < 0.001 else f"= {pvalue:.3f}"
