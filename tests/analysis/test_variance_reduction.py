"""Control variates, antithetic pairs and importance sampling in ci()."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from benchmarks.processes import lindley
from simaccessor import LayoutError, SimWarning
from tests.helpers import assert_covers, doubts_ignored, hits, log_of, noise, only_row, shuffled

LIMITS = ["estimate", "lower", "upper"]


def controlled(n=12):
    a, b, rest = noise(3, n)
    return pd.DataFrame(
        {"replication": range(n), "y": 5 + 2 * a - b + rest / 3, "a": a, "b": b + 1}
    )


def many(y, **others):
    log = log_of(y, scenario=None, replication=None)
    return log.assign(**{name: np.ravel(values) for name, values in others.items()})


def test_the_textbook_interval_is_that_of_the_regression_at_the_known_means():
    log = controlled()
    fit = sm.OLS(log["y"], sm.add_constant(log[["a", "b"]] - [0, 1])).fit()
    row = only_row(log.sim.ci(controls={"a": 0, "b": 1}, method="t"))
    assert list(row[LIMITS]) == pytest.approx([fit.params["const"], *fit.conf_int().loc["const"]])
    assert (row["response"], row["dof"], row["n"], row["method"]) == ("y", 9, 12, "controls")
    assert row["efficiency"] == pytest.approx((log["y"].sem() / fit.bse["const"]) ** 2)
    assert row["variance_reduction"] == pytest.approx(1 - 1 / row["efficiency"])


def test_the_default_error_is_the_jackknifes_where_that_is_larger():
    log = controlled().assign(y=lambda log: np.exp(log["a"]))
    fits = [np.polyfit(log["a"].drop(i), log["y"].drop(i), 1)[1] for i in log.index]
    row = only_row(log.sim.ci("y", controls={"a": 0}))
    assert row["estimate"] == pytest.approx(np.polyfit(log["a"], log["y"], 1)[1])
    assert row["std_error"] == pytest.approx(np.sqrt(11 * np.var(fits)))


@pytest.mark.parametrize("method", ["auto", "t"])
def test_three_controls_cover_from_ten_replications(method):
    a, b, c, rest = noise(4, 3000, 10)
    with doubts_ignored():
        table = many(a + b + c + rest, a=a, b=b, c=c).sim.ci(
            controls=dict.fromkeys("abc", 0), method=method
        )
    assert_covers(hits(table, 0), 0.95)


def test_a_curved_relation_covers_where_the_textbook_interval_does_not():
    u = np.random.default_rng(0).random((3000, 10))
    log = many(np.exp(u), u=u)
    with doubts_ignored():
        assert_covers(hits(log.sim.ci(controls={"u": 0.5}), np.e - 1), 0.94)
        assert hits(log.sim.ci(controls={"u": 0.5}, method="t"), np.e - 1).mean() < 0.88


def test_controls_in_one_long_run_work_on_its_batches():
    rng = np.random.default_rng(0)
    service, gap = rng.exponential(1, (200, 5000)), rng.exponential(2, (200, 5000))
    log = log_of(lindley(service - gap), scenario=None, time=None)
    log = log.assign(service=service.ravel(), gap=gap.ravel())
    with doubts_ignored():
        table, plain = log.sim.ci(controls={"service": 1, "gap": 2}), log.sim.ci("y")
    assert_covers(hits(table, 1), 0.94)
    assert table["estimate"].std() < 0.8 * plain["estimate"].std()


def test_batch_means_are_the_units_of_a_batched_log():
    a, rest = noise(2, 600)
    batches = pd.DataFrame({"time": range(600), "y": a + rest / 4, "a": a}).sim.batch_means(
        batches=15
    )
    as_replications = pd.DataFrame({"replication": range(15), "y": batches["y"], "a": batches["a"]})
    found, expected = (log.sim.ci(controls={"a": 0}) for log in (batches, as_replications))
    pd.testing.assert_frame_equal(found, expected)


def test_a_known_mean_may_differ_by_scenario():
    log = pd.concat([controlled().assign(scenario=s, mean_a=10.0 * s) for s in (0, 1)])
    table = (
        log.assign(a=log["a"] + log["mean_a"]).drop(columns="b").sim.ci(controls={"a": "mean_a"})
    )
    expected = only_row(controlled().sim.ci("y", controls={"a": 0}))
    assert list(table["response"]) == ["y", "y"]
    assert table[LIMITS].to_numpy() == pytest.approx(np.tile(list(expected[LIMITS]), (2, 1)))


@pytest.mark.parametrize(("scale", "shift"), [(1e-250, 0), (1, 1e9)])
def test_controls_survive_extreme_scales(scale, shift):
    log = controlled()
    moved = log.assign(y=log["y"] * scale + shift, a=log["a"] * scale + shift)
    expected = log.sim.ci("y", controls={"a": 0})["half_width"] * scale
    found = moved.sim.ci("y", controls={"a": shift})["half_width"]
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_a_constant_control_is_left_out():
    log = controlled().assign(c=0.1)
    with pytest.warns(SimWarning, match="control 'c' is constant"):
        row = only_row(log.sim.ci("y", controls={"c": 1}))
    assert list(row[LIMITS]) == pytest.approx(list(only_row(log.sim.ci("y"))[LIMITS]))
    assert row["variance_reduction"] == pytest.approx(0)


def test_a_redundant_control_costs_nothing():
    log = controlled().assign(twice=lambda log: 2 * log["a"])
    with pytest.warns(SimWarning, match="determined by the others"):
        table = log.sim.ci("y", controls={"a": 0, "twice": 0})
    pd.testing.assert_frame_equal(table, log.sim.ci("y", controls={"a": 0}))


def test_a_useless_control_is_reported():
    log = pd.DataFrame({"replication": range(4), "y": [1, 2, 2, 1], "c": [1, 1, -1, -1]})
    with pytest.warns(SimWarning, match="made things worse"):
        assert only_row(log.sim.ci("y", controls={"c": 0}))["variance_reduction"] < 0


def test_a_wrong_known_mean_is_reported():
    with pytest.warns(SimWarning, match="'b' is far from its known mean"):
        controlled(100).sim.ci("y", controls={"b": 0})


def test_a_run_without_its_control_is_left_out():
    log = controlled()
    with pytest.warns(SimWarning, match=r"no value of the control 'a', in 1 run \(replication=0"):
        table = log.assign(a=log["a"][1:]).sim.ci("y", controls={"a": 0})
    pd.testing.assert_frame_equal(table, log[1:].sim.ci("y", controls={"a": 0}))


@pytest.mark.parametrize("n", [1, 2, 3])
def test_too_few_replications_for_the_controls(n):
    log = controlled(n)
    with pytest.warns(SimWarning, match="one more for each control"):
        row = only_row(log.sim.ci("y", controls={"a": 0, "b": 1}))
    assert (row["status"], row["estimate"]) == ("insufficient", pytest.approx(log["y"].mean()))


def test_a_control_that_explains_everything():
    log = controlled().assign(y=lambda log: 3 + log["a"] / 7)
    with pytest.warns(SimWarning, match="no variation is left"):
        row = only_row(log.sim.ci("y", controls={"a": 0}))
    assert (row["estimate"], row["half_width"]) == (pytest.approx(3), 0)


def mirrored(pairs=10, seed=0):
    u = np.random.default_rng(seed).random(pairs)
    u = np.column_stack([u, 1 - u]).ravel()
    return pd.DataFrame({"replication": range(2 * pairs), "y": np.exp(u)})


def on_pairs(values):
    means = np.reshape(np.asarray(values), (-1, 2)).mean(axis=1)
    return pytest.approx([means.mean(), *stats.ttest_1samp(means, 0).confidence_interval()])


@pytest.mark.parametrize(
    "relabelled",
    [
        lambda log: shuffled(log),
        lambda log: log.assign(replication=log["replication"] + 1),
        lambda log: log.assign(replication=log["replication"] * 10),
        lambda log: log.assign(replication="rep" + log["replication"].astype(str)),
        lambda log: log.drop(columns="replication"),
    ],
)
def test_neighbours_are_antithetic_partners(relabelled):
    log = mirrored(30)
    row = only_row(relabelled(log).sim.ci(antithetic=True))
    assert list(row[LIMITS]) == on_pairs(log["y"])
    assert (row["n"], row["method"], row["status"]) == (30, "antithetic", "ok")


def test_pairs_save_the_exact_share_of_the_variance():
    covariance, variance = np.e - (np.e - 1) ** 2, (np.e**2 - 1) / 2 - (np.e - 1) ** 2
    row = only_row(mirrored(5000).sim.ci(antithetic=True))
    assert row["variance_reduction"] == pytest.approx(-covariance / variance, abs=0.002)


def test_a_column_may_name_the_pairs():
    log = mirrored().assign(couple=np.repeat([*"abcdefghij"], 2))
    mixed = shuffled(log).assign(replication=range(20))
    assert list(only_row(mixed.sim.ci(antithetic="couple"))[LIMITS]) == on_pairs(log["y"])
    with pytest.raises(LayoutError, match="each value to two replications"):
        log.assign(couple=np.arange(20) // 4).sim.ci(antithetic="couple")


@pytest.mark.parametrize(("missing", "partner"), [(19, 18), (4, 5)])
def test_an_odd_run_is_left_out_and_shifts_no_pair(missing, partner):
    log = mirrored()
    with pytest.warns(SimWarning, match=rf"replication={partner}\) without an antithetic partner"):
        row = only_row(log.drop(missing).sim.ci(antithetic=True))
    assert list(row[LIMITS]) == on_pairs(log["y"].drop([missing, partner]))


@pytest.mark.parametrize("n", [1, 2])
def test_fewer_than_two_pairs(n):
    with pytest.warns(SimWarning, match="insufficient"):
        assert only_row(mirrored()[:n].sim.ci(antithetic=True))["status"] == "insufficient"


def test_partners_that_agree_make_things_worse():
    log = mirrored().assign(y=np.repeat(noise(10), 2))
    with pytest.warns(SimWarning, match="made things worse.*negatively correlated"):
        assert only_row(log.sim.ci(antithetic=True))["variance_reduction"] == pytest.approx(-1)


def tail(shift, *shape):
    x = noise(*shape, seed=1) + shift
    return x > 5.2, np.exp(shift**2 / 2 - shift * x)


def test_a_normal_tail_near_one_in_ten_million():
    exact, (hit, ratio) = stats.norm.sf(5.2), tail(5.2, 10_000)
    row = only_row(pd.DataFrame({"hit": hit, "ratio": ratio}).sim.ci(weights="ratio"))
    assert row["estimate"] == pytest.approx(np.mean(hit * ratio), rel=1e-12, abs=0)
    assert row["lower"] < exact < row["upper"] < 1.1 * exact
    assert (row["response"], row["method"], row["status"]) == ("hit", "importance", "ok")
    variance = np.exp(5.2**2) * stats.norm.sf(10.4) - exact**2
    assert row["efficiency"] == pytest.approx(exact * (1 - exact) / variance, rel=0.1)


def test_importance_sampling_covers():
    hit, ratio = tail(5.2, 500, 1000)
    table = many(hit, ratio=ratio).sim.ci("y", weights="ratio")
    assert_covers(hits(table, stats.norm.sf(5.2)), 0.95)


def test_a_few_dominant_weights_are_reported():
    hit, ratio = tail(9, 1000)
    with pytest.warns(SimWarning, match="few weights dominate"):
        row = only_row(pd.DataFrame({"hit": hit, "ratio": ratio}).sim.ci(weights="ratio"))
    assert row["status"] == "short"
    assert row["effective_n"] < 10


def test_a_shift_the_wrong_way_makes_things_worse():
    x = noise(20_000) - 1
    log = pd.DataFrame({"hit": x > 1, "ratio": np.exp(x + 0.5)})
    with pytest.warns(SimWarning, match="made things worse"):
        assert only_row(log.sim.ci(weights="ratio"))["efficiency"] < 0.2


@pytest.mark.parametrize("per_run", [True, False])
def test_weights_multiply_each_record(per_run):
    log = log_of(noise(40, 50), replication=None, time=None)
    ratio = np.exp(noise(40, 1 if per_run else 50, seed=1) / 10) * np.ones(50)
    log["ratio"] = ratio.ravel()
    with doubts_ignored():
        row = only_row(log.sim.ci("y", weights="ratio"))
    product = only_row(log.assign(y=log["y"] * log["ratio"]).sim.ci("y"))
    assert list(row[LIMITS]) == pytest.approx(list(product[LIMITS]))
    assert 0.5 < row["efficiency"] < 2


def test_the_techniques_combine():
    x = np.column_stack([noise(200), -noise(200)]).ravel() + 1
    log = pd.DataFrame({"y": x > 1.5, "ratio": np.exp(0.5 - x), "square": (x - 1) ** 2})
    row = only_row(log.sim.ci(weights="ratio", antithetic=True, controls={"square": 1}))
    pairs = log.assign(y=log["y"] * log["ratio"]).groupby(log.index // 2).mean()
    with doubts_ignored():
        expected = only_row(pairs.sim.ci("y", controls={"square": 1}))
    assert list(row[LIMITS]) == pytest.approx(list(expected[LIMITS]))
    assert row["method"] == "importance+antithetic+controls"


@pytest.mark.parametrize(
    "technique", [{"controls": {"c": 1}}, {"antithetic": True}, {"weights": "c"}], ids=str
)
def test_a_padded_cube_gives_the_same_table(technique):
    y = noise(3, 12)
    log = many(y, c=np.exp(y / 9 + noise(3, 12, seed=1) / 20))[:-4]
    with doubts_ignored():
        cube = log.set_index(["scenario", "replication"]).to_xarray().sim.ci("y", **technique)
        table = log.sim.ci("y", **technique)
    for column in (*LIMITS, "n", "variance_reduction"):
        np.testing.assert_allclose(cube[column].sel(response="y"), table[column])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"controls": ["a"]}, "map each control to its known mean"),
        ({"controls": {"aa": 0}}, "no column 'aa' for controls. Did you mean 'a'"),
        ({"controls": {"a": np.nan}}, "must be a finite number"),
        ({"controls": {"a": "b"}}, "must have one value in each scenario"),
        ({"controls": {"y": 0}}, "cannot be both"),
        ({"controls": {"a": 0}, "method": "obm"}, "Leave the method out"),
        ({"weights": "a"}, "blank or negative"),
        ({"weights": np.ones(12)}, "takes the name of one of the log's columns"),
        ({"antithetic": "pair"}, "no column 'pair' for antithetic"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        controlled().sim.ci("y", **arguments)


def test_weights_that_cannot_be_likelihood_ratios_are_doubted():
    log = pd.DataFrame({"replication": range(20), "y": noise(20) + 5, "served": range(60, 80)})
    with pytest.warns(SimWarning, match="weights average well above 1"):
        row = only_row(log.sim.ci("y", weights="served"))
    assert row["estimate"] == pytest.approx((log["y"] * log["served"]).mean())


@pytest.mark.parametrize("seed", range(6))
def test_the_efficiency_of_weights_holds_where_the_mean_dwarfs_the_spread(seed):
    shift, mean = 0.1, 100
    z = np.random.default_rng(seed).normal(shift, 1, 20_000)
    ratio = np.exp(shift**2 / 2 - shift * z)
    log = pd.DataFrame({"replication": range(len(z)), "y": mean + z, "w": ratio})
    with pytest.warns(SimWarning, match="made things worse"):
        row = only_row(log.sim.ci("y", weights="w"))
    weighted_variance = np.exp(shift**2) * ((mean - shift) ** 2 + 1) - mean**2
    assert row["efficiency"] == pytest.approx(1 / weighted_variance, rel=0.15)


def test_the_efficiency_of_weights_holds_where_the_draws_skip_the_zeros():
    # U on (0, 1), drawn from (0.5, 1) alone: E[U; U > 0.5] = 3/8 and E[U²; U > 0.5] = 7/24.
    u = np.random.default_rng(1).uniform(0.5, 1, 4000)
    row = only_row(
        pd.DataFrame({"replication": range(len(u)), "y": u, "w": 0.5}).sim.ci("y", weights="w")
    )
    assert row["efficiency"] == pytest.approx((7 / 24 - 9 / 64) * 192, rel=0.05)
