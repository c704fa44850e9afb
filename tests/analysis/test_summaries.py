"""``batch_means`` and ``per_run``."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.processes import ar1
from simaccessor import SimWarning
from tests.helpers import doubts_ignored, log_of, noise, one_run, only_row, runs_of


@pytest.fixture
def state():
    """A state on a whole-numbered clock, and its value in each unit of time."""
    rng = np.random.default_rng(0)
    holds, values = rng.integers(0, 5, 80), rng.normal(size=80)
    log = pd.DataFrame({"time": np.cumsum(holds) - holds, "y": values})
    return log.sim.layout(states="y", end=holds.sum()), np.repeat(values, holds)


@pytest.mark.parametrize("argument", [{"batches": 5}, {"size": 4}])
def test_the_remainder_comes_off_the_start(argument):
    means = pd.DataFrame({"y": range(1, 24)}).sim.batch_means(**argument)
    assert means.to_dict("list") == {"batch": [0, 1, 2, 3, 4], "y": [5.5, 9.5, 13.5, 17.5, 21.5]}


def test_batches_of_a_state_are_equal_in_time(state):
    log, units = state
    by_size = units[len(units) % 12 :].reshape(-1, 12).mean(axis=1)
    assert log.sim.batch_means(size=12)["y"].tolist() == pytest.approx(by_size)
    by_count = np.repeat(units, 7).reshape(7, -1).mean(axis=1)
    assert log.sim.batch_means(batches=7)["y"].tolist() == pytest.approx(by_count)
    assert only_row(log.sim.batch_means(batches=7).sim.ci())["weighting"] == "time"


def test_a_following_ci_is_the_textbook_interval_on_all_batches():
    values = noise(3, 100)
    row = only_row(runs_of(*values).sim.batch_means(batches=4).sim.ci())
    expected = stats.ttest_1samp(values.reshape(12, 25).mean(axis=1), 0).confidence_interval()
    assert [row["lower"], row["upper"], row["n"]] == pytest.approx([*expected, 12])


def test_stronger_correlation_gets_fewer_batches():
    rng = np.random.default_rng(0)
    counts = [len(one_run(ar1(rng, 1, 20_000, phi, 0)[0]).sim.batch_means()) for phi in (0, 0.99)]
    assert 31 >= counts[0] > counts[1] >= 5


@pytest.mark.parametrize("argument", [{"size": 5}, {}])
def test_correlated_batches_are_not_ok(argument):
    walk = np.cumsum(noise(2000))
    with pytest.warns(SimWarning):
        assert only_row(one_run(walk).sim.batch_means(**argument).sim.ci())["status"] != "ok"


def test_a_run_too_short_for_its_batches_stays_visible():
    log = log_of(noise(2, 50), scenario=["long", "short"], time=None).iloc[:53]
    with pytest.warns(SimWarning, match="scenario=short"):
        means = log.sim.batch_means(batches=5)
    with doubts_ignored():
        assert means.sim.ci()["status"].tolist() == ["ok", "insufficient"]


def test_a_key_called_batch_yields_its_name():
    log = log_of(noise(2, 20), batch=[5, 10], time=None).sim.layout(scenario="batch")
    means = log.sim.batch_means(batches=5)
    assert list(means) == ["batch_", "batch", "y"]
    assert means.sim.ci()["batch_"].tolist() == [5, 10]


@pytest.mark.parametrize(
    "stat",
    ["mean", "sum", "min", "max", "first", "last", "count", "std", "var", "median", np.ptp],
)
def test_per_run_equals_groupby(stat):
    log = runs_of(noise(10), noise(7, seed=1), noise(4, seed=2))
    log.loc[[0, 12], "y"] = np.nan
    expected = log.dropna().groupby("replication")["y"].agg(stat)
    assert log.sim.per_run(stat)["y"].tolist() == pytest.approx(expected.tolist())


@pytest.mark.parametrize("stat", ["mean", "sum", "std", "var", "median"])
def test_per_run_weighs_a_state_by_time(state, stat):
    log, units = state
    assert log.sim.per_run(stat)["y"].item() == pytest.approx(getattr(np, stat)(units))


def test_per_run_keeps_keys_and_factors_and_feeds_ci():
    log = log_of(noise(2, 4, 30), scenario=["a", "b"], replication=None, time=None)
    log["load"] = log["scenario"].map({"a": 0.5, "b": 0.8})
    assert list(log.sim.per_run()) == ["scenario", "load", "replication", "y"]
    pd.testing.assert_frame_equal(log.sim.per_run().sim.ci(), log.sim.ci())


def test_a_function_sees_the_clock():
    log = pd.DataFrame({"time": [0.0, 2.5, 4.0], "y": [1.0, 9.0, 3.0]})
    assert log.sim.per_run(pd.Series.idxmax)["y"].item() == 2.5
