"""Checks of a metamodel: lack of fit, cross-validation, new runs, joint tests and diagnostics."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.anova import anova_lm
from statsmodels.stats.multivariate import test_mvmean as hotelling
from statsmodels.stats.oneway import anova_oneway

from benchmarks.metamodels import FORMULA, UNEQUAL, draw
from simaccessor import Metamodels, SimWarning
from tests.helpers import case, doubts_ignored, log_of, noise

KEYS = ["a", "b", "c"]


def experiment(replications, correlation=0.6, seed=0):
    return draw(np.random.default_rng(seed), replications, correlation, UNEQUAL)


def bent(log):
    return log.assign(y=log["y"] + 6 * log["a"] * log["b"])


@pytest.fixture
def groups():
    return log_of(noise(4, 9) * np.arange(1, 5)[:, None], group=list("abcd"), replication=None)


@pytest.mark.parametrize("name", ["nist_anova_sirstv", "nist_anova_atmwtag"])
def test_nists_analyses_of_variance(name):
    nist = case(name)
    log, published = pd.DataFrame(nist["inputs"]), nist["published"]
    test = log.sim.fit("y ~ 1", cov="iid").lack_of_fit()
    joint = log.sim.fit("y ~ C(group)", cov="iid").joint_tests()
    found = [test.ss_lack_of_fit, test.ss_pure_error, test.statistic, joint["F"].item()]
    expected = [float(published[key]) for key in ("ss_between", "ss_within", "F", "F")]
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_the_classic_test_and_joint_tests_equal_statsmodels():
    log = experiment(5).iloc[3:]
    model, reduced = log.sim.fit(FORMULA, cov="iid"), smf.ols(FORMULA, log).fit()
    expected, test = (
        anova_lm(reduced, smf.ols("y ~ a * b * c", log).fit()).iloc[1],
        model.lack_of_fit(),
    )
    assert [test.statistic, test.pvalue, test.df_num] == pytest.approx(
        expected[["F", "Pr(>F)", "df_diff"]].tolist()
    )
    np.testing.assert_allclose(
        model.joint_tests()["p_value"], anova_lm(reduced, typ=2)["PR(>F)"][:3]
    )


def test_the_weighted_test_of_a_constant_is_welchs_anova(groups):
    expected = anova_oneway(groups["y"], groups["group"], use_var="unequal")
    test = groups.sim.fit("y ~ 1", cov="diagonal").lack_of_fit()
    assert [test.statistic, test.pvalue, test.df_denom] == pytest.approx(
        [expected.statistic, expected.pvalue, expected.df[1]]
    )


def test_raos_test_and_the_joint_test_are_hotellings_on_the_differences(groups):
    expected = hotelling(np.diff(groups["y"].to_numpy().reshape(4, 9), axis=0).T)
    test = groups.sim.fit("y ~ 1", cov="full").lack_of_fit()
    joint = groups.sim.fit("y ~ group", cov="full").joint_tests().iloc[0]
    assert (test.method, test.df_num, test.df_denom) == ("rao", 3, 6)
    assert [test.pvalue, joint["p_value"]] == pytest.approx([expected.pvalue] * 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cov", "correlation", "method"), [("full", 0.6, "huynh-feldt"), ("diagonal", 0, "box")]
)
def test_without_weights_a_test_keeps_its_size_and_finds_a_bend(cov, correlation, method):
    rng, x = np.random.default_rng(0), np.linspace(1, 3, 25)
    tests = []
    for _ in range(200):
        errors = np.sqrt(correlation) * rng.normal(size=4) + np.sqrt(1 - correlation) * rng.normal(
            size=(25, 4)
        )
        log = log_of(x[:, None] * (1 + errors), x=x, replication=None)
        tests.append(log.sim.fit("y ~ x", cov=cov, method="ols").lack_of_fit())
    assert {test.method for test in tests} == {method}
    assert 0.015 <= np.mean([test.pvalue < 0.05 for test in tests]) <= 0.09
    curved = log.assign(y=log["y"] + 6 * log["x"] ** 2).sim.fit("y ~ x", cov=cov, method="ols")
    assert curved.lack_of_fit().pvalue < 0.01


def test_noise_that_cancels_exactly_is_no_lack_of_fit():
    log = draw(np.random.default_rng(0), 5, 1, np.ones(8))
    model = log.sim.fit(FORMULA)
    assert (model.lack_of_fit().pvalue, model.cross_validate()["rejected"].any()) == (1, False)
    assert bent(log).sim.fit(FORMULA).lack_of_fit().pvalue < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("cov", ["iid", "diagonal", "full"])
def test_cross_validation_equals_refitting_and_finds_a_bend(cov):
    log = experiment(14, 0.6 * (cov == "full"))
    table = log.sim.fit(FORMULA, cov=cov).cross_validate()
    for _, row in table.iterrows():
        is_left_out = (log[KEYS] == row[KEYS]).all(axis=1)
        refit = log[~is_left_out].sim.fit(FORMULA, cov=cov)
        assert row["predicted"] == pytest.approx(refit.predict(row[KEYS]).item())
        assert row["observed"] == pytest.approx(log.loc[is_left_out, "y"].mean())
    with doubts_ignored():
        assert bent(log).sim.fit(FORMULA, cov=cov).cross_validate()["rejected"].any()
    assert not table["rejected"].any()


def test_under_common_random_numbers_t_is_that_of_each_replications_error():
    log = experiment(5)
    y, design = log["y"].to_numpy().reshape(8, 5), np.c_[np.ones(8), log[KEYS][::5]]
    errors = y[0] - design[0] @ np.linalg.pinv(design[1:]) @ y[1:]
    row = log.sim.fit(FORMULA, cov="full", method="ols").cross_validate().iloc[0]
    assert [row["t"], row["p_value"]] == pytest.approx(list(stats.ttest_1samp(errors, 0)))


def test_with_a_variance_per_scenario_t_is_kleijnens():
    log = experiment(5, 0)
    own, refit = log["y"][:5], log[5:].sim.fit(FORMULA, cov="diagonal", method="ols")
    predicted = refit.predict_ci(log[:1]).iloc[0]
    t = (own.mean() - predicted["estimate"]) / np.hypot(own.sem(), predicted["std_error"])
    assert log.sim.fit(FORMULA, cov="diagonal", method="ols").cross_validate()["t"][
        0
    ] == pytest.approx(t)
    assert refit.validate(log[:5])["t"].item() == pytest.approx(t)


def test_new_runs_are_judged_together():
    model = experiment(10).sim.fit(FORMULA)
    new = experiment(6, seed=1)
    assert not model.validate(new)["rejected"].any()
    assert not model.validate(new.query("replication == 0"))["t"].hasnans
    assert model.validate(bent(new).set_index([*KEYS, "replication"]).to_xarray())["rejected"].any()
    with pytest.raises(ValueError, match="no column 'c'"):
        model.validate(new.drop(columns="c"))


def test_a_deterministic_model_has_only_relative_errors():
    log = pd.DataFrame({"x": [1.0, 2, 3], "y": [1.0, 4, 9]})
    model = log.sim.fit("y ~ x")
    with pytest.warns(SimWarning, match="relative_error"):
        table = model.cross_validate()
    assert table["relative_error"].tolist() == pytest.approx([2, -1 / 4, 2 / 9])
    assert table["t"].isna().all()
    with pytest.raises(ValueError, match=r"without replicates.*new seeds"):
        model.lack_of_fit()


@pytest.mark.parametrize("check", ["lack_of_fit", "cross_validate"])
def test_a_saturated_model_says_what_to_run(check):
    with pytest.raises(ValueError, match=r"saturated.*one more scenario"):
        getattr(experiment(4).sim.fit("y ~ a * b * c"), check)()


def test_a_scenario_that_alone_determines_a_term_cannot_be_left_out():
    log = log_of(noise(4, 5), x=[0, 1, 2, 3], replication=None)
    with pytest.warns(SimWarning, match="1 scenario cannot be left out"):
        table = log.sim.fit("y ~ x + I(x == 3)").cross_validate()
    assert table["predicted"].isna().tolist() == [False, False, False, True]


def test_a_joint_test_of_more_levels_than_replications_falls_back():
    log = log_of(noise(6, 3) + np.arange(6)[:, None] * 20, group=list("abcdef"), replication=None)
    row = log.sim.fit("y ~ group", cov="full", method="ols").joint_tests().iloc[0]
    assert row["method"] == "bonferroni"
    assert row["p_value"] < 0.01


def checks(model):
    return model.diagnostics().set_index("method")


@pytest.mark.parametrize(
    ("x", "y", "z"),
    [
        ([10.8, 11.1, 10.4, 10.1, 11.3], [10.8, 10.5, 11, 10.9, 10.8, 10.7, 10.8], 2.327331),
        ([58, 76, 82, 74, 79, 65, 74, 86], [66, 74, 69, 76, 72, 73, 75, 67, 68], 1.39057),
    ],
)
def test_conovers_examples(x, y, z):
    """Conover, Practical Nonparametric Statistics, section 5.3."""
    log = pd.DataFrame({"scenario": [0] * len(x) + [1] * len(y), "y": x + y})
    found = checks(log.sim.fit("y ~ C(scenario)"))
    assert found.loc["conover", "statistic"] == pytest.approx(z, abs=1e-5)
    assert found.loc["bartlett", "p_value"] == pytest.approx(
        stats.bartlett(np.array(x, float), np.array(y, float)).pvalue
    )


def test_diagnostics_find_what_is_there_and_say_what_to_do():
    log = experiment(40, 0.7)
    found = checks(log.assign(y=np.exp(log["y"] / 5)).sim.fit(FORMULA, cov="iid"))
    assert found["significant"].all()
    assert "cov='diagonal'" in found.loc["conover", "advice"]
    assert "cov='full'" in found.loc["mean pairwise", "advice"]
    wide = log["y"].to_numpy().reshape(8, 40)
    expected = np.corrcoef(wide)[np.triu_indices(8, 1)].mean()
    assert checks(log.sim.fit(FORMULA)).loc["mean pairwise", "statistic"] == pytest.approx(expected)


def test_box_cox_suggests_the_logarithm_of_a_multiplicative_model():
    log = draw(np.random.default_rng(0), 10, 0, np.ones(8))
    found = checks(log.assign(y=np.exp(log["y"] / 2)).sim.fit(FORMULA)).loc["box-cox"]
    assert abs(found["statistic"]) <= 0.1
    assert "np.log(y)" in found["advice"]
    assert not checks(log.sim.fit(FORMULA))["significant"].any()


def test_diagnostics_say_what_they_could_not_test():
    found = checks(experiment(1).sim.fit(FORMULA))
    assert "3 replications" in found.loc["conover", "advice"]


def test_rank_regression():
    log = log_of(
        np.exp(noise(6, 4) + np.arange(6)[:, None]), x=2.0 ** np.arange(6), replication=None
    )
    model = pickle.loads(pickle.dumps(log.sim.fit("rank(y) ~ rank(x)", cov="iid")))
    assert model.rsquared == pytest.approx(stats.spearmanr(log["x"], log["y"]).statistic ** 2)
    np.testing.assert_allclose(model.predict(log), smf.ols("y ~ x", log.rank()).fit().fittedvalues)


@pytest.mark.slow
@pytest.mark.parametrize(("cov", "correlation"), [("diagonal", 0), ("full", 0.9)])
def test_the_bootstrap_of_ols_approaches_the_formula_for_its_noise(cov, correlation):
    log = experiment(12, correlation)
    model = log.sim.fit(FORMULA, cov=cov, method="ols", inference="bootstrap", rng=1)
    np.testing.assert_allclose(
        model.bse, log.sim.fit(FORMULA, cov=cov, method="ols").bse, rtol=0.07
    )
    table = model.bootstrap_ci().set_index("statistic")
    assert table.loc["rsquared", "lower"] < model.rsquared < table.loc["rsquared", "upper"]
    assert table["estimate"].tolist() == pytest.approx(
        [model.rsquared, model.cross_validate()["t"].abs().max(), *model.params]
    )


@pytest.mark.slow
def test_the_bootstrap_is_seeded_and_says_what_it_needs():
    fits = [
        experiment(20).sim.fit(FORMULA, cov="full", inference="bootstrap", rng=seed).bse
        for seed in (1, 1, 2)
    ]
    assert fits[0].equals(fits[1])
    assert not fits[0].equals(fits[2])
    with pytest.raises(ValueError, match="about 16"):
        experiment(10).sim.fit(FORMULA, method="egls", inference="bootstrap")
    with pytest.raises(ValueError, match="at least 2"):
        experiment(1).sim.fit(FORMULA, inference="bootstrap")
    with pytest.raises(ValueError, match="inference='bootstrap'"):
        experiment(4).sim.fit(FORMULA).bootstrap_ci()


def test_several_responses_get_simultaneous_intervals():
    log = experiment(6).assign(cost=np.exp(noise(48)))
    models = pickle.loads(pickle.dumps(log.sim.fit("y + np.log(cost) ~ a + b + c")))
    assert isinstance(models, Metamodels)
    singles = [log.sim.fit(f"{left} ~ a + b + c") for left in models]
    expected = pd.concat([single.table(level=1 - 0.05 / 8) for single in singles])
    assert models.table()["half_width"].tolist() == pytest.approx(expected["half_width"].tolist())
    assert models.params["y"].equals(singles[0].params)
    assert list(models.predict(log[:2])) == ["y", "np.log(cost)"]
    widths = models.predict_ci(log[:2])["half_width"][:2]
    assert widths.tolist() == pytest.approx(
        singles[0].predict_ci(log[:2], level=1 - 0.05 / 4)["half_width"].tolist()
    )


def test_ols_stands_beside_the_weighted_estimator():
    log = experiment(40, 0)
    ols, ewls = (log.sim.fit(FORMULA, cov="diagonal", method=m).table() for m in ("ols", "ewls"))
    table = log.sim.fit(FORMULA, cov="diagonal").compare_estimators()
    np.testing.assert_allclose(table[["ols", "ewls"]].T, [ols["estimate"], ewls["estimate"]])
    np.testing.assert_allclose(table["gain"], 1 - ewls["half_width"] / ols["half_width"])
    with doubts_ignored(), pytest.raises(ValueError, match="EWLS does not exist"):
        experiment(1).sim.fit(FORMULA).compare_estimators()
