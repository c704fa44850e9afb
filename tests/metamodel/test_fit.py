"""Formulas, and the object that ``fit`` returns."""

import copy
import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from simaccessor import SimWarning
from tests.helpers import log_of, noise

KEYS = ["policy", "load", "replication"]


def pressure(load):
    return load / (1 - load)


@pytest.fixture
def log():
    values = 5 + noise(3, 4, 3, 20)
    return log_of(
        values, policy=list("abc"), load=[0.2, 0.4, 0.6, 0.8], replication=None, time=None
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ policy * load",
        "np.log(y) ~ C(policy, Sum) + I(load**2) + load",
        "y ~ (policy + load)**2 - 1",
        "y ~ pressure(load) + C(policy, Treatment('b'))",
        'I(y / load) ~ center(Q("load")) + policy',
        "y ~ 0 + load",
        "y ~ 1",
    ],
)
def test_formulas_mean_what_they_do_in_statsmodels(log, formula):
    means = log.groupby(KEYS, as_index=False)["y"].mean()
    expected = smf.ols(formula, means).fit()
    model = log.sim.fit(formula, cov="iid")
    new = pd.DataFrame({"policy": ["c", "a"], "load": [0.5, 0.3]}, index=[7, 9])
    for each in (model, pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        pd.testing.assert_series_equal(each.bse, expected.bse)
        pd.testing.assert_series_equal(each.predict(new), expected.predict(new))
    assert model.rsquared == pytest.approx(expected.rsquared, abs=1e-12)


def test_the_callers_local_functions_are_seen_also_in_pipe(log):
    def doubled(x):
        return 2 * x

    slope = log.sim.fit("y ~ load").params.iloc[1]
    model = log.pipe(lambda each: each.sim.fit("y ~ doubled(load)"))
    assert model.params.iloc[1] == pytest.approx(slope / 2)
    restored = pickle.loads(pickle.dumps(model))
    pd.testing.assert_frame_equal(restored.table(), model.table())
    with pytest.raises(ValueError, match="'doubled' could not be pickled"):
        restored.predict({"load": 0.5})


def test_a_factor_may_be_called_c(log):
    model = log.rename(columns={"policy": "A", "load": "C"}).sim.fit("y ~ C(A) + C")
    assert list(model.params.index) == ["Intercept", "C(A)[T.b]", "C(A)[T.c]", "C"]


def test_unused_categories_get_no_term(log):
    subset = log.astype({"policy": "category"}).query("policy != 'a'")
    assert list(subset.sim.fit("y ~ policy").params.index) == ["Intercept", "policy[T.c]"]


def test_powers_of_integers_do_not_overflow():
    log = pd.DataFrame({"x": [100_000, 200_000, 300_000], "y": [1.0, 16.0, 81.0]})
    assert log.sim.fit("y ~ I(x**4)").params.iloc[1] == pytest.approx(1e-20, rel=1e-9, abs=0)


def test_a_boolean_response_is_a_share(log):
    with pytest.warns(SimWarning, match="2 constant"):
        model = log.assign(late=log["y"] > 5).sim.fit("late ~ 1")
    assert model.params.item() == pytest.approx((log["y"] > 5).mean())


def test_batches_stand_in_for_replications_of_one_long_run(log):
    model = (
        log.query("replication == 0")
        .sim.layout(scenario=KEYS[:2])
        .sim.batch_means(batches=5)
        .sim.fit("y ~ load")
    )
    assert (model.nobs, model.scenarios) == (60, 12)


def test_runs_without_the_response_are_left_out_with_a_warning(log):
    log.loc[:19, "y"] = np.nan
    with pytest.warns(SimWarning, match="Left out 1 run"):
        assert log.sim.fit("y ~ load + policy").nobs == 35


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ lod", "no column 'lod'.*Did you mean 'load'"),
        ("y ~ KEYS", "no column 'KEYS'"),
        ("y ~ load**2", r"write I\(load\*\*2\)"),
        ("y ~ np.log(load) ** 2", r"write I\(np.log\(load\)\*\*2\)"),
        ("y ~ I(load^2)", "exclusive or"),
        ("y ~ n-servers", r'Q\("n-servers"\)'),
        ("y ~ load +", "cannot be evaluated"),
        ("y ~ unknown(load)", "unknown"),
        ("load + policy", "needs one response"),
        ("y:other ~ load", "needs one response"),
        ("load ~ load", "no response"),
        ("I(y > 5) ~ load", "add that as a column"),
        ("y ~ load + (1|replication)", "no random effects"),
        ("y ~ other", "'other' varies within"),
        ("y ~ np.log(load - 0.2)", r"np.log\(load - 0.2\) is not finite in 9 runs"),
        ("np.log(y - 5) ~ load", "left side.*not finite"),
        ("y ~ load + I(2 * load)", r"cannot separate I\(2 \* load\) from load"),
        ("y ~ C(load) + load", "cannot separate load from Intercept"),
    ],
)
def test_a_bad_formula_says_why(log, formula, message):
    log = log.assign(other=noise(len(log)), **{"n-servers": 1})
    with pytest.raises(ValueError, match=message):
        log.sim.layout(scenario=KEYS[:2]).sim.fit(formula)


