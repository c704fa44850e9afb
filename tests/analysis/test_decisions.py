"""compare() and best(), against published answers, SciPy and seeded coverage."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks import decisions
from benchmarks.processes import ar1
from simaccessor import LayoutError, SimWarning
from simaccessor._stats.selection import dunnett, rinott
from tests.helpers import assert_covers, log_of, noise, only_row, shuffled

# Law, Simulation Modeling and Analysis, 5th ed., Tables 10.5 to 10.7.
COSTS = np.array(
    [
        [126.97, 124.31, 126.68, 122.66, 127.23],
        [118.21, 120.22, 122.45, 122.68, 119.40],
        [120.77, 129.32, 120.61, 123.65, 127.34],
        [131.64, 137.07, 129.91, 129.97, 131.08],
        [141.09, 143.86, 144.30, 141.72, 142.61],
    ]
)
LAW = log_of(COSTS, scenario=range(1, 6), replication=None)
LIMITS = ["lower", "upper"]


def replicated(values, **roles):
    return log_of(values, scenario=None, replication=None).sim.layout(**roles)


def uneven(*labels, seed=0):
    """A scenario for each collection of labels. Equal labels share most of their noise."""
    values = 3 * noise(100, seed=seed + 99) + noise(len(labels), 100, seed=seed)
    log = replicated(values)
    is_kept = [r in labels[s] for s, r in zip(log["scenario"], log["replication"], strict=True)]
    return log[is_kept], values


@pytest.mark.parametrize(
    ("crn", "published"),
    [
        (None, [[-10.44, 0.48], [-8.80, 6.34], [0.27, 12.46], [13.48, 20.81]]),
        (False, [[-8.52, -1.44], [-7.44, 4.97], [1.82, 10.91], [14.07, 20.22]]),
    ],
)
def test_laws_comparisons_with_a_standard(crn, published):
    table = LAW.sim.layout(crn=crn).sim.compare("y", against=1, level=0.9)
    np.testing.assert_allclose(table[LIMITS], published, atol=0.005)
    assert list(zip(table["first"], table["second"], strict=True)) == [(n, 1) for n in (2, 3, 4, 5)]
    assert list(table["significant"]) == [lower * upper > 0 for lower, upper in published]


def test_laws_comparisons_of_all_pairs():
    table = LAW.sim.compare("y", level=0.9)
    published = [7.18, 9.99, 8.01, 4.83, 9.58, 8.38, 3.80, 5.66, 7.73, 5.85]
    np.testing.assert_allclose(table["half_width"], published, atol=0.025)
    pairs = list(zip(table["second"], table["first"], strict=True))
    assert pairs == list(itertools.combinations(range(1, 6), 2))


@pytest.mark.parametrize("crn", [True, False])
def test_single_comparisons_are_scipys(crn):
    table = shuffled(LAW).sim.layout(crn=crn).sim.compare(simultaneous=False)
    for row in table.itertuples():
        first, second = COSTS[row.first - 1], COSTS[row.second - 1]
        if crn:
            test, apart = stats.ttest_rel(first, second), first.var() + second.var()
            assert row.correlation == pytest.approx(np.corrcoef(first, second)[0, 1])
            assert row.variance_reduction == pytest.approx(1 - np.var(first - second) / apart)
        else:
            test = stats.ttest_ind(first, second, equal_var=False)
        assert (row.lower, row.upper) == pytest.approx(test.confidence_interval())
        assert row.method == ("paired" if crn else "welch")


def test_replications_without_a_partner_are_left_out_and_counted():
    log, values = uneven(range(10), range(2, 11))
    with pytest.warns(SimWarning, match=r"without a partner were left out of 1 difference \(1 − 0"):
        row = only_row(log.sim.compare())
    expected = stats.ttest_rel(values[1, 2:10], values[0, 2:10]).confidence_interval()
    assert list(row[LIMITS]) == pytest.approx(list(expected))
    assert (row["n"], row["left_out"]) == (8, 3)
    assert row["correlation"] == pytest.approx(np.corrcoef(values[:, 2:10])[0, 1])


def test_most_replications_are_left_out_only_under_declared_common_numbers():
    log = uneven(range(5), range(50))[0]
    with pytest.warns(SimWarning, match="Too few replications have a partner"):
        assert list(only_row(log.sim.compare())[["method", "n"]]) == ["welch", 55]
    with pytest.warns(SimWarning, match="left out"):
        assert list(only_row(log.sim.layout(crn=True).sim.compare())[["method", "n"]]) == [
            "paired",
            5,
        ]


def test_labels_that_never_match():
    log = uneven(range(5), range(5, 10))[0]
    assert only_row(log.sim.compare())["method"] == "welch"
    with pytest.warns(SimWarning, match="declares crn=True"):
        log.sim.layout(crn=True).sim.compare()


def test_rows_without_labels_pair_by_position_only_under_common_numbers():
    rows = LAW.drop(columns="replication")
    assert set(rows.sim.compare()["method"]) == {"welch"}
    pd.testing.assert_frame_equal(rows.sim.layout(crn=True).sim.compare(), LAW.sim.compare())


def long_runs(values):
    return log_of(values, scenario=None, time=None)


def test_one_long_run_each_allows_for_autocorrelation():
    log = long_runs(ar1(np.random.default_rng(0), 3, 20_000, 0.9, start=0) + np.c_[[0, 0, 1]])
    table, errors = log.sim.compare(against=0), log.sim.ci()["std_error"].to_numpy()
    np.testing.assert_allclose(table["std_error"], np.hypot(errors[1:], errors[0]))
    np.testing.assert_allclose(table["std_error"], np.sqrt(2 * 19 / 20_000), rtol=0.25)
    assert list(table["significant"]) == [False, True]
    choice = log.sim.best(minimize=False, delta=0.1)
    assert list(choice["contender"]) == [False, False, True]


def test_batches_of_long_runs_pair_under_common_numbers():
    log = long_runs(ar1(np.random.default_rng(0), 1, 20_000, 0.9, 0) + noise(2, 20_000) / 10)
    batches = log.sim.layout(crn=True).sim.batch_means(batches=20)
    second, first = batches["y"].to_numpy().reshape(2, 20)
    row = only_row(batches.sim.compare())
    assert list(row[LIMITS]) == pytest.approx(
        list(stats.ttest_rel(first, second).confidence_interval())
    )
    margin = stats.t.ppf(0.95, 19) * row["std_error"]
    table = batches.sim.best(minimize=True, delta=margin / np.sqrt(8.5))
    assert list(table["extra_replications"]) == [8, 8]
    assert only_row(log.sim.batch_means(batches=20).sim.compare())["method"] == "welch"


def test_a_drifting_run_spoils_only_its_own_differences():
    values = noise(3, 2000) + [[0], [0], [1]] * np.linspace(0, 5, 2000)
    with pytest.warns(SimWarning, match=r"2 drifting \(2 − 0; 2 − 1\)"):
        assert list(long_runs(values).sim.compare()["status"]) == ["ok", "drifting", "drifting"]


@pytest.mark.parametrize("against", [(2, "b"), [2, "b"], {"rule": "b", "servers": 2}])
def test_a_baseline_with_several_keys(against):
    log = log_of(noise(2, 2, 5), servers=[1, 2], rule=["a", "b"], replication=None)
    table = log.sim.layout(scenario=["servers", "rule"]).sim.compare(against=against)
    assert list(table["first"]) == [(1, "a"), (1, "b"), (2, "a")]
    assert set(table["second"]) == {(2, "b")}


@pytest.mark.parametrize(
    ("keys", "against"),
    [
        (pd.date_range("2026-01-01", periods=3), "2026-01-02"),
        (pd.CategoricalIndex([*"cba"], [*"cbaz"]), "b"),
        ([-1, 0, 1], 0),
    ],
)
def test_a_baseline_of_any_type(keys, against):
    table = log_of(noise(3, 4), scenario=keys, replication=None).sim.compare(against=against)
    assert list(table["first"]) == [keys[0], keys[2]]


def test_a_cube_gives_the_same_answers():
    cube = log_of(COSTS, policy=[*"abcde"], replication=None).set_index(["policy", "replication"])
    cube = cube.to_xarray().sim.layout(scenario="policy")
    difference = cube.sim.compare().sel(first="c", second="a")
    assert float(difference["upper"]) == pytest.approx(LAW.sim.compare()["upper"][1])
    found, expected = (log.sim.best(minimize=True, delta=1) for log in (cube["y"], LAW))
    for column in ("lower", "contender", "extra_replications"):
        np.testing.assert_allclose(found[column].sel(policy=[*"abcde"]), expected[column])


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "shift"), [(1e-250, 0), (1e200, 0), (1, 1e9)])
@pytest.mark.parametrize("crn", [True, False])
def test_extreme_scales(scale, shift, crn):
    log = LAW.sim.layout(crn=crn)
    moved = log.assign(y=log["y"] * scale + shift)
    np.testing.assert_allclose(
        moved.sim.compare()[LIMITS] / scale, log.sim.compare()[LIMITS], atol=1e-5
    )
    found, expected = (
        moved.sim.best(minimize=True, delta=scale),
        log.sim.best(minimize=True, delta=1),
    )
    np.testing.assert_allclose(found[LIMITS] / scale, expected[LIMITS], atol=1e-5)
    assert list(found["extra_replications"]) == list(expected["extra_replications"])


@pytest.mark.parametrize(
    ("level", "pilot", "scenarios", "h"),
    # Banks, Carson, Nelson and Nicol, 5th ed., Table A.12; the last is a check value of the KSL.
    [
        (0.9, 5, 2, 2.291),
        (0.9, 20, 10, 3.437),
        (0.95, 5, 10, 5.797),
        (0.95, 10, 2, 2.614),
        (0.95, 10, 8, 4.106),
        (0.95, 20, 10, 3.875),
        (0.95, 50, 2, 2.373),
        (0.975, 10, 8, 4.635),
        (0.975, 51, 10, 4.045),
    ],
)
def test_rinotts_constants(level, pilot, scenarios, h):
    values = stats.zscore(noise(scenarios, pilot), axis=1, ddof=1)
    table = replicated(values, crn=False).sim.best(minimize=True, delta=1e-3, level=level)
    assert np.sqrt(table["extra_replications"] + pilot).to_numpy() / 1e3 == pytest.approx(
        h, abs=0.003
    )
    assert set(table["procedure"]) == {"rinott"}


@pytest.mark.parametrize(
    ("treatments", "dof", "alpha", "d"),
    # Dunnett (1955), Tables 1a and 1b.
    [
        (1, 10, 0.05, 1.81),
        (3, 10, 0.05, 2.34),
        (2, 30, 0.05, 1.99),
        (5, 30, 0.05, 2.33),
        (4, 12, 0.01, 3.32),
        (7, 12, 0.01, 3.56),
        (2, 60, 0.01, 2.64),
        (4, 60, 0.01, 2.87),
        (4, 60, 0.05, 2.21),
    ],
)
def test_dunnetts_constants(treatments, dof, alpha, d):
    assert dunnett(treatments, dof, 1 - alpha) == pytest.approx(d, abs=0.01)


def test_the_constants_far_from_the_tables():
    assert dunnett(1, 1, 0.999) == pytest.approx(stats.t.ppf(0.999, 1), rel=1e-5)
    # With one degree of freedom, h is the quantile of a sum of two Cauchy variables.
    assert rinott(2, 1, 0.95) == pytest.approx(2 * stats.cauchy.ppf(0.95), rel=1e-5)
    assert rinott(2, 1e6, 0.95) == pytest.approx(np.sqrt(2) * stats.norm.ppf(0.95), rel=1e-5)


@pytest.mark.parametrize(("crn", "shape", "d"), [(False, (3, 11), 1.99), (True, (6, 7), 2.33)])
def test_equal_variances_give_hsus_intervals(crn, shape, d):
    """Both designs leave 30 degrees of freedom."""
    values = noise(*shape) + np.arange(shape[0])[:, None]
    means = values.mean(axis=1)
    residuals = values - means[:, None]
    residuals -= crn * residuals.mean(axis=0)
    margin = d * np.sqrt(2 * np.sum(residuals**2) / 30 / shape[1])
    gaps = np.array([mean - np.delete(means, i).max() for i, mean in enumerate(means)])
    table = replicated(values, crn=crn).sim.best(minimize=False, equal_variances=True, delta=0.1)
    np.testing.assert_allclose(table["lower"], np.minimum(gaps - margin, 0), atol=0.005)
    np.testing.assert_allclose(table["upper"], np.maximum(gaps + margin, 0), atol=0.005)
    needed = shape[1] * (margin / 0.1) ** 2
    np.testing.assert_allclose(table["extra_replications"] + shape[1], needed, rtol=0.01)


def test_gaps_follow_from_one_sided_paired_tests():
    def most(i, j):
        return stats.ttest_rel(COSTS[i], COSTS[j], alternative="less").confidence_interval(0.9875)[
            1
        ]

    upper = [min(most(i, j) for j in range(5) if j != i) for i in range(5)]
    table = LAW.sim.best(minimize=False)
    np.testing.assert_allclose(table["upper"], np.maximum(upper, 0))
    np.testing.assert_allclose(table["lower"], [*(-most(4, i) for i in range(4)), 0])
    assert list(table["contender"]) == [False, False, False, False, True]
    assert list(table["rank"]) == [3, 5, 4, 2, 1]
    assert list(table["estimate"][3:]) == pytest.approx([-10.782, 10.782])


def test_minimising_mirrors_maximising():
    low = LAW.sim.best(minimize=True, delta=1)
    high = LAW.assign(y=-LAW["y"]).sim.best(minimize=False, delta=1)
    np.testing.assert_allclose(low[["estimate", *LIMITS]], -high[["estimate", *LIMITS[::-1]]])
    assert list(low["extra_replications"]) == list(high["extra_replications"])


@pytest.mark.slow
def test_best_uses_replications_without_a_partner():
    log, values = uneven(range(20), range(100))
    table = log.sim.best(minimize=True)
    assert table["estimate"][0] == pytest.approx(values[0, :20].mean() - values[1].mean())
    tables = [uneven(range(20), range(100), seed=s)[0].sim.best(minimize=True) for s in range(40)]
    margins = [table["upper"][0] - table["estimate"][0] for table in tables if table["upper"][0]]
    exact = np.sqrt(10 / 20 + 10 / 100 - 2 * 9 / 100)
    assert np.mean(margins) == pytest.approx(stats.t.ppf(0.95, 25) * exact, rel=0.08)


@pytest.mark.parametrize("crn", [True, None])
def test_the_second_stage_gains_from_common_random_numbers(crn):
    log, values = uneven(range(10), range(10))
    table = log.sim.layout(crn=crn).sim.best(minimize=True, delta=0.2)
    needed = np.ceil(
        (stats.t.ppf(0.95, 9) * np.std(values[0, :10] - values[1, :10], ddof=1) / 0.2) ** 2
    )
    assert list(table["extra_replications"]) == [needed - 10] * 2
    assert set(table["procedure"]) == {"clark-yang"}


@pytest.mark.parametrize("crn", [True, False])
def test_a_hopeless_scenario_gets_no_more(crn):
    log = replicated(noise(3, 10) + np.c_[[0, 0, 20]], crn=crn)
    assert list(log.sim.best(minimize=True, delta=0.1)["extra_replications"] > 0) == [
        True,
        True,
        False,
    ]
    assert (
        not log.query("scenario > 0").sim.best(minimize=True, delta=0.1)["extra_replications"].any()
    )


@pytest.mark.slow
@pytest.mark.parametrize("noise_kind", ["independent", "mixed"])
def test_coverage_and_correct_selection(noise_kind):
    setting, rng = decisions.Setting(5, 10, noise_kind), np.random.default_rng(0)
    trials = pd.DataFrame([decisions.trial(rng, setting) for _ in range(400)])
    for outcome in trials:
        assert_covers(trials[outcome], 0.95)


@pytest.mark.parametrize("crn", [True, False, None])
def test_the_benchmark_measures_what_the_verbs_give(crn):
    values = 100 + 2 * noise(6, 8) + 4 * noise(8, seed=1) + np.c_[:30:5]
    found, log = decisions.answers(values, crn), replicated(values, crn=crn)
    table = log.sim.best(minimize=False, delta=decisions.DELTA)
    np.testing.assert_allclose(log.sim.compare()["upper"], found.pairs.upper)
    np.testing.assert_allclose(table[LIMITS].T, [found.gaps.lower, found.gaps.upper])
    assert list(table["extra_replications"]) == list(found.extra)


def test_a_small_sample_borrows_no_degrees_of_freedom_among_many_comparisons():
    log = uneven(range(3), range(10, 90), range(90, 100))[0]
    log = log.assign(y=log["y"] * np.where(log["scenario"], 1, 0.01))
    assert list(log.sim.compare(against=0)["dof"]) == [4, 4]
    assert log.sim.compare(against=0, simultaneous=False)["dof"][0] == pytest.approx(79, abs=1)


def test_weak_common_numbers_cost_no_more_than_none():
    values = np.geomspace(1, 8, 10)[:, None] * (noise(10, 10) + noise(10, seed=1) / 2)
    declared, denied = (
        replicated(values, crn=crn).sim.best(minimize=True, delta=0.5) for crn in (True, False)
    )
    assert list(declared["extra_replications"]) == list(denied["extra_replications"])


def test_negative_correlation_takes_the_paired_procedure():
    values = noise(10) * np.c_[[1, -1]] + noise(2, 10, seed=1) / 9
    paired, apart = (
        replicated(values, crn=c).sim.best(minimize=True, delta=0.1) for c in (None, False)
    )
    assert (paired["extra_replications"] > 1.5 * apart["extra_replications"]).all()


def test_blocks_of_a_large_field_agree_with_the_whole():
    values = np.random.default_rng(0).uniform(-2, 2, (300, 4))
    values = np.hstack([values, -values]) + np.linspace(0, 6, 300)[:, None]  # without skew
    differences = values[:, None] - values
    most = differences.mean(axis=2) + stats.t.isf(0.05 / 299, 7) * stats.sem(differences, axis=2)
    is_contender = most.min(axis=1) >= 0
    table = replicated(values).sim.best(minimize=False)
    assert list(table["contender"]) == list(is_contender)
    np.testing.assert_allclose(table["lower"], -most[is_contender].max(axis=0))


def test_ties_all_stay_contenders():
    log = replicated(noise(1, 6) / 3 + [[0], [0], [1]])
    with pytest.warns(SimWarning, match="does not vary"):
        table = log.sim.best(minimize=True, delta=0.1)
    assert list(table["contender"]) == [True, True, False]
    assert list(table["rank"]) == [1, 1, 3]
    assert not table["extra_replications"].any()
    with pytest.warns(SimWarning, match="3 constant"):
        np.testing.assert_allclose(log.sim.compare()[LIMITS], [[0, 0], [1, 1], [1, 1]])


@pytest.mark.parametrize("crn", [True, False])
def test_scenarios_without_any_variation(crn):
    log = replicated(np.ones(4) * [[0.1], [0.1], [0]], crn=crn)
    with pytest.warns(SimWarning, match="constant"):
        table = log.sim.best("y", minimize=False, delta=1)
    assert list(table["contender"]) == [True, True, False]
    assert not table.isna().any(axis=None)


def test_a_scenario_with_one_replication_stops_no_other():
    log = LAW.query("scenario < 5 or replication == 0")
    with pytest.warns(SimWarning, match="not ruled out"):
        table = log.sim.best(minimize=True, delta=1)
    expected = LAW.query("scenario < 5").sim.best(minimize=True, delta=1)
    pd.testing.assert_frame_equal(table[:4], expected)
    assert list(table.loc[4, ["contender", "status", "extra_replications"]]) == [
        True,
        "insufficient",
        4,
    ]
    with pytest.warns(SimWarning, match="1 of 4 differences"):
        assert list(log.sim.compare(against=1)["status"]) == ["ok", "ok", "ok", "insufficient"]


def test_one_replication_each():
    log = LAW.query("replication == 0")
    with pytest.warns(SimWarning, match="two replications"):
        table = log.sim.best(minimize=True, delta=1)
    assert table["contender"].all()
    assert table["estimate"][1] == pytest.approx(118.21 - 120.77)
    with pytest.warns(SimWarning, match="10 insufficient"):
        assert log.sim.compare()["estimate"][0] == pytest.approx(118.21 - 126.97)


def test_one_scenario():
    log = LAW.query("scenario == 2")
    with pytest.raises(LayoutError, match=r"at least two scenarios.*scenario=2"):
        log.sim.compare()
    with pytest.raises(LayoutError, match="at least two scenarios"):
        log.drop(columns="scenario").sim.best(minimize=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda sim: sim.compare(against=9), "against=9 is not a scenario.* 1, 2, 3, 4, 5"),
        (lambda sim: sim.compare(against=[1, 2]), "is not a scenario"),
        (lambda sim: sim.compare(against={"policy": 1}), "is not a scenario"),
        (lambda sim: sim.compare(level=95), "level=0.95"),
        (lambda sim: sim.best(minimize="max"), "must be True or False"),
        (lambda sim: sim.best(minimize=True, delta=0), "delta=0 must be a positive number"),
        (lambda sim: sim.best(minimize=True, level=0.05), "above 0.5"),
        (lambda sim: sim.best(minimize=True, equal_variances=True), "from 4 to 5"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call(LAW[1:].sim)


def test_several_responses_share_the_level():
    log = LAW.assign(z=noise(25))
    table, alone = log.sim.compare(), log.sim.compare("z", level=0.975)
    np.testing.assert_allclose(table.query("response == 'z'")["upper"], alone["upper"])
    with pytest.raises(ValueError, match="one response, not 'y', 'z'"):
        log.sim.best(minimize=True)
