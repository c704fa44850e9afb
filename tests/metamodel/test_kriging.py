"""Kriging, optima and Sobol indices, against exact results and seeded coverage."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import simaccessor
from benchmarks import kriging as problems
from simaccessor import SimWarning, design
from simaccessor._kriging.process import Data, Posterior
from tests.helpers import doubts_ignored, log_of, noise, with_kinds

RANGES = {"load": (0.0, 1.0), "servers": (1, 6), "policy": ["a", "b"]}
FORMULA = "cost ~ load + servers + C(policy)"


def truth(load, servers, policy):
    return 8 * (load - 0.4) ** 2 + (servers - 3.7) ** 2 / 4 + 1.0 * (policy == "a")


def model(rng, load, servers, policy):
    return {"cost": truth(load, servers, policy) + rng.normal(0, 0.2)}


@pytest.fixture(scope="module")
def log():
    points = design.latin_hypercube(RANGES, 30, seed=0)
    return simaccessor.run(model, points, replications=[3, 6] * 15, crn=False, seed=0)


@pytest.fixture(scope="module")
def fitted(log):
    return log.sim.kriging(FORMULA)


@pytest.fixture
def posterior():
    points = np.random.default_rng(0).random((12, 2))
    data = Data(points, np.arange(2), noise(12), np.linspace(0.1, 0.4, 12), True, np.ones(12))
    return Posterior(data, np.array([-1.0, -0.3, 0.4, -2.0]))


def test_predictions_solve_the_universal_kriging_equations(posterior):
    data, new = posterior.data, np.array([[0.3, 0.6], [1.2, 0.1]])

    def kernel(a, b):
        r = 5**0.5 * np.linalg.norm((a[:, None] - b) / np.exp([-1.0, -0.3]), axis=2)
        return np.exp(0.4 - r) * (1 + r + r**2 / 3)

    trend, own = np.c_[np.ones(12), data.points], np.diag(data.noise + np.exp(-2))
    system = np.block(
        [[kernel(data.points, data.points) + own, trend], [trend.T, np.zeros((3, 3))]]
    )
    right = np.r_[kernel(data.points, new), np.c_[np.ones(2), new].T]
    weights = np.linalg.solve(system, right)
    means, variances = data.values @ weights[:12], np.exp(0.4) - (weights * right).sum(axis=0)
    assert_allclose(posterior.means(new), means, rtol=1e-6)
    assert_allclose(posterior.variances(new), variances, rtol=1e-6)
    rng = np.random.default_rng(0)
    drawn = np.hstack([posterior.surfaces(new, 100, rng) for _ in range(40)])
    assert_allclose(drawn.mean(axis=1), means, atol=0.08)
    assert_allclose(drawn.var(axis=1), variances, rtol=0.1)


def test_the_gradient_and_the_left_out_errors(posterior):
    data, at = posterior.data, posterior.parameters
    slopes = optimize.approx_fprime(at, lambda each: Posterior(data, each).energy)
    assert_allclose(posterior.gradient(), slopes, atol=1e-4)
    richer, at_all = replace(data, has_main_effects=True), np.linspace(-1, 0, 7)
    slopes = optimize.approx_fprime(at_all, lambda each: Posterior(richer, each).energy)
    assert_allclose(Posterior(richer, at_all).gradient(), slopes, atol=1e-4)
    rest = Data(data.points[1:], data.owners, data.values[1:], data.noise[1:], True, np.ones(11))
    error = data.values[0] - Posterior(rest, at).means(data.points[:1])[0]
    assert posterior.left_out()[0][0] == pytest.approx(error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most"), [("M/M/1", 0.4), ("M/M/1, common numbers", 0.4), ("three policies†", 0.3)]
)
def test_coverage(name, most):
    with doubts_ignored():
        error, coverage = problems.accuracy([problems.ours], 10, name)["ours"].split(" ")[:3:2]
    assert float(error) < most
    assert float(coverage) > 0.88


@pytest.mark.parametrize("unit", [1e-9, 1, 1e12])
def test_a_deterministic_model_is_interpolated(unit):
    log = pd.DataFrame({"x": np.linspace(0, 6, 15)}).eval("y = sin(x)") * unit
    fitted, between = log.sim.kriging("y ~ x"), np.linspace(0.2, 5.8, 30)
    assert_allclose(fitted.predict(log) / unit, log["y"] / unit, atol=1e-4)
    assert_allclose(fitted.predict({"x": between * unit}) / unit, np.sin(between), atol=0.01)


def test_single_noisy_runs_are_smoothed():
    x = np.linspace(0, 6, 60)
    log = pd.DataFrame({"x": x, "y": np.sin(x) + 0.3 * noise(60)})
    assert np.std(log.sim.kriging("y ~ x").predict(log) - np.sin(x)) < 0.15


def test_one_long_run_for_each_scenario():
    x = np.linspace(0, 3, 8)
    log = log_of(np.sin(x)[:, None] + noise(8, 400), x=x, time=None).sim.layout(scenario="x")
    table = log.sim.kriging("y ~ x").predict_ci({"x": x})
    assert table["std_error"].between(0.02, 0.06).all()
    assert (abs(table["estimate"] - np.sin(x)) < 3 * table["std_error"]).all()


@pytest.mark.parametrize("kind", ["kriging", "fit"])
def test_the_optimum_keeps_whole_factors_whole(log, fitted, kind):
    squares = " + I(load**2) + I(servers**2)"
    each = fitted if kind == "kriging" else log.sim.fit(FORMULA + squares)
    best = each.optimum(minimize=True)
    assert best.point.to_dict() == {
        "load": pytest.approx(0.4, abs=0.05),
        "servers": 4,
        "policy": "b",
    }
    assert best.lower < truth(**best.point) < best.upper
    worst = each.optimum(minimize=False, at={"policy": "b"}).point
    assert worst.tolist() == [pytest.approx(log["load"].max()), 1, "b"]


def test_suggestions_fill_the_gap_and_extend_the_log(log, fitted):
    x = np.r_[np.linspace(0, 2, 8), np.linspace(5, 7, 8)]
    gapped = pd.DataFrame({"x": x, "y": np.sin(2 * x)}).sim.kriging("y ~ x")
    assert gapped.suggest(2)["x"].between(2, 5).all()
    more = simaccessor.run(model, fitted.suggest(3), replications=2, extend=log)
    assert len(more) == len(log) + 6


def test_checks_pass_the_truth_and_reject_a_shift(fitted):
    new = simaccessor.run(model, design.latin_hypercube(RANGES, 6, seed=5), replications=8, seed=9)
    assert not fitted.cross_validate()["rejected"].any()
    assert not fitted.validate(new)["rejected"].any()
    assert fitted.validate(new.assign(cost=new["cost"] + 3))["rejected"].all()


def test_it_prints_and_pickles(log, fitted):
    assert "135 runs in 30 scenarios" in repr(fitted)
    again = pickle.loads(pickle.dumps(fitted))
    assert again.predict_ci(log[:3]).equals(fitted.predict_ci(log[:3]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda log: log[:12].sim.kriging("cost ~ load + servers"), "at least 4 scenarios"),
        (lambda log: log.assign(k=1).sim.kriging("cost ~ load + k"), "'k' has one value"),
        (lambda log: log.sim.kriging("cost ~ load * servers"), "For 'load:servers'"),
        (lambda log: log.eval("cost = -cost").sim.kriging(FORMULA, scale="log"), "positive means"),
        (
            lambda _: pd.DataFrame({"x": noise(2001), "y": noise(2001, seed=1)}).sim.kriging(
                "y ~ x"
            ),
            "up to 2,000",
        ),
    ],
)
def test_errors(log, call, message):
    with pytest.raises(ValueError, match=message):
        call(log)


def test_doubts(log, fitted):
    with pytest.raises(ValueError, match="'policy' was never 'c'"):
        fitted.predict({"load": 0.5, "servers": 2, "policy": "c"})
    with pytest.warns(SimWarning, match="extrapolates"):
        fitted.predict({"load": 2, "servers": 2, "policy": "a"})
    assert "omitted_factor" in with_kinds(lambda: log.sim.kriging("cost ~ load + policy"))[1]
    calm = log.assign(cost=log["cost"].mask(log["load"] == log["load"][0], 1.0))
    assert "borrowed_variance" in with_kinds(lambda: calm.sim.kriging(FORMULA))[1]


def test_the_indices_of_a_product_are_exact():
    log = design.factorial({"a": (0.0, 1.0), "b": (0.0, 1.0), "inert": (0.0, 1.0)}, levels=3)
    log = log.merge(pd.DataFrame({"replication": range(20)}), how="cross")
    log["y"] = log["a"] * log["b"] + 0.05 * noise(len(log))
    log = log.sim.layout(scenario=["a", "b", "inert"])
    for table in (log.sim.sensitivity(), log.sim.fit("y ~ a * b + inert").sensitivity()):
        assert_allclose(table["estimate"], np.array([3, 4, 3, 4, 0, 0]) / 7, atol=0.06)
        assert table["noise_share"][0] == pytest.approx(0.0025 / (0.0025 + 7 / 144), rel=0.25)
        assert set(table["status"]) == {"ok"}


@pytest.mark.slow
def test_ishigami_under_noise():
    assert_allclose(problems.ishigami_indices(0)[0], problems.ISHIGAMI, atol=0.1)


def test_indices_are_doubted_on_a_poor_surface_or_design():
    a = np.linspace(0, 1, 30)
    log = pd.DataFrame({"a": a, "b": a + 0.1 * noise(30), "y": np.sin(12 * a)})
    table, kinds = with_kinds(log.sim.fit("y ~ a + b").sensitivity)
    assert kinds == {"correlated_factors", "insufficient"}
    assert set(table["status"]) == {"insufficient"}


def test_plots(log, fitted):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    titles = [axes.get_title("left") for axes in fitted.plot.contour()]
    assert titles == ["Kriging at policy=a", "Uncertainty at policy=a"]
    assert fitted.plot.contour(at={"servers": 2}).get_xlabel() == "load"
    assert fitted.plot.cross_validate().get_ylabel() == "cost, observed"
    labels = fitted.sensitivity().sim.plot.sensitivity().get_yticklabels()
    assert len(labels) == 6
    x = np.linspace(-1.5, 3.4, 12)
    cubic = pd.DataFrame({"x": x, "y": x**3 - 3 * x**2 + 0.01 * noise(12)}).sim.fit(
        "y ~ x + I(x**2) + I(x**3)"
    )
    texts = [each.get_text() for each in cubic.plot.contour().get_legend().get_texts()]
    assert "local maximum" in texts or "local minimum" in texts
    pyplot.close("all")
