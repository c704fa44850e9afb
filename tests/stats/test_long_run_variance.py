"""The methods of ``ci`` that find the variance within a run."""

import numpy as np
import pytest
from scipy.linalg import solve_toeplitz
from statsmodels.tsa.stattools import acovf

from benchmarks.processes import ar1
from tests.helpers import assert_covers, doubts_ignored, hits, log_of, one_run, only_row, runs_of

METHODS = ["cosine", "obm", "spectral", "ar", "sts"]
# R's datasets::lh (Diggle, Time Series, 1990), in tenths.
LH = "24 24 24 22 21 15 23 23 25 20 19 17 22 18 32 32 27 22 22 19 19 18 27 30 23 20 20 29 29 27 27"
LH += " 23 26 24 18 17 15 14 21 33 35 35 31 26 21 34 30 29"


@pytest.fixture
def values():
    """Short enough that every observation is a block of its own."""
    return ar1(np.random.default_rng(0), 1, 480, phi=0.4, start=0)[0]


def test_ar_reproduces_rs_fit_to_lh():
    """R's ar() prints order 3, these coefficients and an innovation variance of 0.1959."""
    lh, published = np.array(LH.split(), dtype=float) / 10, [0.6534, -0.0636, -0.2269]
    with doubts_ignored():
        row = only_row(one_run(lh).sim.ci(method="ar"))
    assert row["std_error"] ** 2 * 48 * (1 - sum(published)) ** 2 == pytest.approx(0.1959, abs=1e-4)
    covariances = acovf(lh)
    weights = solve_toeplitz(covariances[:3], covariances[1:4])
    variance = (covariances[0] - weights @ covariances[1:4]) / (48 - 4)
    assert row["std_error"] == pytest.approx(np.sqrt(variance) / (1 - weights.sum()))


def test_obm_equals_its_definition(values):
    row, n = only_row(one_run(values).sim.ci(method="obm")), len(values)
    size = round(n / (row["dof"] / 1.5 + 1))
    means = np.lib.stride_tricks.sliding_window_view(values, size).mean(axis=1)
    variance = size / (n - size) / (n - size + 1) * ((means - values.mean()) ** 2).sum()
    assert row["std_error"] == pytest.approx(np.sqrt(variance))


def test_sts_equals_its_definition(values):
    row = only_row(one_run(values).sim.ci(method="sts"))
    count = int(row["dof"] + 1) // 2
    batches = values[len(values) % count :].reshape(count, -1)
    size = batches.shape[1]
    steps = np.arange(1, size + 1)
    areas = (steps * (batches.mean(axis=1)[:, None] - np.cumsum(batches, axis=1) / steps)).sum(
        axis=1
    )
    squares = 12 / (size**3 - size) * (areas**2).sum() + size * count * batches.mean(axis=1).var()
    assert row["std_error"] == pytest.approx(np.sqrt(squares / (2 * count - 1) / len(values)))


def test_spectral_weighs_statsmodels_autocovariances(values):
    row, n = only_row(one_run(values).sim.ci(method="spectral")), len(values)
    lags = np.abs(np.arange(1 - n, n))
    x = np.minimum(lags * (row["dof"] + 1) / (1.854 * n), 1)
    parzen = np.where(x < 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3)
    variance = parzen @ acovf(values)[lags] / (n - parzen @ (1 - lags / n))
    assert row["std_error"] == pytest.approx(np.sqrt(variance))


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["tally", "state"])
def test_the_variance_of_an_ar1_mean_is_found(method, kind):
    """With coefficient 0.9 and unit variance, it is 19 / n."""
    log = log_of(ar1(np.random.default_rng(1), 300, 5000, 0.9, 0), scenario=None, time=None)
    with doubts_ignored():
        table = log.sim.layout(states="y" if kind == "state" else []).sim.ci(method=method)
    assert (table["std_error"] ** 2).mean() == pytest.approx(19 / 5000, rel=0.13)
    assert_covers(hits(table, 100), 0.94)


@pytest.mark.parametrize("method", METHODS)
def test_replications_pool_their_variances(method):
    runs = ar1(np.random.default_rng(3), 3, 2000, 0.5, 0)
    each = log_of(runs, scenario=None, time=None).sim.ci(method=method)
    pooled = only_row(runs_of(*runs).sim.ci(method=method))
    assert pooled["estimate"] == pytest.approx(runs.mean())
    assert pooled["std_error"] == pytest.approx(np.hypot.reduce(each["std_error"].to_numpy()) / 3)
    assert each["dof"].min() < pooled["dof"] <= each["dof"].sum()


@pytest.mark.parametrize("method", [*METHODS, "batch"])
@pytest.mark.parametrize("length", [1, 2, 3, 7])
def test_a_tiny_run_gives_a_row(method, length):
    with doubts_ignored():
        row = only_row(one_run([3.0, 1, 4, 1.5, 5, 9, 2][:length]).sim.ci(method=method))
    assert row["half_width"] > 0 if length > 1 else row["status"] == "insufficient"
