"""The orders and sums that were tuned for speed equal NumPy's plain ones."""

import numpy as np
import pandas as pd
import pytest

from simaccessor._stats import ragged
from tests.helpers import log_of, noise, shuffled


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, n: rng.integers(-5, 50, n),
        lambda rng, n: rng.integers(0, 2**62, n),
        lambda rng, n: rng.normal(size=n).round(2),
        lambda rng, n: rng.normal(size=n) * 1e-9 + rng.integers(0, 2, n) * 1e3,
        lambda rng, n: rng.normal(size=n) * 1e-250,
    ],
)
def test_sequences_are_sorted_stably(draw):
    rng = np.random.default_rng(0)
    offsets = ragged.offsets_of(np.array([1, 40_000, 3, 700, 30_000, 2]))
    values = draw(rng, offsets[-1])
    expected = np.lexsort((values, ragged.segment_ids(offsets)))
    np.testing.assert_array_equal(ragged.order_within(values, offsets), expected)


@pytest.mark.parametrize("seed", range(20))
def test_sums_between_any_edges(seed):
    rng = np.random.default_rng(seed)
    values, edges = rng.normal(size=6), rng.integers(0, 7, 8)
    expected = [values[a:b].sum() for a, b in ragged.bounds(edges)]
    np.testing.assert_allclose(ragged.sums_between(values, edges), expected)


@pytest.mark.slow
@pytest.mark.parametrize("rearranged", [lambda log: log, shuffled])
def test_a_large_log_is_cut_as_a_filter_would_cut_it(rearranged):
    log = log_of(noise(3, 2, 20_000), scenario=["b", "a", "c"], replication=None, time=None)
    log = rearranged(log.astype({"replication": "category", "y": "Float64"}))
    pd.testing.assert_frame_equal(log.sim.warmup(at=700), log[log["time"] >= 700])


def test_a_runs_mean_does_not_depend_on_its_place_even_in_the_last_digit():
    means = log_of(np.tile(noise(50, 1, 37), (1, 4, 1)), scenario=None, rep=None, time=None)
    means = pd.concat(each.sim.per_run() for _, each in means.groupby("scenario"))
    assert (means.groupby("scenario")["y"].nunique() == 1).all()
