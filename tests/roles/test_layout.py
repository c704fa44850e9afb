"""Roles: how they are found, declared and checked."""

import numpy as np
import pandas as pd
import pytest

from simaccessor import LayoutError, SimAccessor, SimWarning
from tests.helpers import doubts_ignored, log_of, noise, one_run, only_row, shuffled


@pytest.fixture
def log():
    frame = log_of(noise(2, 3, 40), scenario=["a", "b"], replication=None, time=None)
    return frame.assign(servers=frame["scenario"].map({"a": 1, "b": 2}))


@pytest.mark.parametrize(
    ("replication", "time"),
    [("rep", "t"), ("Run", "STEP"), ("[run number]", "[step]"), ("seed", "day"), ("RunId", "tick")],
)
def test_usual_names_are_recognised(log, replication, time):
    renamed = log.rename(columns={"replication": replication, "time": time})
    assert renamed.sim.describe()[["replication", "time"]].tolist() == [replication, time]
    pd.testing.assert_frame_equal(shuffled(renamed).sim.ci(), log.sim.ci())


def test_precedence_settles_two_candidates(log):
    both = log.rename(columns={"replication": "iteration"})
    both["RunId"] = both.groupby(["scenario", "iteration"]).ngroup()
    found = both.sim.describe()
    assert (found["replication"], found["responses"]) == ("RunId", ["y"])


def test_equal_candidates_raise(log):
    with pytest.raises(LayoutError, match=r"layout\(replication='replication'\)"):
        log.assign(Replication=log["replication"]).sim.ci()


def test_a_recurring_hour_is_not_sorted_by():
    log = pd.DataFrame({"hour": np.arange(100) % 24, "y": noise(100)})
    assert log.sim.layout(responses="y", scenario=[]).sim.describe()["time"] is None


def test_describe_reports_roles_and_counts(log):
    log.loc[5, "y"] = np.nan
    found = log.iloc[:-10].sim.describe()
    assert found[["scenarios", "runs", "replications"]].tolist() == [2, 6, 3]
    assert (found["factors"], found["blanks"]) == (["servers"], {"y": 1})
    assert "30 to 40" in repr(found)


def test_identifiers_seeds_clocks_and_totals_are_no_responses(log):
    rng = np.random.default_rng(1)
    extended = log.assign(
        customer_id=rng.integers(1000, size=len(log)),
        random_seed=log["replication"] + 7,
        served=log["y"].abs().groupby([log["scenario"], log["replication"]]).cumsum(),
        exit_date=log["time"] + rng.uniform(0, 3, len(log)),
        late=log["y"] > 0,
        gini_index=rng.random(len(log)),
    )
    found = extended.sim.describe()
    assert found["responses"] == ["y", "late", "gini_index"]
    assert set(found["ignored"]) == {"customer_id", "random_seed", "served", "exit_date"}
    with doubts_ignored():
        assert set(extended.sim.ci("served")["response"]) == {"served"}


@pytest.mark.parametrize("name", ["total", "time", "id"])
def test_the_only_numeric_column_is_the_response(name):
    means = pd.DataFrame({name: range(1, 24)}).sim.batch_means(batches=2)
    assert means[name].tolist() == [7, 18]


def test_where_nothing_varies_numbers_are_responses():
    log = pd.DataFrame({"scenario": [1, 2, 3], "x": [1, 2, 4], "y": [5.0, 3, 8], "k": list("abc")})
    assert log.sim.describe()[["responses", "factors"]].tolist() == [["x", "y"], ["k"]]
    assert log.sim.layout(factors="x").sim.describe()["responses"] == ["y"]


def test_a_rare_tally_is_no_factor(log):
    log["total"] = log["servers"].where((log["time"] == 39) & (log["replication"] == 0))
    assert log.sim.describe()["responses"] == ["y", "total"]


