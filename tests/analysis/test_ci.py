import numpy as np
import pandas as pd
import pytest
from scipy import fft, stats

from benchmarks.processes import PROCESSES, UNSTABLE, ar1, mm1
from simaccessor import SimWarning
from tests.helpers import (
    assert_covers,
    case,
    doubts_ignored,
    hits,
    log_of,
    noise,
    one_run,
    only_row,
    runs_of,
)

COLUMNS = "response estimate lower upper half_width std_error dof n level method weighting status"


def test_laws_bank():
    """Law, Simulation Modeling and Analysis, table 9.1."""
    delays = [1.53, 1.66, 1.24, 2.34, 2.0, 1.69, 2.69, 2.86, 1.7, 2.6]
    row = only_row(pd.Series(delays).sim.ci(level=0.9))
    assert round(row["estimate"], 2) == 2.03
    assert round(row["std_error"] ** 2 * row["n"], 2) == 0.31
    assert round(row["half_width"], 2) == 0.32


@pytest.mark.parametrize(
    "name", ["lew", "lottery", "mavro", "michelson", "numacc1", "numacc2", "numacc3", "numacc4"]
)
def test_nist_univariate(name):
    published = case("nist_univariate")
    values, (mean, sd, _) = published["inputs"][name], map(float, published["published"][name])
    row = only_row(log_of(values, replication=None).sim.ci())
    assert row["estimate"] == pytest.approx(mean, rel=1e-14)
    assert row["std_error"] * np.sqrt(row["n"]) == pytest.approx(sd, rel=1e-8)


def test_replications_give_students_interval_on_the_run_means():
    runs = [noise(length, seed=length) for length in (30, 45, 70, 55)]
    means = [run.mean() for run in runs]
    row = only_row(runs_of(*runs).sim.ci(level=0.9))
    expected = stats.ttest_1samp(means, 0).confidence_interval(0.9)
    assert [row["lower"], row["upper"]] == pytest.approx(expected)
    assert row[["dof", "n", "method", "status"]].tolist() == [3, 4, "t", "ok"]


def test_one_run_takes_its_variance_from_the_slowest_cosines():
    values = ar1(np.random.default_rng(0), 1, 5000, phi=0.8, start=0)[0]
    row = only_row(one_run(values).sim.ci())
    waves = fft.dct(values.reshape(500, 10).mean(axis=1), norm="ortho")[1 : int(row["dof"]) + 1]
    assert row["estimate"] == pytest.approx(values.mean(), rel=1e-14)
    assert row["std_error"] == pytest.approx(np.sqrt(np.mean(waves**2) / 500))
    assert row["half_width"] == pytest.approx((row["upper"] - row["lower"]) / 2)


def test_the_batch_method_keeps_the_plain_mean():
    log = one_run(noise(1013))
    row, batched = only_row(log.sim.ci(method="batch")), only_row(log.sim.batch_means().sim.ci())
    assert row["estimate"] == pytest.approx(log["y"].mean(), rel=1e-12)
    assert row[["half_width", "n"]].tolist() == pytest.approx(batched[["half_width", "n"]].tolist())


def test_the_table_is_sorted_and_carries_factors():
    log = log_of(noise(2, 2, 4), n=[10, 2], method=["b", "a"], replication=None)
    log = log.assign(cost=log["n"] * 3, z=-log["y"]).sim.layout(scenario=["n", "method"])
    table = log.sim.ci(["z", "y"])
    assert list(table) == ["n_", "method_", "cost", *COLUMNS.split()]
    assert isinstance(table.index, pd.RangeIndex)
    expected = log.groupby(["n", "method"])[["z", "y"]].mean().to_numpy().ravel()
    assert table["estimate"].tolist() == pytest.approx(expected)


def test_a_state_is_averaged_over_time():
    log = pd.DataFrame({"time": [0, 1, 1, 9], "queue": [0, 1, 2, 0]})
    with doubts_ignored():
        row = only_row(log.sim.layout(states="queue", end=10).sim.ci())
    assert row[["estimate", "weighting"]].tolist() == [pytest.approx(1.6), "time"]


def test_blanks_skip_a_tally_and_leave_a_state_holding():
    log = pd.DataFrame(
        {"time": [0, 1, 3, 4, 9], "q": [2, None, 6, None, None], "w": [None, 1, None, 5, None]}
    )
    means = only_row(log.sim.layout(states="q").sim.per_run())
    assert means.tolist() == [(2 * 3 + 6 * 1) / 4, 3]


def test_records_after_the_declared_end_are_left_out_with_a_warning():
    log = pd.DataFrame({"time": [0, 1, 5], "q": [0, 4, 100]}).sim.layout(states="q", end=2)
    with pytest.warns(SimWarning, match="1 value of 'q' recorded after"):
        assert log.sim.per_run()["q"].item() == 2


@pytest.mark.parametrize("method", ["auto", "batch", "obm", "spectral", "ar", "sts"])
def test_a_constant(method):
    with pytest.warns(SimWarning, match="constant"):
        row = only_row(one_run([7.3] * 200).sim.warmup().sim.ci(method=method))
    assert row[["estimate", "half_width", "status"]].tolist() == [7.3, 0, "constant"]


def test_copied_replications_point_at_the_seed():
    with pytest.warns(SimWarning, match="seed"):
        assert only_row(runs_of(*[noise(100)] * 8).sim.ci())["status"] == "constant"


