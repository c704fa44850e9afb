import numpy as np
import pandas as pd
import pytest

from benchmarks.processes import PROCESSES, mm1
from simaccessor import SimWarning
from tests.helpers import assert_covers, doubts_ignored, hits, log_of, noise, only_row, runs_of

WAITS = pd.DataFrame({"wait": [0, 2, 4, 0, 0, 3, 0, 1, 1, 1, 0, 5]})


@pytest.mark.parametrize(
    "when", [None, "wait == 0", "wait <= @nothing", "idle", lambda log: log["wait"] == 0]
)
def test_the_classical_estimator_by_hand(when):
    nothing = 0
    log = WAITS.assign(idle=WAITS["wait"] == nothing)
    with doubts_ignored():
        row = only_row(log.sim.regenerative("wait", when=when, estimator="classical"))
    assert row[["n", "estimate", "std_error"]].tolist() == pytest.approx(
        [4, 1.2, 0.37947], abs=5e-6
    )


def test_the_jackknife_equals_its_definition():
    totals, lengths = np.array([6, 0, 3, 3]), np.array([3, 1, 2, 4])
    pseudo = 4 * 1.2 - 3 * (totals.sum() - totals) / (lengths.sum() - lengths)
    with doubts_ignored():
        row = only_row(WAITS.sim.regenerative())
    assert row["estimate"] == pytest.approx(pseudo.mean())
    assert row["std_error"] == pytest.approx(pseudo.std(ddof=1) / 2)


def test_cycles_lists_the_complete_ones():
    listed = WAITS.sim.cycles(when="wait == 0").to_dict("list")
    assert listed == {
        "cycle": [0, 1, 2, 3],
        "start": [0, 3, 4, 6],
        "length": [3, 1, 2, 4],
        "wait": [6, 0, 3, 3],
    }


def test_no_cycle_spans_two_replications():
    log = runs_of([5, 0, 2, 0, 9], [7, 0, 4, 4, 0, 0, 9])
    assert log.sim.cycles()[["replication", "y"]].to_numpy().tolist() == [[0, 2], [1, 8], [1, 0]]
    with doubts_ignored():
        assert only_row(log.sim.regenerative(estimator="classical"))["estimate"] == 10 / 6


@pytest.mark.parametrize("when", [None, "queue == 0"])
def test_a_state_starts_a_cycle_on_entering(when):
    log = pd.DataFrame(
        {"time": [0, 1, 2, 3, 5, 6, 9, 10], "queue": [0, 0, 2, None, 0, 1, 0, 3]}
    ).sim.layout(states="queue")
    assert log.sim.cycles(when=when)[["duration", "queue"]].to_numpy().tolist() == [[5, 6], [4, 3]]
    with doubts_ignored():
        row = only_row(log.sim.regenerative(when=when, estimator="classical"))
    assert row[["estimate", "weighting"]].tolist() == [1, "time"]


def test_without_a_recurrent_value_there_is_no_interval():
    with pytest.warns(SimWarning, match="when="):
        assert only_row(pd.Series(noise(100)).sim.regenerative())["status"] == "insufficient"


def test_an_unstable_queue_is_not_ok():
    log = log_of(mm1(np.random.default_rng(0), 50, 5000, load=1.1), scenario=None, time=None)
    with doubts_ignored():
        assert (log.sim.regenerative(when="y == 0")["status"] != "ok").all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mm1_0.5", "mm1_0.8"])
def test_waits_are_covered(name):
    process = PROCESSES[name]
    log = log_of(process.draw(np.random.default_rng(0), 200, 20_000), scenario=None, time=None)
    with doubts_ignored():
        assert_covers(hits(log.sim.regenerative(), process.mean), 0.93)


def test_the_number_in_the_system_is_covered():
    """M/M/1 at load 0.5, uniformised: the time average is 1."""
    rng = np.random.default_rng(0)
    walk = np.cumsum(rng.choice([1, -1, -1], (200, 6000)), axis=1)
    log = log_of(
        walk - np.minimum(np.minimum.accumulate(walk, axis=1), 0), scenario=None, time=None
    )
    log["time"] = np.cumsum(rng.exponential(size=walk.shape), axis=1).ravel()
    with doubts_ignored():
        table = log.sim.layout(states="y").sim.regenerative(when="y == 0")
    assert_covers(hits(table, 1), 0.93)


def test_a_narrow_range_is_an_approximate_renewal_state():
    log = log_of(mm1(np.random.default_rng(1), 100, 20_000, load=0.5), scenario=None, time=None)
    with doubts_ignored():
        narrow, wide = (log.sim.regenerative(when=f"y < {limit}") for limit in (0.1, 10))
    assert_covers(hits(narrow, 1), 0.93)
    assert (narrow["status"] == "ok").mean() > 0.9 > 0.1 > (wide["status"] == "ok").mean()


def test_copies_of_one_run_are_no_replications():
    waits = mm1(np.random.default_rng(0), 1, 2000, load=0.5)[0]
    with pytest.warns(SimWarning, match="seed"):
        assert only_row(runs_of(*[waits] * 8).sim.regenerative())["status"] == "constant"


def test_a_cycle_that_starts_before_a_states_first_record_is_left_out():
    log = pd.DataFrame(
        {"time": range(8), "wait": [0, 1, 0, 2, 0, 3, 0, 4], "queue": [None, 4, 1, 1, 2, 2, 3, 3]}
    ).sim.layout(states="queue", scenario=[])
    with doubts_ignored():
        row = only_row(log.sim.regenerative("queue", when="wait == 0", estimator="classical"))
    assert row[["estimate", "n"]].tolist() == [1.5, 2]


@pytest.mark.parametrize("estimator", ["jackknife", "classical"])
def test_pooled_runs_equal_their_cycles_in_one_run(estimator):
    runs = [np.append(run, 0) for run in mm1(np.random.default_rng(0), 3, 3000, load=0.7)]
    joined = np.concatenate([*(run[:-1] for run in runs), [0]])
    with doubts_ignored():
        tables = [
            log.sim.regenerative(estimator=estimator) for log in (runs_of(*runs), runs_of(joined))
        ]
    pd.testing.assert_frame_equal(*tables, rtol=1e-10)
