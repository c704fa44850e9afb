"""Screening, on models whose effects are known."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest

from simaccessor import RunError, SimWarning, screen
from tests.helpers import assert_covers
from tests.models import Counted

METHODS = ["bifurcation", "groups", "random"]


def factors(count):
    return {f"x{i}": (-1, 1) for i in range(count)}


def linear(rng, *, rises, noise=0.0, products=(), **x):
    main = sum(rise / 2 * x[f"x{i}"] for i, rise in rises.items())
    joint = sum(size * x[f"x{i}"] * x[f"x{j}"] for i, j, size in products)
    return {"y": 100 + main + joint + noise * rng.normal()}


def screened(count, rises, noise=0.0, products=(), **options):
    model = partial(linear, rises=rises, noise=noise, products=products)
    return screen(model, factors(count), "y", **{"delta": 1, "seed": 1, "crn": False} | options)


def important(table):
    return np.flatnonzero(table["important"]).tolist()


@pytest.mark.slow
def test_three_among_256_in_few_settings():
    found = []
    for trial in range(20):
        chosen = sorted(np.random.default_rng(trial).choice(256, 3, replace=False).tolist())
        model, seen = partial(linear, rises=dict.fromkeys(chosen, 2), noise=0.5), []

        def watched(rng, model=model, seen=seen, **x):
            seen.append(tuple(x.values()))
            return model(rng, **x)

        table = screen(watched, factors(256), "y", delta=1, seed=trial, crn=False)
        assert table.attrs == {"settings": len(set(seen)), "calls": len(seen)}
        found.append(important(table) == chosen and len(set(seen)) <= 64)
    assert sum(found) >= 19


@pytest.mark.parametrize("method", METHODS)
def test_interactions_cancel_and_the_threshold_is_delta(method):
    rises = {3: 5.0, 17: 1.0, 40: 0.9, 49: 2.5}
    table = screened(50, rises, products=[(3, 30, 4), (17, 18, -6), (0, 49, -3)], method=method)
    assert table["factor"].tolist() == list(factors(50))
    assert important(table) == [3, 17, 49]
    assert table["estimate"][[3, 17, 49]].tolist() == pytest.approx([5, 1, 2.5])
    truth = pd.Series(rises).reindex(range(50), fill_value=0)
    assert truth.between(table["lower"] - 1e-9, table["upper"] + 1e-9).all()
    assert set(table["status"]) == {"ok"}


def test_without_mirrors_settings_halve_and_an_interaction_hides_a_factor():
    plain, mirrored = (screened(64, {5: 2}, mirror=m) for m in (False, True))
    assert (plain.attrs["settings"], mirrored.attrs["settings"]) == (2 + 6, 2 + 12)
    assert important(screened(64, {5: 2}, products=[(5, 60, 1)], mirror=False)) == [60]


@pytest.mark.parametrize("method", METHODS)
def test_noise_is_met_with_replications(method):
    table = screened(60, {7: 2, 31: 3}, noise=1.5, method=method)
    assert important(table) == [7, 31]
    assert (table["lower"][[7, 31]] < [2, 3]).all()
    assert (table["upper"][[7, 31]] > [2, 3]).all()


@pytest.mark.slow
@pytest.mark.parametrize(("rise", "is_important"), [(1.0, True), (0.5, False)])
def test_the_level_holds_at_the_edges(rise, is_important):
    verdicts = [screened(1, {0: rise}, 0.3, seed=seed)["important"][0] for seed in range(100)]
    assert_covers(np.equal(verdicts, is_important), 0.95)


def test_common_random_numbers_cancel_the_noise():
    assert set(screened(32, {9: 2}, noise=50, crn=True)["n"]) == {5}


def test_nothing_or_everything_may_matter():
    assert screened(100, {}).attrs["settings"] == 2
    for method in METHODS:
        assert important(screened(100, {}, method=method)) == []
        assert screened(21, dict.fromkeys(range(21), 2), method=method)["important"].all()


def test_a_random_design_finds_a_few_without_bifurcating():
    table = screened(256, {3: 2, 100: 4, 200: 3}, method="random")
    assert important(table) == [3, 100, 200]
    assert set(table["group_size"]) == {1, 253}


def test_two_stages_use_the_given_groups():
    table = screened(40, {12: 2}, method="groups", group_size=10)
    assert table["group_size"].tolist() == [10] * 10 + [1] * 10 + [10] * 20


def test_values_may_fall_be_qualitative_or_be_fixed():
    def model(rng, servers, rule, colour, days):
        wait = 12 / servers + 3 * (rule == "lifo") + rng.normal(0, 0.1, days)
        return pd.DataFrame({"wait": wait})

    levels = {"servers": (4, 2), "rule": ["fifo", "lifo"], "colour": [None, "red"], "days": [5]}
    with ThreadPoolExecutor(3) as threads:
        table = screen(model, levels, "wait", delta=1, seed=1, executor=threads)
    assert table["estimate"].tolist() == pytest.approx([3, 3, 0])
    assert table.equals(screen(model, levels, "wait", delta=1, seed=1))


@pytest.mark.parametrize("method", METHODS)
def test_wrong_and_unknown_signs(method):
    with pytest.warns(SimWarning, match="falls .* of 'x4'"):
        table = screened(16, {4: -3}, method=method)
    assert table["status"][4] == "reversed"
    table = screened(16, {4: -3, 5: 3}, method=method, unknown_signs="x4")
    assert table.query("important")["estimate"].tolist() == pytest.approx([-3, 3])


def test_the_end_of_the_budget_is_reported():
    with pytest.warns(SimWarning, match="budget of 8 replications ran out"):
        table = screened(8, {2: 2}, noise=20, max_replications=8)
    assert set(table["status"]) == {"undecided"}


def test_ctrl_c_keeps_what_is_cleared():
    model = Counted(partial(linear, rises={0: 2}), at=35)
    with pytest.warns(SimWarning, match="Interrupted"):
        table = screen(model, factors(16), "y", delta=1)
    assert important(table) == [0, 1, 2, 3]
    assert table["status"].tolist() == ["undecided"] * 4 + ["ok"] * 12


def test_a_setting_that_always_fails_stops_the_search():
    with pytest.raises(RunError, match="Screening needs this setting") as caught:
        screen(lambda rng, **x: {"y": 1 / (x["x0"] + 1)}, factors(4), "y", delta=1)
    assert len(caught.value.log) == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"delta": 0}, "delta=0"),
        ({"factors": {"x0": (1, 1)}}, "is empty"),
        ({"factors": {"x0": (1, 2, 3)}}, "two values"),
        ({"response": "z"}, "no 'z', only 'y'"),
        ({"response": ["y", "z"]}, "one response"),
        ({"method": "morris"}, "'bifurcation'"),
        ({"group_size": 2}, "method='groups'"),
        ({"method": "random", "mirror": False}, "always mirrors"),
        ({"unknown_signs": ["q"]}, "names 'q'"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, message):
    usual = {"model": partial(linear, rises={}), "factors": factors(2), "response": "y", "delta": 1}
    with pytest.raises(ValueError, match=message):
        screen(**usual | arguments)


def test_a_blank_response_is_not_blamed_on_the_budget():
    def model(rng, **x):
        return {"y": np.nan if x["x0"] > 0 else rng.normal()}

    with pytest.warns(SimWarning, match="4 factors .* could not be tested") as caught:
        table = screen(model, factors(4), "y", delta=1, seed=1, max_replications=10)
    assert "budget" not in str(caught[0].message)
    assert table["important"].all()
