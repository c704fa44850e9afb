"""The default fit on the noise that simulations really have, and tests that ignore spelling."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.stats.anova import anova_lm

import simaccessor
from benchmarks.processes import mm1
from tests.helpers import assert_covers, doubts_ignored, log_of, noise, with_kinds


def covers(model, term, truth):
    low, high = model.conf_int().iloc[term]
    return low <= truth <= high


def grid(response, **levels):
    log = log_of(np.zeros([*map(len, levels.values()), 3]), **levels, replication=None)
    return log.assign(y=response(log) + log["replication"] - 1).sim.layout(crn=False)


@pytest.mark.parametrize("seed", range(3))
def test_weights_are_not_chosen_for_a_formula_that_does_not_fit(seed):
    def queue(rng, load):
        return {"wait": mm1(rng, 1, 5000, load).mean()}

    log = simaccessor.run(queue, {"load": [0.5, 0.55, 0.6, 0.65, 0.7]}, replications=30, seed=seed)
    assert log.sim.fit("wait ~ load").method == "ols"
    assert "weights_stray" in with_kinds(lambda: log.sim.fit("wait ~ load", cov="full"))[1]


@pytest.mark.slow
@pytest.mark.parametrize("formula", ["y ~ I(load / (1 - load))", "log(y) ~ log(load / (1 - load))"])
def test_one_long_run_for_each_scenario(formula):
    rng, loads, covered = np.random.default_rng(0), [0.5, 0.6, 0.7, 0.8], []
    for _ in range(60):
        log = log_of([mm1(rng, 1, 10_000, a)[0] for a in loads], load=loads, time=None)
        with doubts_ignored():
            model = log.sim.fit(formula)
        covered.append(covers(model, 1, 1))
    assert_covers(covered, 0.92)
    assert model.nobs == 4
    textbook = smf.ols(
        formula.replace("log(", "np.log("), log.groupby("load", as_index=False).mean()
    ).fit()
    assert_allclose([*model.params, model.rsquared], [*textbook.params, textbook.rsquared])


def test_one_value_for_each_scenario_with_unequal_variances():
    x = np.linspace(0, 1, 60)
    log = pd.DataFrame({"x": x, "y": x + noise(60) * np.exp(4 * x)})
    model = log.sim.fit("y ~ x")
    assert model.inference == "sandwich"
    assert_allclose(model.bse, smf.ols("y ~ x", log).fit(cov_type="HC2").bse)


def test_a_fit_passes_on_what_ci_would_doubt():
    rng, loads = np.random.default_rng(0), [0.6, 0.8, 1.1]
    log = log_of([mm1(rng, 10, 5000, a) for a in loads], load=loads, replication=None, time=None)
    assert "drifting" in with_kinds(lambda: log.sim.fit("y ~ load"))[1]


def test_more_runs_of_a_noisy_scenario_do_not_outweigh_the_quiet_ones():
    x, sd = np.linspace(0, 1, 5), np.array([1, 1.5, 2.5, 4, 7])
    counts = np.round(10 * sd**2).astype(int)
    log = pd.DataFrame(
        {
            "x": x.repeat(counts),
            "y": (2 * x).repeat(counts) + sd.repeat(counts) * noise(counts.sum()),
        }
    )
    model = log.sim.layout(scenario="x").sim.fit("y ~ x")
    assert_allclose(model.params[::-1], np.polyfit(x, log.groupby("x")["y"].mean(), 1))
    assert model.bse["x"] < 0.48


@pytest.mark.slow
def test_three_replications_on_undeclared_common_numbers():
    rng, covered = np.random.default_rng(0), []
    for _ in range(150):
        values = 10 + 0.8 * rng.normal(size=3) + 0.6 * rng.normal(size=(2, 2, 3))
        covered.append(
            covers(
                log_of(values, a=[-1, 1], b=[-1, 1], replication=None).sim.fit("y ~ a + b"), 0, 10
            )
        )
    assert_covers(covered, 0.94)


@pytest.mark.parametrize(("levels", "origin"), [("uvw", 0), ("wvu", 0), ("uvw", 100)])
def test_joint_tests_are_of_type_two(levels, origin):
    log = grid(lambda rows: noise(len(rows)), q=[*levels], x=np.arange(4.0) + origin).iloc[2:]
    table = log.sim.fit("y ~ q * x + I(x**2)", cov="iid").joint_tests().set_index("term")
    expected = anova_lm(smf.ols("y ~ q * x + I(x**2)", log).fit(), typ=2)["F"]
    assert_allclose(
        table.loc[["q", "q:x", "I(x ** 2)"], "F"], expected[["q", "q:x", "I(x ** 2)"]], rtol=1e-5
    )
    moved = log.assign(x=log["x"] - 7).sim.fit("y ~ q * x + I(x**2)", cov="iid")
    assert_allclose(moved.joint_tests()["F"], table["F"], rtol=1e-5)


def test_effects_include_interactions_with_qualitative_factors():
    def response(rows):
        p, q = (np.where(rows[name] == "b", 1, -1) for name in "pq")
        return 4 * rows["x"] * p + 3 * p * q

    model = grid(response, p=[*"ab"], q=[*"ab"], x=[-1, 1]).sim.fit("y ~ p * x + p * q", cov="iid")
    effects = model.effects().set_index("effect")["estimate"]
    assert_allclose(effects[["x:p[b]", "p[b]:q[b]"]], [4, 3])


def test_whole_factors_do_not_overflow():
    log = grid(lambda rows: (rows["bps"] / 1e9) ** 2, bps=[10**9, 4 * 10**9, 7 * 10**9, 10**10])
    assert_allclose(log.sim.fit("y ~ np.square(bps)").predict({"bps": 5 * 10**9}), 25)


def test_a_formula_keeps_its_constants_and_column_statistics():
    log = grid(lambda rows: rows["a"], a=range(8))
    log["b"] = np.take([1, 9, 2, 8, 3, 4, 6, 5], log["a"])
    unit = [1.0]
    model = log.assign(y=log["y"] + 5 * (log["b"] > 7)).sim.fit(
        "y ~ I(a * unit[0]) + I(b > b.quantile(0.75))"
    )
    unit[0] = 99.0
    assert_allclose(model.predict({"a": 1, "b": 9}), 6)


def test_bootstrap_intervals_hold_their_estimates():
    x = np.linspace(-1, 1, 40)
    log = log_of(x[:, None] + 0.7 * noise(40, 3), x=x, replication=None).sim.layout(
        scenario="x", crn=False
    )
    table = log.sim.fit("y ~ x", inference="bootstrap", rng=1).bootstrap_ci()
    assert table["statistic"].tolist() == ["rsquared", "cross_validation", "Intercept", "x"]
    assert table["estimate"].between(table["lower"], table["upper"]).all()