def test_later_calls_amend_earlier_ones(log):
    laid = log.sim.layout(crn=True, factors="servers").sim.layout(responses="y")
    assert laid.sim.describe()[["crn", "factors"]].tolist() == [True, ["servers"]]
    assert laid.sim.layout(responses="servers").sim.describe()["responses"] == ["servers"]


def test_a_key_that_has_gone_raises_and_can_be_replaced(log):
    renamed = log.sim.layout(time="time").rename(columns={"time": "when"})
    with pytest.raises(LayoutError, match=r"time 'time' has gone.*layout\(time="):
        renamed.sim.ci()
    assert renamed.sim.layout(time="when").sim.describe()["time"] == "when"


def test_a_response_that_has_gone_is_forgotten(log):
    laid = log.assign(z=1.0).sim.layout(responses=["y", "z"], states="z")
    assert set(laid.drop(columns="z").sim.ci()["response"]) == {"y"}


def test_declared_factors_name_the_scenario(log):
    table = log.drop(columns="scenario").sim.layout(factors="servers").sim.ci()
    assert table["servers"].tolist() == [1, 2]


def test_factors_survive_a_filter_after_a_verb(log):
    table = log.sim.warmup().query("servers == 2").sim.ci()
    assert only_row(table)[["servers", "response"]].tolist() == [2, "y"]


def test_a_blank_scenario_is_one_of_its_own(log):
    table = log.assign(scenario=log["scenario"].where(log["scenario"] == "b")).sim.ci()
    assert table["scenario"].isna().tolist() == [False, True]


def test_the_accessor_can_be_called_directly(log):
    pd.testing.assert_frame_equal(SimAccessor(log).ci(), log.sim.ci())


def configurations(kind):
    """Logs in which ``servers`` separates configurations without being declared."""
    rng = np.random.default_rng(2)
    if kind == "labels recur":
        return log_of(noise(3, 5), servers=[1, 2, 3], replication=None)
    if kind == "labels recur unequally":
        return log_of(noise(3, 5), servers=[1, 2, 3], replication=None).iloc[:-2]
    if kind == "equal groups":
        return log_of(noise(3, 6), servers=[1, 2, 3], k=None).drop(columns="k")
    runs = []
    for number, (servers, replication) in enumerate(np.ndindex(2, 4)):
        length = rng.integers(30, 60)
        clock = np.cumsum(rng.exponential(size=length)) if "irregular" in kind else range(length)
        label = number if kind == "shared by long runs" else replication
        columns = {"servers": servers + 1, "replication": label, "time": clock}
        runs.append(pd.DataFrame(columns | {"y": rng.normal(size=length)}))
    log = pd.concat(runs, ignore_index=True)
    if kind == "ragged, no time":
        return log.drop(columns="time")
    return log.query("replication == 0").drop(columns="replication") if "one" in kind else log


ANY_ORDER = ["labels recur", "labels recur unequally", "equal groups", "shared by long runs"]
ANY_ORDER += ["ragged", "ragged, one each"]
AS_WRITTEN = ["irregular", "irregular, one each", "ragged, no time"]


@pytest.mark.parametrize("kind", ANY_ORDER + AS_WRITTEN)
def test_configurations_are_never_pooled_in_silence(kind):
    log = configurations(kind)
    for each in [log, shuffled(log)] if kind in ANY_ORDER else [log]:
        with pytest.raises(LayoutError, match=r'layout\(scenario="servers"\)'):
            each.sim.ci()
    with doubts_ignored():
        assert len(log.sim.layout(scenario=[]).sim.ci("y")) == 1
        assert log.sim.fit("y ~ 1").scenarios == log["servers"].nunique()


@pytest.mark.parametrize("seed", range(5))
def test_discrete_outputs_and_counters_separate_nothing(seed):
    rng = np.random.default_rng(seed)
    log = log_of(noise(6, 50), replication=None, customer=None)
    log = log.assign(late=rng.random(300) < 0.3, items=rng.poisson(2, 300))
    assert log.sim.ci()["response"].tolist() == ["y", "late", "items"]


