"""plan() and allocate()."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.processes import ar1
from simaccessor import SimWarning
from tests.helpers import log_of, noise, one_run, only_row


def pilot(*sd, mean=100, size=10):
    values = mean + stats.zscore(noise(len(sd), size), axis=1, ddof=1) * np.array(sd)[:, None]
    return log_of(values, scenario=None, replication=None)


@pytest.mark.parametrize(
    ("sd", "half_width", "level", "published", "more"),
    # Rossetti, Simulation Modeling using the KSL, Examples 3.7 and 3.8.
    [(6, 0.1, 0.99, 23886, 4), (4.753707020199372, 0.5, 0.99, 600, 4), (0.4, 0.05, 0.95, 246, 3)],
)
def test_rossettis_sample_sizes(sd, half_width, level, published, more):
    """The book uses the normal quantile z. Student's t takes about (z² + 1)/2 more."""
    assert np.ceil((stats.norm.ppf(0.5 + level / 2) * sd / half_width) ** 2) == published
    row = only_row(pilot(sd).sim.plan(half_width=half_width, level=level))
    assert (row["needed"], row["extra"]) == (published + more, published + more - 10)
    assert row["unit"] == "replications"


def test_the_size_is_the_least_that_suffices():
    sd = np.geomspace(0.01, 30, 60)
    sizes = np.arange(2, 5000)
    is_enough = stats.t.ppf(0.975, sizes - 1) * sd[:, None] / np.sqrt(sizes) <= 1
    table, is_plain = pilot(*sd).sim.plan(half_width=1), pilot(*sd).sim.ci()["method"] == "t"
    assert is_plain.sum() > 55
    assert list(table["needed"][is_plain]) == list(sizes[is_enough.argmax(axis=1)][is_plain])
    assert list(table["extra"]) == list(np.maximum(table["needed"] - 10, 0))


def test_a_relative_precision_is_a_share_of_each_mean():
    log = pilot(5, 9).assign(z=lambda log: -2 * log["y"])
    table = log.sim.plan(relative=0.01)
    assert list(table["response"]) == ["y", "z"] * 2
    assert list(table["needed"]) == list(log.sim.plan("y", half_width=1)["needed"].repeat(2))


def test_relative_precision_is_undefined_near_zero():
    log = pd.DataFrame({"replication": range(4), "y": [-2, -1, 1, 2]})
    with pytest.warns(SimWarning, match="relative precision is undefined near zero"):
        row = only_row(log.sim.plan(relative=0.05))
    assert (row["status"], np.isnan(row["needed"])) == ("insufficient", True)
    with pytest.warns(SimWarning, match="undefined near zero"):
        row = only_row(log.assign(y=log["y"] + 1.5).sim.plan(relative=0.05))
    assert (row["status"], row["needed"] > 1000) == ("short", True)


def test_one_run_is_planned_in_observations():
    log = log_of(ar1(np.random.default_rng(0), 40, 20_000, 0.9, 0), scenario=None, time=None)
    table = log.sim.plan(half_width=0.02)
    # The pilot's t multiplier and allowance for skew stay in the plan, which is thus generous.
    assert 1 < table["needed"].mean() / (19 * (1.96 / 0.02) ** 2) < 1.25
    assert set(table["unit"]) == {"observations"}
    assert list(table["needed"] - table["extra"]) == [20_000] * 40


def test_a_state_is_planned_in_time_and_batches_in_batches():
    log = one_run(noise(2001))
    dates = log.assign(time=pd.Timestamp("2026-01-01") + pd.to_timedelta(log["time"], "min"))
    for run, length, unit in [
        (log.assign(time=log["time"] / 4).sim.layout(states="y"), 500, "time"),
        (dates.sim.layout(states="y"), 120_000, "seconds"),
        (log.sim.batch_means(batches=20), 20, "batches"),
    ]:
        row = only_row(run.sim.plan(half_width=run.sim.ci()["half_width"][0] / 2))
        assert (row["n"], row["needed"], row["unit"]) == (length, pytest.approx(4 * length), unit)


def test_pilots_without_a_variance():
    log = pilot(0, 1, 1)[:21]
    with pytest.warns(SimWarning, match="(?s)own seed.*gives no variance"):
        table = log.sim.plan(half_width=0.1)
    assert list(table["status"]) == ["constant", "ok", "insufficient"]
    np.testing.assert_equal(table["extra"].to_numpy(), [0, 377, np.nan])
    with pytest.warns(SimWarning, match="2 of 3 allocations"):
        assert list(log.sim.allocate(total=50)["needed"]) == [10, 39, 1]


def test_allocation_follows_the_variances():
    table = pilot(2, 1, 3.5).sim.allocate()
    assert list(table["needed"]) in ([40, 10, 122], [40, 10, 123])
    assert list(table["needed"] - table["extra"]) == [10] * 3
    assert list(table["std_dev"]) == pytest.approx([2, 1, 3.5])


@pytest.mark.parametrize(
    ("total", "needed"), [(1400, [100, 400, 900]), (62, [10, 16, 36]), (30, [10, 10, 10])]
)
def test_a_budget_takes_nothing_back(total, needed):
    assert list(pilot(1, 2, 3).sim.allocate(total=total)["needed"]) == needed


def test_a_budget_is_spent_exactly():
    log = pilot(*np.exp(noise(7)))
    for total in (71, 100, 999, 10**9 + 7):
        assert log.sim.allocate(total=total)["needed"].sum() == total
    with pytest.warns(SimWarning, match="constant"):
        assert list(pilot(0, 0).sim.allocate(total=31)["needed"]) == [16, 15]


def test_a_cube_gives_the_same_plans():
    log = pilot(1, 2, 3)[:-3]
    cube = log.set_index(["scenario", "replication"]).to_xarray()
    for verb in (lambda sim: sim.plan(half_width=0.3), lambda sim: sim.allocate(total=99)):
        assert list(verb(cube.sim)["extra"].squeeze()) == list(verb(log.sim)["extra"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda sim: sim.plan(), "Give one precision"),
        (lambda sim: sim.plan(half_width=1, relative=0.1), "Give one precision"),
        (lambda sim: sim.plan(half_width=-1), "must be a positive number"),
        (lambda sim: sim.plan(relative=5), "relative=0.05"),
        (lambda sim: sim.allocate(total=15), "the log has 20. For 15 more, use total=35"),
        (lambda sim: sim.allocate(total=40.5), "whole number"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call(pilot(1, 2).sim)
