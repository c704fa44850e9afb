"""``transient``, ``autocorrelation`` and ``thin``."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.stattools import acovf

from benchmarks.processes import ar1
from simaccessor import SimWarning
from tests.helpers import case, doubts_ignored, hits, log_of, noise, one_run, runs_of, shuffled


def flipping(runs, records):
    """A 0/1 state that starts at 0 and flips at rate 1: its correlation at lag t is exp(−2t)."""
    gaps = np.random.default_rng(0).exponential(size=(runs, records))
    log = log_of(np.tile(np.arange(records) % 2, (runs, 1)), replication=None, time=None)
    return log.assign(time=(np.cumsum(gaps, axis=1) - gaps).ravel()).sim.layout(states="y")


def test_transient_is_students_interval_at_each_time():
    values = noise(6, 5)
    table = shuffled(log_of(values, replication=None, step=[0, 10, 20, 30, 40])).sim.transient()
    assert table["step"].tolist() == [0, 10, 20, 30, 40]
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    np.testing.assert_allclose(table[["lower", "upper"]].T, expected)


def test_transient_counts_the_runs_that_reach_each_time():
    with pytest.warns(SimWarning, match="one replication has a record"):
        table = runs_of([1, 2], [3, 5, 7], [2, 4, 6, 9]).sim.transient()
    assert table["n"].tolist() == [3, 3, 2, 1]


def test_transient_reads_a_state_at_the_given_times():
    times = np.array([0.1, 0.5, 2.0])
    table = flipping(2000, 20).sim.transient(times=times, simultaneous=True)
    assert hits(table, (1 - np.exp(-2 * times)) / 2).all()
    assert table["half_width"].max() < 0.03


def test_transient_bins_a_tally_on_irregular_clocks():
    log = flipping(20, 2000).sim.layout(states=[])
    log["y"] = log["time"]
    with doubts_ignored():
        table = log.sim.transient("y")
    assert len(table) == 100
    assert (table["estimate"] - table["time"]).between(0, table["time"].diff().max()).all()


@pytest.mark.parametrize("states", [[], ["y"]])
@pytest.mark.parametrize("times", [None, np.arange(10) / 10])
def test_transient_takes_times_that_differ_by_rounding_as_one(states, times):
    values = noise(3, 10)
    clocks = [np.arange(10) * 0.1, np.cumsum([0] + [0.1] * 9), np.arange(10) / 10]
    log = log_of(values, replication=None, time=None).assign(time=np.ravel(clocks))
    table = log.sim.layout(states=states).sim.transient(times=times)
    np.testing.assert_allclose(table["estimate"], values.mean(axis=0))


def test_transient_names_the_given_times_that_no_run_reaches():
    log = log_of(noise(4, 5), replication=None, time=None)
    with pytest.warns(SimWarning, match="left out at 99"):
        assert log.sim.transient(times=[0, 2, 99])["time"].tolist() == [0, 2]
    with pytest.raises(ValueError, match="Give times from 0"):
        log.sim.transient(times=[99])


def test_autocorrelation_equals_statsmodels():
    values = ar1(np.random.default_rng(0), 1, 500, 0.7, 0)[0]
    table, covariances = one_run(values).sim.autocorrelation(lags=20), acovf(values, nlag=20)
    expected = covariances / covariances[0]
    np.testing.assert_allclose(table["autocorrelation"], expected, atol=1e-12)
    bartlett = np.sqrt([1, 1 + 2 * expected[1] ** 2]) / np.sqrt(500)
    np.testing.assert_allclose(table["std_error"][1:3], bartlett)


@pytest.mark.parametrize("name", ["lew", "lottery", "mavro", "michelson", "numacc1", "numacc4"])
def test_nists_lag_one_autocorrelations(name):
    published = case("nist_univariate")
    table = pd.Series(published["inputs"][name]).sim.autocorrelation(lags=1)
    expected = float(published["published"][name][2])
    assert table["autocorrelation"].iloc[1] == pytest.approx(expected, rel=1e-8)


def test_a_states_lag_is_a_time():
    table = flipping(10, 5000).sim.autocorrelation(lags=3)
    np.testing.assert_allclose(table["autocorrelation"], np.exp(-2 * table["lag"]), atol=0.02)


def test_a_constant_has_no_autocorrelation():
    with pytest.warns(SimWarning, match="constant"):
        table = one_run([2.0] * 20).sim.autocorrelation()
    assert table[["autocorrelation", "std_error"]].isna().all(axis=None)


def test_thin_keeps_every_kth_record_of_each_run():
    log = runs_of(noise(7), noise(5)).assign(note="kept")
    thinned = shuffled(log).sim.thin(3).sort_index()
    pd.testing.assert_frame_equal(thinned, log[log["time"] % 3 == 0])
    cube = log.set_index(["replication", "time"])["y"].to_xarray().sim.thin(3)
    assert cube.to_series().dropna().tolist() == thinned["y"].tolist()


@pytest.mark.parametrize(("phi", "low", "high"), [(0, 1, 1), (0.9, 15, 45), (-0.9, 15, 45)])
def test_thin_spaces_samples_until_they_are_uncorrelated(phi, low, high):
    thinned = one_run(ar1(np.random.default_rng(0), 1, 50_000, phi, 0)[0]).sim.thin()
    assert low <= thinned["time"].diff().max() <= high
    assert abs(thinned["y"].autocorr()) < 0.12


def test_thin_reads_a_state_at_even_times():
    log = pd.DataFrame({"time": [0, 1, 1, 9], "queue": [0, 1, 2, 0]})
    thinned = log.sim.layout(states="queue", end=10).sim.thin(2.5)
    assert thinned.to_dict("list") == {"time": [0, 2.5, 5, 7.5, 10], "queue": [0, 2, 2, 2, 0]}
    assert flipping(1, 5000).sim.thin().sim.ci()["weighting"].item() == "observation"


def test_thin_warns_when_the_memory_outlasts_the_run():
    with pytest.warns(SimWarning, match="not independent"):
        one_run(np.cumsum(noise(2000))).sim.thin()


def test_thin_warns_when_it_steps_over_a_tally():
    log = one_run(noise(40)).assign(rare=np.where(np.arange(40) % 2, noise(40), np.nan))
    with pytest.warns(SimWarning, match=r"dropna\(subset=\['rare'\]\)"):
        log.sim.thin(2)
    assert log.dropna(subset=["rare"]).sim.thin(2)["rare"].tolist() == log["rare"][1::4].tolist()


def test_thin_refuses_a_spacing_that_would_fill_the_memory():
    with pytest.raises(ValueError, match="give a longer one"):
        flipping(2, 100).sim.thin(1e-12)
