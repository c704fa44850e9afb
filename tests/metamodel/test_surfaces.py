"""Effects, steepest ascent and stationary points."""

import numpy as np
import pandas as pd
import pytest

from simaccessor import SimWarning
from tests.helpers import log_of, noise

SECOND_ORDER = "y ~ x1 * x2 + I(x1**2) + I(x2**2)"
CORNERS = [[-1, -1], [-1, 1], [1, -1], [1, 1]]


def star(reach):
    return [[reach, 0], [-reach, 0], [0, reach], [0, -reach]]


def frame(points, y):
    return pd.DataFrame(points, columns=["x1", "x2"], dtype=float).assign(y=y)


@pytest.fixture
def chemical_reaction():
    """Myers, Montgomery and Anderson-Cook (2009), table 7.6; answers from Lenth (2009)."""
    y = [80.5, 81.5, 82, 83.5, 83.9, 84.3, 84, 79.7, 79.8, 79.5, 78.4, 75.6, 78.5, 77]
    return frame(CORNERS + [[0, 0]] * 6 + star(1.414), y).assign(block=[0] * 7 + [1] * 7)


def surface(function, sd=0.001):
    """A 3 × 3 design on 10 to 30 and 0.1 to 0.5."""
    log = log_of(sd * noise(3, 3, 4), x1=[10, 20, 30], x2=[0.1, 0.3, 0.5], replication=None)
    return log.assign(y=log["y"] + function(log["x1"], log["x2"]))


def test_the_first_order_chemical_reaction(chemical_reaction):
    model = chemical_reaction[:7].sim.fit("y ~ x1 + x2")
    test = model.lack_of_fit()
    with pytest.warns(SimWarning, match="may be noise"):
        direction = model.steepest_ascent().direction
    found = [*model.params, *model.bse, *direction, test.pvalue]
    expected = [82.81429, 0.875, 0.625, 0.54719, 0.72386, 0.72386, 0.8137335, 0.5812382, 0.01034]
    assert found == pytest.approx(expected, abs=5e-6)
    found = [model.rsquared, test.ss_lack_of_fit, test.ss_pure_error, test.statistic]
    assert found == pytest.approx([0.3555, 8.2969, 0.0867, 95.7335], abs=5e-5)


@pytest.mark.parametrize("block", ["block", "C(block)"])
def test_the_second_order_chemical_reaction(chemical_reaction, block):
    model = chemical_reaction.sim.fit(f"y ~ {block} + x1 * x2 + I(x1**2) + I(x2**2)")
    params = [84.095427, -4.45753, 0.932541, 0.577712, 0.125, -1.308555, -0.933442]
    errors = [0.079631, 0.087226, 0.057699, 0.057699, 0.081592, 0.060064, 0.060064]
    assert [*model.params, *model.bse] == pytest.approx(params + errors, abs=5e-7)
    test, found = model.lack_of_fit(), model.stationary_point()
    assert [model.rsquared, test.statistic, test.pvalue] == pytest.approx(
        [0.9981, 0.5307, 0.6851], abs=5e-5
    )
    assert [*found.point, *found.eigenvalues] == pytest.approx(
        [0.3722954, 0.3343802, -0.9233027, -1.3186949], abs=5e-8
    )
    assert (found.kind, found.inside, found.held) == ("maximum", True, {"block": 0})


def test_montgomerys_central_composite_design():
    """Montgomery, Design and Analysis of Experiments, example 11.2."""
    y = [76.5, 77, 78, 79.5, 79.9, 80.3, 80, 79.7, 79.8, 78.4, 75.6, 78.5, 77]
    model = frame(CORNERS + [[0, 0]] * 5 + star(np.sqrt(2)), y).sim.fit(SECOND_ORDER)
    test, found = model.lack_of_fit(), model.stationary_point()
    assert [*model.params, *found.point] == pytest.approx(
        [79.94, 0.995, 0.515, 0.25, -1.376, -1.001, 0.389, 0.306], abs=5e-4
    )
    assert [test.ss_lack_of_fit, test.ss_pure_error, *found.eigenvalues] == pytest.approx(
        [0.2833, 0.212, -0.9634, -1.4141], abs=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "formula",
    [
        SECOND_ORDER,
        "y ~ center(x1) * standardize(x2) + np.square(x1) + I(x2 * x2)",
        "y ~ np.column_stack([x1, x1**2, x2, x2**2]) + x1:x2",
    ],
)
def test_the_surface_is_in_the_users_units_however_it_is_spelt(formula):
    model = surface(lambda x1, x2: 7 + (x1 - 24) ** 2 / 100 + 30 * (x2 - 0.2) ** 2, 1e-9).sim.fit(
        formula
    )
    found = model.stationary_point()
    assert [*found.point, *found.eigenvalues, found.estimate] == pytest.approx(
        [24, 0.2, 30, 0.01, 7]
    )
    assert found.kind == "minimum"
    gradient = np.array([-0.08, 6])
    assert model.steepest_ascent().direction.tolist() == pytest.approx(
        gradient / np.hypot(*gradient)
    )
    effects = model.effects().set_index("effect")["estimate"]
    assert effects[:4].to_dict() == pytest.approx({"x2": 1.2, "x2²": 1.2, "x1²": 1, "x1": -0.8})