def test_an_output_on_the_right_never_splits_runs(log):
    numbered = log.assign(replication=log.groupby(KEYS).ngroup(), other=noise(len(log)))
    for each in (numbered, log.assign(other=noise(len(log)))):
        with pytest.raises(ValueError, match="'other' varies within"):
            each.sim.fit("y ~ load + other")


def test_two_levels_cannot_show_a_square():
    log = log_of(noise(2, 2, 3), x1=[-1, 1], x2=[-1, 1], replication=None)
    with pytest.raises(ValueError, match=r"separate I\(x1 \*\* 2\) from Intercept.*three levels"):
        log.sim.fit("y ~ x1 + x2 + I(x1**2)")


@pytest.mark.slow
@pytest.mark.parametrize(
    "new",
    [
        {"load": 0.5, "policy": "b"},
        {"load": [0.5], "policy": ["b"]},
        pd.Series({"load": 0.5, "policy": "b"}),
        pd.DataFrame({"load": [0.5]}, pd.Index(["b"], name="policy")),
        pd.DataFrame({"load": [0.5], "policy": ["b"]}).astype({"policy": "category"}),
        pd.DataFrame({"load": [0.5], "policy": ["b"]}).set_index("policy").to_xarray(),
    ],
)
def test_points_come_in_many_forms(log, new):
    model = log.sim.fit("y ~ load + policy")
    expected = model.params @ pd.Series(
        {"Intercept": 1, "policy[T.b]": 1, "policy[T.c]": 0, "load": 0.5}
    )
    assert model.predict(new).item() == pytest.approx(expected)
    assert model.predict_ci(new)["estimate"].item() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"load": 0.5}, "no column 'policy'"),
        ({"load": 0.5, "policy": "z"}, "'z' does not match"),
        ({"load": np.nan, "policy": "a"}, "blank"),
        ({"load": "0.5", "policy": "a"}, "numeric factor"),
        (0.5, "DataFrame or a dict"),
    ],
)
def test_bad_points_say_why(log, new, message):
    with pytest.raises(ValueError, match=message):
        log.sim.fit("y ~ load + policy").predict(new)


def test_it_is_frozen(log):
    model = log.sim.fit("y ~ load")
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.method = "egls"
    before, params = model.table(), model.params
    params.iloc[0] = 99
    model.conf_int(alpha=0.5)
    pd.testing.assert_frame_equal(model.table(), before)


def test_it_prints_in_a_terminal_and_a_notebook(log):
    model = log.sim.fit("y ~ I(load < 0.5)", level=0.9)
    for shown in (model, model.summary()):
        assert "I(load < 0.5)[T.True]" in repr(shown)
        assert "90% lower" in str(shown)
        assert max(map(len, repr(shown).splitlines())) <= 100
        assert "load &lt; 0.5" in shown._repr_html_()
        assert "load < 0.5" not in shown._repr_html_()


@pytest.mark.parametrize("left", ["y - z", "y - 1", "(y - z)", "-y"])
def test_a_minus_on_the_left_is_not_taken_for_removing_a_term(log, left):
    with pytest.raises(ValueError, match=r"For arithmetic, write I\("):
        log.assign(z=log["y"] ** 2).sim.fit(f"{left} ~ load")


@pytest.mark.parametrize(
    "term", ["I(load - load.mean())", "I(load / load.max())", "I(load - load.min())"]
)
def test_a_term_keeps_the_statistics_of_its_column(log, term):
    point = {"load": log["load"].max()}
    expected = log.sim.fit("y ~ load", cov="iid").predict(point)
    assert log.sim.fit(f"y ~ {term}", cov="iid").predict(point).item() == pytest.approx(
        expected.item()
    )


def test_a_term_that_reads_other_rows_does_not_predict(log):
    with pytest.raises(ValueError, match=r"whole column. Fit with center\(x\)"):
        log.sim.fit("y ~ load.rank()").predict({"load": log["load"].max()})


def test_a_spline_says_that_it_cannot_extrapolate(log):
    with pytest.raises(ValueError, match="spline has no value beyond"):
        log.sim.fit("y ~ bs(load, df=2, degree=2)").predict({"load": 99})


def test_a_percentage_for_alpha_is_answered_with_its_complement(log):
    with pytest.raises(ValueError, match=r"alpha=0\.05"):
        log.sim.fit("y ~ load").conf_int(95)


@pytest.mark.parametrize("rng", ["a", -1, 0.5])
def test_a_bad_seed_is_named(log, rng):
    with pytest.raises(ValueError, match="must be a NumPy Generator"):
        log.sim.fit("y ~ load", inference="bootstrap", rng=rng)


def test_several_responses_point_to_the_single_metamodels(log):
    models = pickle.loads(pickle.dumps(log.assign(z=log["y"] ** 2).sim.fit("y + z ~ load")))
    with pytest.raises(AttributeError, match=r"models\['y'\].lack_of_fit"):
        models.lack_of_fit()
    with pytest.raises(KeyError, match="the responses are"):
        models["wait"]
