"""Logs and checks that several test modules share."""

import json
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simaccessor import SimWarning

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"


def shared(path):
    """A file from the folder of outside material, which not every checkout has beside it."""
    if not (SHARED / path).exists():
        pytest.skip(f"needs ../shared/{path}")
    return SHARED / path


def case(name):
    """A published example's inputs and answers, with their source."""
    return json.loads((ROOT / f"tests/fixtures/published/{name}.json").read_text())


@contextmanager
def doubts_ignored():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SimWarning)
        yield


def with_notes(call):
    """What a call returns, and the notes of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SimWarning)
        result = call()
    return result, [note for each in caught for note in each.message.notes]


def with_kinds(call):
    """What a call returns, and the kinds of the notes of its warnings."""
    result, notes = with_notes(call)
    return result, {note.kind for note in notes}


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def log_of(values, **labels):
    """A frame with a key column for each axis of ``values``, which become ``y``."""
    axes = [
        range(size) if given is None else given
        for size, given in zip(np.shape(values), labels.values(), strict=True)
    ]
    index = pd.MultiIndex.from_product(axes, names=list(labels))
    return pd.DataFrame({"y": np.ravel(values)}, index).reset_index()


def runs_of(*runs):
    """One scenario with a replication for each sequence."""
    frames = [
        pd.DataFrame({"replication": r, "time": np.arange(len(y)), "y": y})
        for r, y in enumerate(runs)
    ]
    return pd.concat(frames, ignore_index=True)


def one_run(values):
    return pd.DataFrame({"time": np.arange(len(values)), "y": values})


def shuffled(frame, seed=0):
    return frame.sample(frac=1, random_state=seed)


def only_row(table):
    assert len(table) == 1
    return table.iloc[0]


def assert_covers(hits, at_least):
    """Fail if so few hits are implausible, at 0.001, for a coverage of ``at_least``."""
    count, trials = int(np.sum(hits)), np.size(hits)
    assert stats.binom.cdf(count, trials, at_least) > 0.001, f"covered {count / trials:.3f}"


def hits(table, truth):
    return (table["lower"] <= truth) & (truth <= table["upper"])
