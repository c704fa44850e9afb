"""What both kinds of metamodel share."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._errors import check_probability
from .summary import Summary


class Model(ABC):
    level: float

    @abstractmethod
    def summary(self, *, level: float | None = None) -> Summary: ...

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _level(self, level: float | None) -> float:
        if level is not None:
            check_probability("level", level, 0.95)
        return level or self.level


def generator(
    rng: np.random.Generator | int | None, default: int | None = 0
) -> np.random.Generator:
    """Return the generator. Without one, the ``default`` seed makes a result repeatable."""
    try:
        return np.random.default_rng(default if rng is None else rng)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"rng={rng!r} must be a NumPy Generator or a whole number, 0 or more."
        ) from error


def as_points(new: Any) -> pd.DataFrame:
    if isinstance(new, xr.Dataset):
        new = new.to_dataframe()
    elif isinstance(new, pd.Series):
        new = new.to_dict()
    if isinstance(new, dict) and not any(np.ndim(value) for value in new.values()):
        new = [new]
    if not isinstance(new, pd.DataFrame | dict | list):
        raise ValueError(
            f"The new points must be a DataFrame or a dict of the factors, such as "
            f"{{'load': [0.5, 0.7]}}, not a {type(new).__name__}."
        )
    points = pd.DataFrame(new)
    levels = [name for name in points.index.names if name is not None and name not in points]
    return points.reset_index(levels).set_axis(points.index) if levels else points
