"""Outputs joined into a log, and their means."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.layout import ATTRIBUTE, Layout, unused_name
from .._errors import Notes
from .._roles.inference import in_memory_adapter, to_runs
from .._stats.ragged import Array
from .factors import column_of
from .outputs import Output
from .scenarios import REPLICATION, SEED, Scenario


def layout_of(frame: pd.DataFrame) -> Layout:
    return Layout.from_json(frame.attrs.get(ATTRIBUTE))


def with_layout(frame: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    labelled = frame.copy(deep=False)
    labelled.attrs = {**frame.attrs, ATTRIBUTE: layout.to_json()}
    return labelled


def amended(declared: Layout, records: pd.DataFrame) -> Layout:
    """The roles of an earlier log for new records, which may know their own end."""
    own = layout_of(records).end
    return declared if own is None else replace(declared, end=own)


def stacked(outputs: Sequence[Output]) -> tuple[pd.DataFrame, Array]:
    """The outputs one below the other, and each row's output."""
    frames = [output for output in outputs if isinstance(output, pd.DataFrame)]
    if not frames:
        return with_layout(pd.DataFrame(outputs), Layout(time=())), np.arange(len(outputs))
    if len(frames) < len(outputs):
        frames = [o if isinstance(o, pd.DataFrame) else pd.DataFrame([o]) for o in outputs]
    return joined(frames), np.repeat(np.arange(len(frames)), [len(frame) for frame in frames])


def joined(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One frame, with the first declared layout. Ends that differ become a column."""
    frames = [frame for frame in frames if len(frame)] or frames[:1]
    texts = [frame.attrs.get(ATTRIBUTE) for frame in frames]
    layouts = {text: Layout.from_json(text) for text in dict.fromkeys(texts)}
    layout = next((each for text, each in layouts.items() if text), Layout())
    ends = {each.end for each in layouts.values()} - {None}
    if len(ends) > 1:
        taken = {name for frame in frames for name in frame.columns}
        named = sorted(end for end in ends if isinstance(end, str))
        name = str(next(iter(named), unused_name("end", taken, taken)))
        own = [layouts[text].end for text in texts]
        frames = [
            frame if end is None or isinstance(end, str) else frame.assign(**{name: end})
            for frame, end in zip(frames, own, strict=True)
        ]
        layout = replace(layout, end=name)
    whole = pd.concat(frames, ignore_index=True)
    whole.attrs = frames[0].attrs
    return with_layout(whole, layout)


def labelled(
    records: pd.DataFrame,
    scenarios: Sequence[Scenario],
    dtypes: Mapping[str, Any],
    positions: Array,
    replications: Array,
    seed: int,
) -> pd.DataFrame:
    """The records between their keys and the seed. ``positions`` gives each row's scenario."""
    keys = {}
    for name, dtype in dtypes.items():
        cells = [scenario.factors[name] for scenario in scenarios]
        column = column_of(cells) if dtype is None else pd.Series(cells, dtype=dtype)
        keys[name] = column.take(positions).reset_index(drop=True)
    values: dict[Any, Any] = dict(records.items()) | {SEED: seed_cell(seed)}
    log = pd.DataFrame({**keys, REPLICATION: replications, **values}, copy=False)
    return with_layout(log, layout_of(records))


def seed_cell(seed: int) -> int | str:
    """Text, if it is too large for a column of integers."""
    return seed if seed < 2**63 else str(seed)


def run_means(
    records: pd.DataFrame, owners: Array, count: int, names: tuple[str, ...], notes: Notes
) -> Array:
    """A row for each of ``count`` runs: its responses, averaged as ``sim.ci`` would."""
    means = np.full((count, len(names)), np.nan)
    if len(records):
        layout = replace(layout_of(records), scenario=(), factors=(), replication=(REPLICATION,))
        log = with_layout(records.assign(**{REPLICATION: owners}), layout)
        runs = to_runs(in_memory_adapter(log), notes, names)
        present = runs.labels[REPLICATION].to_numpy()
        means[present] = np.column_stack([runs.trace(name).means() for name in names])
    return means