def test_one_bad_scenario_stops_no_other_and_gives_one_warning():
    log = log_of(noise(4, 5), scenario=["blank", "fine", "flat", "lone"], replication=None)
    log.loc[log["scenario"] == "blank", "y"] = np.nan
    log.loc[log["scenario"] == "flat", "y"] = 2.0
    with pytest.warns(SimWarning, match="3 of 4") as caught:
        table = log.iloc[:-4].sim.ci()
    assert table["status"].tolist() == ["insufficient", "ok", "constant", "insufficient"]
    assert table["lower"].isna().tolist() == [True, False, False, True]
    assert [warning.filename for warning in caught] == [__file__]


def test_students_t_needs_replications():
    with pytest.warns(SimWarning, match="add replications"):
        assert only_row(one_run(noise(100)).sim.ci(method="t"))["status"] == "insufficient"


@pytest.mark.parametrize("replications", [1, 5])
@pytest.mark.parametrize("course", ["trend", "warm-up"])
def test_drift_is_flagged_unless_runs_are_terminating(course, replications):
    steps = np.arange(2000)
    shape = steps / 1000 if course == "trend" else 10 * np.exp(-steps / 40)
    log = runs_of(*(noise(replications, 2000) + shape))
    with pytest.warns(SimWarning, match="terminating=True"):
        assert only_row(log.sim.ci())["status"] == "drifting"
    with doubts_ignored():
        assert only_row(log.sim.layout(terminating=True).sim.ci())["status"] != "drifting"


def test_a_short_correlated_run_is_never_ok():
    values = ar1(np.random.default_rng(0), 100, 40, phi=0.99, start=0)
    with doubts_ignored():
        table = log_of(values, scenario=None, time=None).sim.ci()
    assert (table["status"] != "ok").mean() > 0.97


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mm1_0.8", "mm1_0.9_backlog", "ar1_0.995", "iid_pareto"])
def test_one_run_covers(name):
    process = PROCESSES[name]
    log = log_of(process.draw(np.random.default_rng(1), 200, 20_000), scenario=None, time=None)
    with doubts_ignored():
        warm = log.sim.warmup()
        assert_covers(hits(warm.sim.ci(), process.mean), 0.925)
        assert_covers(hits(warm.sim.batch_means().sim.ci(), process.mean), 0.89)


@pytest.mark.slow
@pytest.mark.parametrize("replications", [1, 3, 10])
def test_stationary_runs_are_ok(replications):
    values = PROCESSES["mm1_0.5"].draw(np.random.default_rng(2), 100 * replications, 2000)
    log = log_of(values.reshape(100, replications, -1), scenario=None, replication=None, time=None)
    with doubts_ignored():
        table = log.sim.warmup().sim.ci()
    assert (table["status"] == "ok").mean() >= 0.97
    assert_covers(hits(table, 1), 0.93)


def test_simultaneous_intervals_share_the_error_among_all_rows():
    log = log_of(noise(5, 8), scenario=None, replication=None).assign(z=noise(40, seed=1))
    joint, each = log.sim.ci(simultaneous=True), log.sim.ci(level=1 - 0.05 / 10)
    assert joint["half_width"].tolist() == pytest.approx(each["half_width"].tolist())
    assert set(joint["level"]) == {0.95}


@pytest.mark.parametrize("method", ["auto", "batch", "obm", "spectral", "ar", "sts"])
def test_a_result_depends_on_its_own_values_alone(method):
    counts = np.random.default_rng(0).poisson(3, 3000)
    alone = only_row(one_run(counts.astype(float)).sim.ci(method=method))
    crowded = one_run(counts.astype("int8")).assign(walk=np.cumsum(noise(3000)), flat=1.0)
    with doubts_ignored():
        pd.testing.assert_series_equal(crowded.sim.ci(method=method).iloc[0], alone)
    for scale, offset in [(1e-250, 0), (1, 1e9)]:
        moved = only_row(one_run(counts * scale + offset).sim.ci(method=method))
        assert moved["half_width"] / scale == pytest.approx(alone["half_width"], rel=1e-5)


@pytest.mark.parametrize("method", ["batch", "obm"])
def test_methods_within_runs_notice_runs_that_differ_or_are_copies(method):
    with doubts_ignored():
        apart = runs_of(*(noise(4, 500) + np.arange(4)[:, None])).sim.ci(method=method)
        copies = runs_of(*[noise(500)] * 4).sim.ci(method=method)
    assert [apart["status"].item(), copies["status"].item()] == ["short", "constant"]


@pytest.mark.slow
@pytest.mark.parametrize("name", UNSTABLE)
def test_a_process_without_a_steady_state_is_not_ok(name):
    log = log_of(UNSTABLE[name](np.random.default_rng(3), 50, 20_000), scenario=None, time=None)
    with doubts_ignored():
        assert (log.sim.warmup().sim.ci()["status"] != "ok").mean() >= 0.9


@pytest.mark.parametrize("replications", [2, 3])
def test_a_few_replications_of_an_overloaded_queue_are_drifting(replications):
    waits = mm1(np.random.default_rng(0), 100 * replications, 2000, load=1.2)
    log = log_of(waits.reshape(100, replications, -1), scenario=None, replication=None, time=None)
    with doubts_ignored():
        assert (log.sim.ci()["status"] == "drifting").mean() >= 0.9
