import numpy as np
import pandas as pd
import pytest

from benchmarks.processes import mm1
from simaccessor import SimWarning
from simaccessor._stats.warmup_rules import schruben_pvalue
from tests.helpers import doubts_ignored, log_of, noise, one_run, only_row, runs_of, shuffled

RULES = ["auto", "mser", "welch", "conway", "crossing", "autocorrelation", "schruben"]
STEPS = np.arange(3000)
DECAY = 10 * np.exp(-STEPS / 100)


def cut_of(log, **arguments):
    return only_row(log.sim.warmup_table(**arguments))["cut"]


def plain_mser(values):
    blocks = values[: len(values) // 5 * 5].reshape(-1, 5).mean(axis=1)
    errors = [blocks[d:].var() / len(blocks[d:]) for d in range(len(blocks) // 2 + 1)]
    return 5 * np.argmin(errors)


@pytest.mark.parametrize("seed", range(5))
def test_mser_equals_its_definition(seed):
    values = noise(3, 2998, seed=seed) + DECAY[:2998]
    log = runs_of(*values)
    with doubts_ignored():
        assert cut_of(log, method="mser") == plain_mser(values.mean(axis=0))
        each = log.sim.warmup_table(method="mser", per="run")
    assert each["cut"].tolist() == [plain_mser(run) for run in values]


@pytest.mark.parametrize("first", [None, 5000, -5000])
def test_an_outlier_at_the_start_does_not_end_the_search(first):
    values = noise(3000) + DECAY
    values[0] = first or values[0]
    assert 200 < cut_of(one_run(values)) < 700


def test_an_oscillating_transient_is_cut_whole():
    assert 200 < cut_of(one_run(noise(3000) + DECAY * np.cos(STEPS / 15))) < 700


def test_transients_that_cancel_in_the_average_are_cut():
    assert 200 < cut_of(runs_of(*(noise(4, 3000) + np.outer([1, -1, 1, -1], DECAY)))) < 700


def test_a_busy_period_is_no_warmup():
    values = noise(3000)
    values[600:900] += 8
    with doubts_ignored():
        assert cut_of(one_run(values)) < 100 < 800 < cut_of(one_run(values), method="mser")


@pytest.mark.parametrize("method", RULES)
def test_a_flat_tail_is_not_the_steady_state(method):
    values = noise(500)
    values[-6:] = 0.3
    assert cut_of(one_run(values), method=method) < 150


@pytest.mark.parametrize("method", RULES)
def test_a_constant_is_not_cut(method):
    row = only_row(one_run([7.3] * 200).sim.warmup_table(method=method))
    assert row[["cut", "dropped", "status"]].tolist() == [0, 0, "constant"]


def test_the_table_shows_the_cut_that_is_made():
    log = log_of(
        noise(2, 3, 3000) + np.outer([1, 0.01], DECAY)[:, None],
        scenario=["a", "b"],
        rep=None,
        t=100 + STEPS / 2,
    )
    table, kept = log.sim.warmup_table(), shuffled(log).sim.warmup().groupby("scenario")["t"]
    assert list(table) == ["scenario", "response", "cut", "dropped", "applied", "method", "status"]
    assert table["cut"].tolist() == kept.min().tolist()
    assert table["dropped"].tolist() == pytest.approx((1 - kept.size() / 9000).tolist())
    assert cut_of(log, per="experiment") == table["cut"].max() > table["cut"].min()


def test_the_latest_cut_wins_but_not_one_without_a_steady_state():
    log = one_run(noise(3000) + DECAY).assign(calm=noise(3000, seed=1))
    assert log.sim.warmup()["time"].min() == cut_of(log[["time", "y"]])
    log["growing"] = noise(3000, seed=2) + STEPS / 300
    with pytest.warns(SimWarning, match="drifting \\('growing'\\)"):
        assert log.sim.warmup()["time"].min() == cut_of(log[["time", "y"]])


def test_an_unstable_queue_is_drifting():
    values = mm1(np.random.default_rng(0), 50, 10_000, load=1.05)
    with doubts_ignored():
        table = log_of(values, scenario=None, time=None).sim.warmup_table()
    assert (table["status"] == "drifting").mean() > 0.9


def test_a_cut_is_a_time_not_a_position():
    log = pd.DataFrame({"time": np.arange(500, 1000, 5), "y": noise(100)})
    assert len(log.sim.warmup(at=600)) == 80
    assert len(log[["y"]].sim.warmup(at=30)) == 70


@pytest.mark.parametrize(
    ("at", "mean"), [(5, 1.6), (8, 1.0), (1, 16 / 9), (9.5, 0), (0.5, 16 / 9.5)]
)
def test_a_state_carries_over_the_cut(at, mean):
    log = pd.DataFrame({"time": [0, 1, 1, 9], "queue": [0, 1, 2, 0]})
    for form in (log, log.set_index("time")["queue"], log.set_index("time")["queue"].to_xarray()):
        cut = form.sim.layout(states="queue", end=10).sim.warmup(at=at)
        assert np.ravel(cut.sim.per_run()).item() == pytest.approx(mean)


def test_the_carried_row_has_blank_tallies():
    log = pd.DataFrame(
        {"time": [0, 2, 7], "queue": [1, 3, 0], "served": [5, 6, 4], "late": [True, False, True]}
    )
    cut = log.assign(seed=2**60 + 1).sim.layout(states="queue").sim.warmup(at=4)
    assert cut[["time", "queue", "seed"]].to_numpy().tolist() == [
        [4, 3, 2**60 + 1],
        [7, 0, 2**60 + 1],
    ]
    assert cut[["served", "late"]].isna().to_numpy().tolist() == [[True, True], [False, False]]
    assert only_row(cut.sim.per_run()).tolist() == [3, 4, 1]


def test_no_run_is_emptied_in_silence():
    with pytest.warns(SimWarning, match=r"emptied 1 run \(replication=1\)"):
        cut = runs_of(noise(50), noise(10)).sim.warmup(at=20)
    assert set(cut["replication"]) == {0}


def test_runs_that_follow_each_other_on_the_clock_are_cut_from_their_own_beginning():
    log = runs_of(*(noise(3, 3000) + DECAY))
    dates = pd.Timestamp("2026-01-01") + pd.to_timedelta(log.index, unit="s")
    assert log.assign(time=dates).sim.warmup().index.equals(log.sim.warmup().index)
    assert len(log.assign(time=dates).sim.warmup(at="10min")) == 3 * 2400


def test_terminating_runs_are_not_cut_automatically():
    log = one_run(noise(3000) + DECAY).sim.layout(terminating=True)
    with pytest.warns(SimWarning, match="Nothing was cut"):
        assert len(log.sim.warmup()) == 3000
    assert len(log.sim.warmup(at=10)) == 2990


def test_a_run_too_short_to_judge_is_kept_with_a_warning():
    with pytest.warns(SimWarning, match="too few records"):
        assert len(one_run(noise(4)).sim.warmup()) == 4


def test_conway_stops_at_the_first_value_within_the_range_of_the_rest():
    assert cut_of(one_run([9, 7, -5, 6, 2, 3, 1, 4, 2, 3]), method="conway") == 4


def test_crossing_stops_at_the_25th_crossing_of_the_mean():
    values = noise(3000) + DECAY
    crossings = np.flatnonzero(np.diff(values > values.mean())) + 1
    with doubts_ignored():
        assert cut_of(one_run(values), method="crossing") == crossings[24]


def test_the_autocorrelation_rule_cuts_the_memory_of_a_moving_average():
    values = np.convolve(noise(5049), np.ones(50), "valid")
    assert 35 <= cut_of(one_run(values), method="autocorrelation") <= 60


@pytest.mark.parametrize("method", ["welch", "autocorrelation", "schruben"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_published_rule_cuts_a_transient_and_spares_plain_noise(method, sign):
    with doubts_ignored():
        assert 150 < cut_of(runs_of(*(noise(3, 3000) + sign * DECAY)), method=method) < 900
    table = log_of(noise(50, 1000), scenario=None, time=None).sim.warmup_table(method=method)
    assert table["cut"].median() <= 25


def test_schrubens_test_has_its_nominal_size():
    pvalues = schruben_pvalue(noise(4000, 1000), np.ones(4000), np.full(4000, 1e6))
    assert 0.03 < np.mean(pvalues < 0.05) < 0.06


@pytest.mark.slow
@pytest.mark.parametrize("method", RULES)
def test_every_rule_serves_states_and_ignores_scale(method):
    log = one_run(noise(3000) + DECAY).sim.layout(states="y")
    with doubts_ignored():
        cuts = [
            cut_of(log.assign(y=y), method=method)
            for y in (log["y"], log["y"] * 1e-250, log["y"] + 1e9)
        ]
    assert 0 <= cuts[0] == cuts[1] == cuts[2] <= 1500