def test_a_key_missing_from_the_scenario_is_pointed_out():
    log = log_of(noise(2, 2, 3, 20), scenario=None, policy=["x", "z"], replication=None, time=None)
    with pytest.warns(SimWarning, match=r"scenario=\['scenario', 'policy'\]"):
        log.sim.ci()


def test_independent_rows_are_replications():
    assert only_row(pd.Series(noise(200)).sim.ci())[["method", "n"]].tolist() == ["t", 200]


def test_correlated_rows_are_one_run_with_a_warning():
    values = np.convolve(noise(3000), np.ones(5), "valid")
    with pytest.warns(SimWarning, match="serially correlated"):
        table = pd.DataFrame({"y": values}).sim.ci()
    pd.testing.assert_frame_equal(table, one_run(values).sim.ci())


def test_after_warmup_rows_stay_one_run():
    assert only_row(pd.Series(noise(500)).sim.warmup(at=0).sim.ci())["method"] == "cosine"


def test_an_undeclared_state_gets_a_warning():
    rng = np.random.default_rng(3)
    times = np.cumsum(rng.exponential(size=400))
    log = pd.DataFrame({"time": times, "queue": np.tile([0, 1, 2, 1], 100)})
    with pytest.warns(SimWarning, match=r"states=\['queue'\]"):
        log.sim.per_run()
    assert log.sim.layout(states=[]).sim.per_run()["queue"].item() == 1
    assert log.assign(time=range(400)).sim.per_run()["queue"].item() == 1
    assert len(log.assign(queue=rng.integers(2, size=400)).sim.per_run()) == 1


@pytest.fixture
def queue():
    rng = np.random.default_rng(4)
    times = np.cumsum(rng.exponential(size=600))
    log = pd.DataFrame({"time": times, "queue": np.tile([0, 1, 2, 3, 2, 1], 100)})
    return log.sim.layout(states="queue", end=times[-1] + 1)


def test_a_column_derived_from_a_state_gets_a_warning(queue):
    log = queue.assign(busy=queue["queue"] > 0)
    with pytest.warns(SimWarning, match=r"states=\['queue', 'busy'\]"):
        log.sim.per_run()
    assert log.sim.layout(responses="busy").sim.per_run()["busy"].item() == pytest.approx(5 / 6)


def test_an_end_that_outlived_a_filter_gets_a_warning(queue):
    with pytest.warns(SimWarning, match="falls silent long before end="):
        queue.query("time < 300").sim.per_run()


def test_runs_joined_without_a_label_get_a_warning():
    log = log_of(noise(3, 50), replication=None, time=None).drop(columns="replication")
    with pytest.warns(SimWarning, match="clock starts again"):
        log.sim.per_run()


def test_a_missing_key_is_pointed_out_with_one_row_per_run():
    log = log_of(noise(2, 2, 5), scenario=None, policy=["x", "z"], replication=None)
    with pytest.warns(SimWarning, match=r"scenario=\['scenario', 'policy'\]"):
        log.sim.ci()


def test_an_outcome_that_splits_evenly_by_chance_is_a_response():
    log = pd.DataFrame(
        {"rep": range(6), "late": [0, 1, 1, 0, 0, 1], "time": noise(6), "y": noise(6)}
    )
    assert log.sim.ci()["response"].tolist() == ["late", "time", "y"]


def test_a_response_that_the_rows_are_sorted_by_is_not_lost_in_silence():
    log = pd.DataFrame(noise(30, 2), columns=["profit", "cost"]).sort_values("profit")
    with pytest.warns(SimWarning, match="never fall: 'profit'"):
        log.sim.ci()


def test_describe_shows_the_likely_scenario():
    with pytest.warns(SimWarning, match="likely reading"):
        assert configurations("ragged").sim.describe()["scenario"] == ["servers"]


def test_the_clock_as_a_factor_gets_a_warning():
    with pytest.warns(SimWarning, match="autocorrelation"):
        one_run(noise(50)).sim.fit("y ~ time")
