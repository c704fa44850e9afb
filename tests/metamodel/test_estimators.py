"""OLS, EWLS and EGLS against statsmodels, their definitions and seeded coverage."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

from benchmarks.metamodels import FORMULA, TRUTH, UNEQUAL, draw
from simaccessor import SimWarning
from tests.helpers import assert_covers, doubts_ignored, shuffled


def experiment(replications, correlation=0.6, seed=0, sd=UNEQUAL):
    return draw(np.random.default_rng(seed), replications, correlation, sd)


def matrices(log):
    """The design, and the responses as scenario × replication."""
    wide = log.pivot(index=["a", "b", "c"], columns="replication", values="y")
    return sm.add_constant(wide.index.to_frame().to_numpy(float)), wide.to_numpy()


def ewls(log):
    groups = log.groupby(["a", "b", "c"])["y"].agg(["mean", "var", "count"])
    design = sm.add_constant(groups.index.to_frame().to_numpy(float))
    weights = (groups["count"] / groups["var"]).to_numpy()
    return sm.WLS(groups["mean"].to_numpy(), design, weights).fit(cov_type="fixed scale")


def egls(log):
    design, y = matrices(log)
    return sm.GLS(y.mean(axis=1), design, np.cov(y) / y.shape[1]).fit(cov_type="fixed scale")


def uneven(log):
    return log[
        log["replication"] < log["replication"].max() + 1 - 2 * (log["a"] > 0) - (log["b"] > 0)
    ]


@pytest.mark.parametrize(
    "thin", [lambda log: log, uneven, lambda log: log.query("replication == 0")]
)
def test_iid_equals_statsmodels(thin):
    log = thin(experiment(6))
    model, expected = log.sim.fit(FORMULA, cov="iid"), smf.ols(FORMULA, log).fit()
    for name in ("params", "bse", "tvalues", "pvalues"):
        pd.testing.assert_series_equal(getattr(model, name), getattr(expected, name))
    pd.testing.assert_frame_equal(model.conf_int(0.1), expected.conf_int(0.1))
    pd.testing.assert_frame_equal(model.cov_params(), expected.cov_params())
    assert model.rsquared == pytest.approx(expected.rsquared)
    new = pd.DataFrame({"a": [0.5, 1], "b": 0.0, "c": -1.0})
    limits = expected.get_prediction(new).conf_int()
    np.testing.assert_allclose(model.predict_ci(new)[["lower", "upper"]], limits)


@pytest.mark.parametrize(
    ("cov", "textbook", "log"),
    [
        ("diagonal", ewls, experiment(12)),
        ("diagonal", ewls, uneven(experiment(12))),
        ("full", egls, experiment(12)),
    ],
)
def test_asymptotic_inference_is_the_textbook_formula(cov, textbook, log):
    model, expected = log.sim.fit(FORMULA, cov=cov, inference="asymptotic"), textbook(log)
    assert (model.method, model.cov) == (textbook.__name__, cov)
    np.testing.assert_allclose(model.params, expected.params)
    np.testing.assert_allclose(model.conf_int(), expected.conf_int(), rtol=1e-7)


@pytest.mark.parametrize(("cov", "textbook"), [("diagonal", ewls), ("full", egls)])
def test_the_jackknife_deletes_whole_replications(cov, textbook):
    log = experiment(12)
    refits = np.array([textbook(log[log["replication"] != r]).params for r in range(12)])
    pseudo = 12 * textbook(log).params - 11 * refits
    model = log.sim.fit(FORMULA, cov=cov, inference="jackknife")
    np.testing.assert_allclose(model.bse, stats.sem(pseudo))
    assert model.dof.tolist() == [11] * 4


def test_with_unequal_replications_the_jackknife_deletes_single_runs():
    log = uneven(experiment(9))
    variance = 0
    for _, runs in log.groupby(["a", "b", "c"]):
        refits = np.array([ewls(log.drop(index=row)).params for row in runs.index])
        variance += refits.var(axis=0) * (len(runs) - 1)
    np.testing.assert_allclose(log.sim.fit(FORMULA, cov="diagonal").bse, np.sqrt(variance))


def test_exact_egls_is_a_regression_on_the_residual_contrasts():
    """Rao's covariance adjustment reaches the same errors by another road."""
    log = experiment(14)
    design, y = matrices(log)
    contrasts = np.linalg.svd(design)[0][:, 4:].T @ y
    fits = [sm.OLS(row, sm.add_constant(contrasts.T)).fit() for row in np.linalg.pinv(design) @ y]
    np.testing.assert_allclose(
        log.sim.fit(FORMULA, cov="full").conf_int(), [fit.conf_int()[0] for fit in fits]
    )


def test_ols_under_common_random_numbers_fits_each_replication():
    log = experiment(5)
    design, y = matrices(log)
    expected = stats.ttest_1samp(np.linalg.pinv(design) @ y, 0, axis=1).confidence_interval()
    model = shuffled(log).sim.fit(FORMULA, cov="full", method="ols")
    np.testing.assert_allclose(model.conf_int().T, expected)


def test_ols_with_a_variance_per_scenario_is_welchs_test():
    log = uneven(experiment(9)).query("b == 1 and c == 1")
    high, low = (log.loc[log["a"] == level, "y"] for level in (1, -1))
    expected = stats.ttest_ind(high, low, equal_var=False)
    model = log.sim.fit("y ~ C(a)", cov="diagonal", method="ols")
    assert model.conf_int().iloc[1].tolist() == pytest.approx(expected.confidence_interval())


