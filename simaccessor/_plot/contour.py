"""A slice of the fitted surface, with the way to its optimum."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._errors import Notes, listed
from .._formatting import percent
from .._labels import spelt
from .._regression import optimum
from .._regression.fitted import Fitted
from .._regression.optimum import StationaryPoint, SteepestPath
from .._regression.surface import Surface
from .._stats.ragged import Array
from .axes import DOUBT, MAIN, Canvas, caption, key, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Mark = SteepestPath | StationaryPoint | None

GRID = 61
_NEAR = 2
"""A stationary point is shown up to this far from the centre, on the coded scale."""


def contour(
    fitted: Fitted,
    level: float,
    wanted: tuple[Any, Any],
    at: Mapping[Any, Any] | None,
    mark: bool | Mark,
    ax: Any,
) -> Axes:
    """Draw the surface over the ``wanted`` factors, or as a curve if only one is free."""
    whole = Surface.of(fitted, at)
    names = axis_names(whole.names, wanted)
    mark = _marked(whole, names, at or {}, level, mark)
    held = dict(zip(whole.names, whole.centre, strict=True))
    if isinstance(mark, StationaryPoint):
        held |= mark.held | mark.point.to_dict()
    held = {name: value for name, value in held.items() if name not in names} | dict(at or {})
    surface = Surface(fitted, names, Surface.of(fitted, held).settings)

    canvas = Canvas.on(ax, size=(6.2, 4.8))
    axes = canvas.result
    reach = np.array([np.full(len(names), -1.0), np.ones(len(names))])
    if isinstance(mark, StationaryPoint):
        spot = pd.Series(mark.held | mark.point.to_dict())[names].to_numpy(dtype=float)
        coded = (spot - surface.centre) / surface.half_ranges
        reach = np.array([np.minimum(-1, 1.1 * coded), np.maximum(1, 1.1 * coded)])
    steps = np.linspace(reach[0], reach[1], GRID)
    found = fitted.predicted(surface.rows(grid(names, steps).to_numpy()), level)
    places, label = surface.centre + steps * surface.half_ranges, fitted.design.formula.label
    settings = {name: column.iloc[0] for name, column in surface.settings.items()}
    if len(names) == 2:
        entries = heights(axes, places, found["estimate"], fitted.scenarios[names], label)
    else:
        tried = on_slice(fitted.scenarios, settings)
        means = fitted.scenarios[names[0]][tried], fitted.observed[tried]
        entries = curve(axes, places[:, 0], found, means, label)
    if isinstance(mark, StationaryPoint):
        place = spot if len(names) == 2 else (spot[0], mark.estimate)
        (star,) = axes.plot(*place, "*", color=DOUBT, mec="white", markersize=16, zorder=4)
        entries.append((star, _named(mark, found["estimate"])))
    elif mark is not None and len(names) == 2:
        entries += _arrow(axes, surface, mark)
    axes.set_xlabel(literal(names[0]))
    caption(axes, title("Fitted surface", settings))
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.14), "frameon": False, "ncols": 3}
    axes.legend(*zip(*entries, strict=True), fontsize="small", **(below if canvas.is_ours else {}))
    return axes


def axis_names(free: list[Any], wanted: tuple[Any, Any]) -> list[Any]:
    given = [name for name in wanted if name is not None]
    if any(name not in free for name in given) or len(set(given)) < len(given):
        raise ValueError(
            f"x and y must be two different numeric factors that at= leaves free, not "
            f"{listed(given)}. Choose from {listed(free)}."
        )
    others = (name for name in free if name not in given)
    names = [next(others, None) if name is None else name for name in wanted]
    return [name for name in names if name is not None]


def _marked(
    surface: Surface, names: list[Any], at: Mapping[Any, Any], level: float, mark: bool | Mark
) -> Mark:
    if isinstance(mark, SteepestPath | StationaryPoint):
        return mark
    if not isinstance(mark, bool):
        raise ValueError(
            f"mark={mark!r} must be True, False, or what stationary_point(), steepest_ascent() or "
            "steepest_descent() returns."
        )
    if not mark:
        return None
    # Both raise where the surface has no such thing. What they would warn of is in the picture.
    with suppress(ValueError):
        found = optimum.stationary_point(surface.fitted, at, level, Notes())
        coded = (found.point - pd.Series(surface.centre, surface.names)) / surface.half_ranges
        if coded.abs().max() <= _NEAR:
            return found
    with suppress(ValueError):
        centres = zip(surface.names, surface.centre, strict=True)
        held = {name: centre for name, centre in centres if name not in names} | dict(at)
        return optimum.steepest(surface.fitted, 1, held, level, Notes(), coded=True)
    return None


def grid(names: list[Any], steps: Array) -> pd.DataFrame:
    """Return every combination of each column's steps, in the order that ``heights`` takes."""
    return pd.DataFrame(
        np.stack(np.meshgrid(*steps.T), axis=-1).reshape(-1, len(names)), None, names
    )


