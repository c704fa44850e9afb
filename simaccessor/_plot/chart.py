"""Curves in a panel for each response and a colour for each scenario."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._labels import Labels
from .axes import MANY, Canvas, caption, condensed, extent, key, literal, matplotlib, panels_for
from .downsampling import spread_out

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEGEND_WIDTH = 26
_COLOUR_BAR_TICKS = 6
_DURATION_UNITS = {"days": 86_400, "hours": 3_600, "minutes": 60, "seconds": 1}


class Chart:
    """``points`` have a ``response``, an ``x`` and a ``y``; ``labels`` has a row for each."""

    def __init__(self, points: pd.DataFrame, labels: pd.DataFrame, ax: Any) -> None:
        panel, self._responses, labels = panels_for(points["response"], labels, ax)
        self._labels = Labels.of(labels)
        self._title, self._texts = condensed(self._labels, _LEGEND_WIDTH)
        self.count = len(self._texts)
        self.is_crowded = self.count > MANY
        self._unit = _duration_unit(points["x"])
        self._has_dates = points["x"].dtype.kind == "M"
        self._points = points.assign(
            x=self.position(points["x"]), panel=panel, series=self._labels.codes
        )
        width, lines = extent(self._texts)
        columns = 1 if len(self._responses) < 4 else 2
        rows = -(-len(self._responses) // columns)
        legend_height = 4 if self.is_crowded else 1.2 + 0.17 * lines * self.count
        size = (5.4 if columns == 1 else 4.2, max(3.4 if rows == 1 else 2.5, legend_height / rows))
        margin = max(width, 0.6) + 0.7
        self.canvas = Canvas.on(ax, len(self._responses), size=size, margin=margin, columns=columns)

    def position(self, x: pd.Series) -> pd.Series:
        """Where these values of ``x`` lie; matplotlib has no axis for durations."""
        if self._unit:
            return x.dt.total_seconds() / _DURATION_UNITS[self._unit]
        return x.dt.tz_localize(None) if isinstance(x.dtype, pd.DatetimeTZDtype) else x

    def curves(self, *by: str) -> Iterator[tuple[Axes, pd.DataFrame, Any]]:
        """Each curve's axes, points and colour."""
        for _, part in self._points.groupby(["panel", "series", *by]):
            ax = self.canvas.panels[part["panel"].iloc[0]]
            yield ax, part, self._colour(part["series"].iloc[0])

    def _colour(self, series: int) -> Any:
        return self._shades()(series / (self.count - 1)) if self.is_crowded else f"C{series}"

    def _shades(self) -> Any:
        # Viridis, short of the yellow that white would swallow.
        viridis = matplotlib("cm").viridis
        return matplotlib("colors").ListedColormap(viridis(np.linspace(0, 0.88, 256)))

    def finish(self, xlabel: Any, note: str, keys: list[tuple[Any, str]]) -> Any:
        """Label the axes, and explain the colours and the other ``keys``."""
        for ax, response in zip(self.canvas.panels, self._responses, strict=True):
            ax.set_ylabel(literal(response, 32 if len(self._responses) == 1 else 22))
            ax.set_xlabel(literal(f"{xlabel}, in {self._unit}" if self._unit else xlabel))
            ax.grid(color="0.93")
            ax.set_axisbelow(True)
            if self._has_dates:
                dates = matplotlib("dates")
                ax.xaxis.set_major_formatter(
                    dates.ConciseDateFormatter(ax.xaxis.get_major_locator())
                )
        caption(self.canvas.panels[0], note)
        if self.is_crowded:
            self._colour_bar()
            Canvas(self.canvas.panels, is_ours=False).legend(keys)
        else:
            series = [(key(color=self._colour(n)), text) for n, text in enumerate(self._texts)]
            title = literal(self._title, _LEGEND_WIDTH)
            self.canvas.legend([*(series if self.count > 1 else []), *keys], title)
        return self.canvas.result

    def _colour_bar(self) -> None:
        scale = matplotlib("colors").Normalize(0, self.count - 1)
        shades = matplotlib("cm").ScalarMappable(scale, self._shades())
        bar = self.canvas.panels[0].figure.colorbar(shades, ax=self.canvas.panels, aspect=30)
        ticks = spread_out(self.count, _COLOUR_BAR_TICKS)
        bar.set_ticks(list(ticks), labels=[self._texts[tick] for tick in ticks], fontsize="small")
        bar.set_label(literal(self._title, 50), fontsize="small")
        bar.ax.invert_yaxis()


def _duration_unit(x: pd.Series) -> str | None:
    if x.dtype.kind != "m":
        return None
    longest = x.abs().max().total_seconds()
    return next((unit for unit, size in _DURATION_UNITS.items() if longest >= 3 * size), "seconds")