def test_a_surface_that_is_no_polynomial():
    model = surface(lambda x1, x2: 10 * (x1 / 17 - np.log(x1)) + 1 / x2 + 16 * x2, 1e-9).sim.fit(
        "y ~ x1 + log(x1) + I(1 / x2) + x2"
    )
    assert model.stationary_point().point.tolist() == pytest.approx([17, 0.25], rel=1e-5)
    assert model.stationary_point(at={"x2": 0.3}).point.to_dict() == pytest.approx(
        {"x1": 17}, rel=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "kind", "message"),
    [
        (lambda x1, x2: (x1 - 20) * (x2 - 0.3), "saddle", "saddle"),
        (lambda x1, x2: -((x1 - 50 * x2 - 5) ** 2), "ridge", "ridge"),
        (lambda x1, x2: x2 - (x1 - 20) ** 2, "ridge", "ridge"),
        (lambda x1, x2: -((x1 - 40) ** 2) - 2000 * (x2 - 0.3) ** 2, "maximum", "outside"),
    ],
)
def test_what_is_no_optimum_in_the_region_gets_a_warning(function, kind, message):
    with pytest.warns(SimWarning, match=message):
        found = surface(function).sim.fit(SECOND_ORDER).stationary_point()
    assert (found.kind, found.inside) == (kind, message != "outside")


def test_a_plane_has_a_path_and_no_stationary_point():
    model = surface(lambda x1, x2: 3 * x1 + 4 * x2, 1e-9).sim.fit("y ~ x1 + x2")
    path = model.steepest_descent().path([0, 0.1, 10])
    np.testing.assert_allclose(
        path[["x1", "x2", "estimate"]], [[20, 0.3, 61.2], [19.94, 0.22, 60.7], [14, -7.7, 11.2]]
    )
    assert path["inside"].tolist() == [True, True, False]
    coded = model.steepest_ascent(coded=True).direction
    assert coded["x1"] / coded["x2"] == pytest.approx(3 * 10**2 / (4 * 0.2**2))
    with pytest.raises(ValueError, match="is a plane"):
        model.stationary_point()


def test_a_direction_that_is_noise_gets_a_warning():
    with pytest.warns(SimWarning, match="may be noise"):
        surface(lambda x1, x2: 0).sim.fit("y ~ x1 + x2").steepest_ascent()


def test_effects_equal_a_fit_on_the_coded_factors():
    log = log_of(noise(2, 2, 2, 5), x1=[10, 30], x2=[0.1, 0.5], kind=["a", "b"], replication=None)
    coded = log.assign(
        x1=(log["x1"] - 20) / 10,
        x2=(log["x2"] - 0.3) / 0.2,
        kind=np.where(log["kind"] == "b", 1, -1),
    )
    expected = (
        coded.sim.fit("y ~ x1 * x2 + kind").table().set_index("term").rename({"kind": "kind[b]"})
    )
    found = log.sim.fit("y ~ x1 * x2 + kind").effects().set_index("effect")
    assert found["estimate"].abs().is_monotonic_decreasing
    assert len(found) == 4
    np.testing.assert_allclose(found, expected.loc[found.index, found.columns])


def test_predict_warns_when_it_extrapolates():
    model = surface(lambda x1, x2: x1).sim.fit("y ~ x1 + x2")
    with pytest.warns(SimWarning, match=r"extrapolates at 1 point.*x1 10 to 30\. "):
        assert model.predict({"x1": [30, 31], "x2": 0.1}).round().tolist() == [30, 31]


def test_rounding_is_not_taken_for_curvature():
    points = np.array(CORNERS + star(1.414) + [[0, 0]])
    model = frame(points, 5 + points @ [0.3, 0.7]).sim.fit(SECOND_ORDER)
    with pytest.raises(ValueError, match="is a plane"):
        model.stationary_point()


def test_a_factor_held_beyond_its_range_gets_a_warning():
    model = surface(lambda x1, x2: x1 + x2).sim.fit("y ~ x1 + x2")
    with pytest.warns(SimWarning, match="tried x1 10 to 30"):
        model.steepest_ascent(at={"x1": 100})
    with pytest.raises(ValueError, match="must map factors to values"):
        model.steepest_ascent(at="x1")


@pytest.mark.parametrize("distances", ["far", [], [1, np.nan], None])
def test_a_path_needs_numbers(distances):
    ascent = surface(lambda x1, x2: x1 + x2).sim.fit("y ~ x1 + x2").steepest_ascent()
    with pytest.raises(ValueError, match="must be finite numbers"):
        ascent.path(distances)