def test_in_a_saturated_design_the_estimators_coincide():
    log = experiment(12)
    fits = [log.sim.fit("y ~ a * b * c", cov="full", method=m) for m in ("ols", "ewls", "egls")]
    for fit in fits[1:]:
        pd.testing.assert_frame_equal(fit.conf_int(), fits[0].conf_int())


def test_a_saturated_design_without_replications_has_no_errors():
    log = experiment(1)
    with pytest.warns(SimWarning, match="saturated"):
        model = log.sim.fit("y ~ a * b * c")
    assert model.predict(log).tolist() == pytest.approx(log["y"].tolist())
    assert model.bse.isna().all()


@pytest.mark.parametrize("cov", ["diagonal", "full"])
def test_one_replication_falls_back_to_the_residuals(cov):
    log = experiment(1)
    with pytest.warns(SimWarning, match="needs replications"):
        model = log.sim.fit(FORMULA, cov=cov)
    pd.testing.assert_series_equal(model.bse, smf.ols(FORMULA, log).fit().bse)


def test_egls_needs_more_replications_than_scenarios():
    log = experiment(4).query("a + b < 2")
    with pytest.raises(ValueError, match=r"at least 7 replications.*method='ols'"):
        log.sim.fit(FORMULA, method="egls")
    with pytest.warns(SimWarning, match="at least 7 replications"):
        assert log.sim.fit(FORMULA, cov="full").method == "ols"


def test_noise_common_to_all_scenarios_gives_exact_slopes():
    log = experiment(12, correlation=1, sd=np.ones(8))
    with pytest.warns(SimWarning, match="singular"):
        model = log.sim.fit(FORMULA, cov="full")
    for each in (model, log.sim.fit(FORMULA)):
        np.testing.assert_allclose(each.params[1:], TRUTH[1:], atol=1e-12)
        assert each.bse.iloc[1:].max() < 1e-12 < each.bse.iloc[0]
    with pytest.raises(ValueError, match="singular"):
        log.sim.fit(FORMULA, method="egls")


def test_zero_variance_never_gets_an_infinite_weight():
    log = experiment(6, sd=np.arange(8.0))
    with pytest.warns(SimWarning, match="zero variance in 1 scenario"):
        assert np.isfinite(log.sim.fit(FORMULA, cov="diagonal").bse).all()
    with pytest.raises(ValueError, match="infinite weight"):
        log.sim.fit(FORMULA, method="ewls")


def test_two_replications_cannot_be_jackknifed():
    log = experiment(2)
    with pytest.warns(SimWarning, match="at least 3"):
        assert log.sim.fit(FORMULA, cov="diagonal").method == "ols"
    with pytest.warns(SimWarning, match="too small"):
        assert log.sim.fit(FORMULA, method="ewls").inference == "asymptotic"
    with pytest.raises(ValueError, match="at least 3"):
        log.sim.fit(FORMULA, method="ewls", inference="jackknife")


def test_copied_replications_count_once():
    once = experiment(1)
    copies = pd.concat([once.assign(replication=r) for r in range(5)])
    with pytest.warns(SimWarning, match="seed"):
        pd.testing.assert_series_equal(copies.sim.fit(FORMULA).bse, once.sim.fit(FORMULA).bse)


def test_common_random_numbers_need_shared_labels():
    log = experiment(12).assign(replication=range(96))
    with pytest.warns(SimWarning, match="share no replication labels"):
        assert log.sim.fit(FORMULA, cov="full").cov == "diagonal"


@pytest.mark.parametrize(
    ("log", "crn", "expected"),
    [
        (experiment(4), True, ("full", "ols")),
        (experiment(10, 0.8), None, ("full", "ols")),
        (experiment(60, 0), None, ("diagonal", "ewls")),
        (experiment(5, 0), False, ("diagonal", "ols")),
        (experiment(30, 0, sd=np.ones(8)), False, ("iid", "ols")),
        (experiment(300, 0.95, sd=np.array([1, 5, 2, 9, 8, 1, 7, 2])), True, ("full", "egls")),
    ],
)
def test_auto_weights_only_where_that_pays(log, crn, expected):
    model = log.sim.layout(crn=crn).sim.fit(FORMULA)
    assert (model.cov, model.method) == expected
    assert model.method.upper() in model.reason


def test_auto_does_not_weight_skewed_noise():
    log = experiment(60, 0)
    log["y"] = np.exp(np.random.default_rng(0).normal(size=len(log))) * (2 + log["a"]) ** 3
    assert "skewed" in log.sim.fit(FORMULA).reason
    for cov in ("diagonal", "full"):
        with pytest.warns(SimWarning, match="skewed.*method='ols'"):
            log.sim.fit(FORMULA, cov=cov)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cov", "replications", "correlation"),
    [("diagonal", 4, 0), ("full", 10, 0.7), ("auto", 4, 0.3), ("auto", 15, 0)],
)
def test_default_intervals_cover(cov, replications, correlation):
    covered = []
    for seed in range(200):
        with doubts_ignored():
            limits = (
                experiment(replications, correlation, seed).sim.fit(FORMULA, cov=cov).conf_int()
            )
        covered.append((limits[0] <= TRUTH) & (limits[1] >= TRUTH))
    for coefficient in np.transpose(covered):
        assert_covers(coefficient, 0.94)
