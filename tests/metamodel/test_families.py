"""Binomial, Poisson and robust fits, against statsmodels' own errors and seeded coverage."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special

from benchmarks import kriging as problems
from tests.helpers import doubts_ignored, log_of, noise, with_kinds

X = np.linspace(0, 1, 6)
FAMILIES = {"binomial": sm.families.Binomial(), "poisson": sm.families.Poisson()}


def outcomes(family, seed=0):
    rng, linear = np.random.default_rng(seed), np.tile(4 * X[:, None] - 2, 25)
    is_share = family == "binomial"
    values = (
        rng.random(linear.shape) < special.expit(linear)
        if is_share
        else rng.poisson(np.exp(linear))
    )
    return log_of(values * 1.0, x=X, replication=None).sim.layout(scenario="x")


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_agrees_with_statsmodels(family):
    log, new = outcomes(family), pd.DataFrame({"x": [0.1, 0.9]})
    ours, theirs = (
        log.sim.fit("y ~ x", family=family, cov="iid"),
        smf.glm("y ~ x", log, family=FAMILIES[family]),
    )
    plain = theirs.fit(scale="X2", tol=1e-12)
    assert_allclose([ours.params, ours.bse], [plain.params, plain.bse], rtol=1e-5)
    table = ours.predict_ci(new)
    expected = plain.get_prediction(new).summary_frame()[["mean", "mean_se"]]
    assert_allclose(table[["estimate", "std_error"]], expected, rtol=1e-5)
    assert ours.rsquared == pytest.approx(
        1 - (plain.resid_response**2).mean() / log["y"].var(ddof=0)
    )
    clustered = theirs.fit(cov_type="cluster", cov_kwds={"groups": log["replication"]})
    assert_allclose(log.sim.fit("y ~ x", family=family, cov="full").bse, clustered.bse, rtol=0.01)


@pytest.mark.parametrize("family", FAMILIES)
def test_checks_are_on_the_scale_of_the_response(family):
    log = outcomes(family)
    model = pickle.loads(pickle.dumps(log.sim.fit("y ~ x", family=family)))
    table = model.cross_validate()
    assert_allclose(table["observed"], log.groupby("x")["y"].mean())
    refit = log[log["x"] != X[2]].sim.fit("y ~ x", family=family)
    assert table["predicted"][2] == pytest.approx(refit.predict({"x": X[2]}).item(), rel=0.02)
    assert not model.validate(outcomes(family, seed=1))["rejected"].any()
    assert model.lack_of_fit().pvalue > 0.01
    assert model.optimum(minimize=False).estimate == pytest.approx(model.predict({"x": 1}).item())


@pytest.mark.slow
@pytest.mark.parametrize("crn", [False, True])
def test_binomial_coverage(crn):
    with doubts_ignored():
        assert float(problems.binomial(60, (30, crn))["coverage"]) > 0.88


def test_robust_agrees_with_statsmodels():
    x = np.linspace(0, 1, 200)
    log = pd.DataFrame({"x": x, "y": 2 * x + noise(200) + 100 * (np.arange(200) % 40 == 39)})
    ours, theirs = log.sim.fit("y ~ x", method="robust", cov="iid"), smf.rlm("y ~ x", log).fit()
    assert_allclose(ours.params, theirs.params, atol=1e-5)
    assert_allclose(ours.bse, theirs.bse, rtol=0.01)
    assert (ours.method, ours.family) == ("robust", "gaussian")


def test_least_squares_points_to_a_family():
    log = log_of(
        np.tile(X[:, None] > 0.5, 4) ^ (np.arange(24).reshape(6, 4) == 9), x=X, replication=None
    )
    with doubts_ignored():
        model = log.sim.fit("y ~ x")
    assert with_kinds(lambda: model.predict({"x": 1}))[1] == {"needs_family"}


@pytest.mark.parametrize(
    ("step", "options", "message"),
    [
        (lambda log: log.assign(y=log["x"] > 0.5), {"family": "binomial"}, "separates"),
        (lambda log: log.assign(y=log["y"] * 5), {"family": "binomial"}, "from 0 to 5"),
        (lambda log: log.assign(y=log["y"] - 1), {"family": "poisson"}, "counts or rates"),
        (lambda log: log, {"family": "poisson", "method": "ewls"}, "Leave method= out"),
    ],
)
def test_errors(step, options, message):
    with pytest.raises(ValueError, match=message):
        step(outcomes("binomial")).sim.fit("y ~ x", **options)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["common", "rare", "outliers"])
def test_cross_validation_keeps_a_true_formula(kind):
    rng, x, rejections = np.random.default_rng(0), np.linspace(0, 1, 30), []
    for _ in range(20):
        draws = rng.random((30, 20))
        if kind == "outliers":
            values = (
                x[:, None]
                + rng.normal(size=draws.shape)
                + 30 * (draws < 0.05) * rng.choice([-1, 1], draws.shape)
            )
        else:
            values = draws < special.expit(5 * x - 2 if kind == "common" else 2 * x - 4.5)[:, None]
        options = {"method": "robust"} if kind == "outliers" else {"family": "binomial"}
        with doubts_ignored():
            model = log_of(values, x=x, replication=None).sim.fit("y ~ x", **options)
        rejections.append(model.cross_validate()["rejected"].any())
    assert sum(rejections) <= 3


def test_ties_in_a_priced_count_are_no_repeated_runs():
    counts = np.array([31, 40, 52, 40, 47, 29, 36, 44])
    assert log_of(np.pi * counts + np.e, replication=None).sim.ci()["status"].item() == "ok"