def heights(
    ax: Axes, steps: Array, values: Array, tried: pd.DataFrame, label: str, colours: str = "Blues"
) -> list[tuple[Any, str]]:
    filled = ax.contourf(*steps.T, values.reshape(GRID, GRID), levels=12, cmap=colours, alpha=0.85)
    ax.figure.colorbar(filled, ax=ax, label=literal(label, 45))
    places = tried.drop_duplicates().to_numpy(dtype=float)
    (dots,) = ax.plot(*places.T, "o", color="black", mec="white", markersize=6, clip_on=False)
    ax.set_ylabel(literal(tried.columns[1], 45))
    return [(dots, "simulated")]


def curve(
    ax: Axes, x: Array, found: dict[str, Array], means: tuple[pd.Series, Array], label: str
) -> list[tuple[Any, str]]:
    band = ax.fill_between(x, found["lower"], found["upper"], color=MAIN, alpha=0.2, linewidth=0)
    (line,) = ax.plot(x, found["estimate"], color=MAIN)
    (dots,) = ax.plot(means[0].to_numpy(dtype=float), means[1], "o", color="black", markersize=4)
    ax.set_ylabel(literal(label, 45))
    fit = f"fit, with its {percent(found['level'][0])} interval"
    return [((band, line), fit), (dots, "simulated")]


def on_slice(scenarios: pd.DataFrame, held: Mapping[Any, Any]) -> Array:
    matches = [(scenarios[name] == value).to_numpy(dtype=bool) for name, value in held.items()]
    return np.all([np.ones(len(scenarios), dtype=bool), *matches], axis=0)


def title(subject: str, held: Mapping[Any, Any]) -> str:
    settings = ", ".join(f"{name}={_rounded(value)}" for name, value in held.items())
    return literal(" at ".join(filter(None, [subject, settings])))


def _named(mark: StationaryPoint, shown: Array) -> str:
    """Return the point's kind, which is only local if the picture holds a better point."""
    sign = {"maximum": 1, "minimum": -1}.get(mark.kind, 0)
    is_beaten = np.nanmax(sign * (shown - mark.estimate)) > 1e-6 * np.ptp(shown[~np.isnan(shown)])
    return f"local {mark.kind}" if is_beaten else mark.kind


def _arrow(ax: Axes, surface: Surface, path: SteepestPath) -> list[tuple[Any, str]]:
    direction = path.direction.reindex(surface.names, fill_value=0).to_numpy()
    if not direction.any():
        return []
    step = 0.9 * direction / np.abs(direction / surface.half_ranges).max()
    style = {"arrowstyle": "-|>", "color": DOUBT, "linewidth": 2, "shrinkA": 0}
    ax.annotate("", tuple(surface.centre + step), tuple(surface.centre), arrowprops=style)
    start, ahead = path.path([0, 1e-3 * np.hypot.reduce(step)])["estimate"]
    name = "steepest ascent" if ahead > start else "steepest descent"
    return [(key(color=DOUBT, linewidth=2), name)]


def _rounded(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else spelt(value)
