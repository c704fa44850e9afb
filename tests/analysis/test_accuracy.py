"""NIST's Statistical Reference Datasets for linear regression."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from statsmodels.datasets import longley

from tests.helpers import case, noise


def polynomial(degree):
    return "y ~ " + " + ".join(f"I(x**{power})" for power in range(1, degree + 1))


def exact_least_squares(design, response):
    """The normal equations, solved in rational arithmetic."""
    rows = np.array([[Fraction(v) for v in row] for row in np.column_stack([design, response])])
    system = rows[:, :-1].T @ rows
    for pivot in range(len(system)):
        system[pivot] /= system[pivot, pivot]
        for row in set(range(len(system))) - {pivot}:
            system[row] -= system[row, pivot] * system[pivot]
    return system[:, -1].astype(float)


def test_norris():
    norris = case("nist_norris")
    log = pd.DataFrame({"x": np.ravel(norris["inputs"]["x"]), "y": norris["inputs"]["y"]})
    model, published = log.sim.fit("y ~ x"), norris["published"]
    found = [*model.params, *model.bse, model.residual_sd, model.rsquared]
    expected = [*published["coef"], *published["se"], published["residual_sd"], published["r2"]]
    np.testing.assert_allclose(found, np.array(expected, dtype=float), rtol=1e-9)


def test_longley():
    log = longley.load_pandas().data
    model = log.sim.fit("TOTEMP ~ GNPDEFL + GNP + UNEMP + ARMED + POP + YEAR")
    certified = [-3482258.63459582, 15.0618722713733, 890420.383607373, 84.9149257747669]
    np.testing.assert_allclose([*model.params[:2], *model.bse[:2]], certified, rtol=1e-11)


@pytest.mark.parametrize("base", [1, 0.1])
def test_wampler_1_and_2(base):
    x, certified = np.arange(21), base ** np.arange(6)
    log = pd.DataFrame({"x": x, "y": np.polyval(certified[::-1], x)})
    np.testing.assert_allclose(log.sim.fit(polynomial(5)).params, certified, rtol=1e-11)


@pytest.mark.parametrize(
    ("x", "degree", "sd"),
    [(np.arange(21.0), 5, 2e7), (np.linspace(-8.8, -3.1, 82), 10, 3e-3)],
    ids=["as Wampler 5", "as Filip"],
)
def test_ill_conditioned_polynomials_are_solved_exactly(x, degree, sd):
    y = np.arctan(x + 6) + sd * noise(len(x))
    model = pd.DataFrame({"x": x, "y": y}).sim.fit(polynomial(degree))
    design = np.column_stack([x**power for power in range(degree + 1)])
    np.testing.assert_allclose(model.params, exact_least_squares(design, y), rtol=1e-12)


@pytest.mark.parametrize("cov", ["iid", "diagonal", "full"])
@pytest.mark.parametrize("scale", [1e-250, 1e250])
def test_the_response_may_have_any_scale(cov, scale):
    log = pd.DataFrame({"x": np.repeat([1, 2, 4], 8), "rep": np.tile(range(8), 3), "y": noise(24)})
    log["y"] += 3 * log["x"]
    plain = log.sim.fit("y ~ x", cov=cov).conf_int()
    scaled = log.assign(y=log["y"] * scale).sim.fit("y ~ x", cov=cov).conf_int()
    np.testing.assert_allclose(scaled / scale, plain, rtol=1e-9)
