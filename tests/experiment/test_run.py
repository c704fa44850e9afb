"""Running a model: streams, executors, extension, and what happens when it fails."""

import dataclasses
import enum
import io
import multiprocessing
import signal
import sys
import threading
import time
from collections import namedtuple
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from simaccessor import RunError, SimWarning, _progress, design, run
from tests.helpers import doubts_ignored
from tests.models import Counted, dawdling_shop, flaky_shop, shop, trace

GRID = design.factorial({"servers": (1, 2), "load": (0.5, 0.9)})


def assert_same_log(first, second):
    assert_frame_equal(first, second, check_exact=True)
    assert first.attrs == second.attrs


def counts(log):
    return log.groupby(["servers", "load"], sort=False)["replication"].nunique().tolist()


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


def test_common_streams_are_numpys_spawned_ones():
    log = run(shop, GRID, replications=3, seed=7)
    expected = [
        {**row, "replication": r, **shop(np.random.default_rng(child), **row), "root_seed": 7}
        for row in GRID.to_dict("records")
        for r, child in enumerate(np.random.SeedSequence(7).spawn(3))
    ]
    assert_frame_equal(log, pd.DataFrame(expected))
    assert log.groupby("replication")["draw"].nunique().eq(1).all()


def test_the_layout_is_set():
    log = run(shop, GRID, replications=5, seed=1)
    assert log.sim.ci()["response"].tolist() == ["wait", "draw", "lost"] * 4
    assert "common random numbers" in log.sim.fit("wait ~ servers * load").reason


def test_independent_streams_depend_on_the_scenario_and_not_on_its_place():
    log = run(shop, GRID, replications=5, seed=1, crn=False)
    assert log["draw"].is_unique
    other = GRID[["load", "servers"]].astype(float)[::-1][:2]
    part = run(shop, other, replications=5, seed=1, crn=False)
    assert set(part["draw"]) == set(log.query("servers == 2")["draw"])


def test_spawned_streams_stay_in_step():
    def model(rng, servers):
        arrivals, services = rng.spawn(2)
        return {"work": services.random(servers).sum(), "gap": arrivals.random()}

    log = run(model, {"servers": [1, 5]}, replications=4)
    assert log["gap"].nunique() == 4


@pytest.mark.parametrize(
    "seed", [None, 2**100, np.random.default_rng(1), np.random.SeedSequence(1)]
)
def test_any_seed_is_recorded(seed):
    log = run(shop, GRID, replications=2, seed=seed)
    assert_same_log(log, run(shop, GRID, replications=2, seed=int(log["root_seed"][0])))
    assert not log.equals(run(shop, GRID, replications=2))
    assert counts(run(shop, replications=3, extend=log)) == [3] * 4


@pytest.mark.slow
@pytest.mark.parametrize("crn", [True, False])
@pytest.mark.parametrize("model", [dawdling_shop, trace, flaky_shop])
def test_every_executor_gives_the_same_log(model, crn, processes):
    with ThreadPoolExecutor(5) as threads, doubts_ignored():
        logs = [
            run(model, GRID, replications=12, seed=3, crn=crn, executor=executor)
            for executor in (None, threads, processes)
        ]
    assert_same_log(logs[0], logs[1])
    assert_same_log(logs[0], logs[2])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_dask_gives_the_same_log():
    distributed = pytest.importorskip("distributed")
    expected = run(shop, GRID, replications=20, seed=3)
    cluster = {
        "processes": False,
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.Client(n_workers=1, threads_per_worker=2, **cluster) as client:
        for executor in (client, client.get_executor()):
            assert_same_log(run(shop, GRID, replications=20, seed=3, executor=executor), expected)


def test_a_chunk_that_proves_slow_is_shared_out_again(monkeypatch):
    monkeypatch.setattr("simaccessor._experiment.execution._LONGEST_CHUNK_SECONDS", 0)
    model = Counted(shop)
    with ThreadPoolExecutor(1) as thread:
        log = run(model, GRID, replications=50, seed=1, executor=thread)
    assert model.calls == 200
    assert_same_log(log, run(shop, GRID, replications=50, seed=1))


def test_frames_bring_their_layout_and_their_ends():
    log = run(trace, GRID, replications=2, seed=1)
    one = trace(np.random.default_rng(np.random.SeedSequence(1).spawn(2)[1]), 2, 0.9)
    time_average = np.average(one["queue"], weights=np.diff(one["time"], append=42))
    assert log.sim.per_run()["queue"].iloc[-1] == pytest.approx(time_average)


Record = namedtuple("Record", "wait")
Result = dataclasses.make_dataclass("Result", ["wait"])


@pytest.mark.parametrize(
    "wrap",
    [
        lambda y: {"wait": np.float32(y), "x": 3},
        lambda y: {"wait": np.array(y), "note": "fine"},
        Record,
        Result,
        lambda y: pd.Series({"wait": y}),
        lambda y: pd.Series([y, y], [0.0, 1.5], name="wait"),
        lambda y: pd.DataFrame({"wait": y, "x": 3}, pd.Index([0, 1], name="day")),
    ],
)
def test_other_forms_of_output(wrap):
    log = run(lambda rng, x: wrap(rng.random()), {"x": 3}, replications=4, seed=1)
    plain = run(lambda rng: {"wait": rng.random()}, replications=4, seed=1)
    assert log.sim.ci("wait")["estimate"][0] == pytest.approx(plain["wait"].mean())


def test_a_model_may_reuse_its_result():
    shared = {}
    log = run(lambda rng: shared.update(y=rng.random()) or shared, replications=5)
    assert log["y"].is_unique


def test_a_response_may_be_called_time_or_be_fixed():
    log = run(lambda rng, x: {"time": rng.random(), "cost": x}, {"x": [1, 2]}, replications=3)
    with pytest.warns(SimWarning, match="constant"):
        assert log.sim.ci()["response"].tolist() == ["time", "cost"] * 2


def test_factors_arrive_as_plain_values():
    rule = enum.Enum("Rule", "FIFO LIFO")
    rows = [
        {"n": 1, "x": 0.5, "cap": None, "rule": rule.FIFO, "pick": min, "mix": (1, 2)},
        {"n": 2, "x": 1.5, "cap": 5, "rule": rule.LIFO, "pick": max, "mix": (3, 4)},
    ]
    seen = []

    def model(rng, **factors):
        seen.append(factors)
        return {"y": rng.random()}

    log = run(model, rows, replications=1, crn=False)
    assert repr(seen) == repr(rows)
    assert run(model, replications=2, extend=log).sim.ci()["n"].tolist() == [2, 2]


def test_a_repeated_row_adds_replications():
    log = run(shop, GRID.iloc[[0, 1, 0]], replications=2, seed=1)
    assert_same_log(log, run(shop, GRID[:2], replications=[4, 2], seed=1))


@pytest.mark.parametrize("crn", [True, False])
@pytest.mark.parametrize("model", [shop, trace])
def test_an_extended_log_is_the_log_of_one_call(model, crn):
    first = run(model, GRID[:2], replications=3, seed=5, crn=crn)
    before, counted = first.copy(), Counted(model)
    log = run(counted, GRID, replications=5, extend=first)
    assert counted.calls == 14
    assert_frame_equal(log, run(model, GRID, replications=5, seed=5, crn=crn), check_like=True)
    assert_frame_equal(log.sim.ci(), run(model, GRID, replications=5, seed=5, crn=crn).sim.ci())
    assert_same_log(first, before)


def test_a_log_from_a_csv_file_can_be_extended():
    read = pd.read_csv(io.StringIO(run(shop, GRID, replications=2, seed=1).to_csv(index=False)))
    assert_frame_equal(
        run(shop, GRID, replications=4, extend=read), run(shop, GRID, replications=4, seed=1)
    )
    with pytest.raises(ValueError, match="lost its layout"):
        run(shop, replications=4, extend=read)


@pytest.mark.parametrize(
    ("ask", "column"),
    [
        (lambda log: log.sim.plan(["wait", "draw"], half_width=0.2), "extra"),
        (lambda log: log.sim.allocate("wait"), "extra"),
        (lambda log: log.sim.best("wait", minimize=True, delta=0.3), "extra_replications"),
    ],
)
def test_a_table_extends_a_log(ask, column):
    pilot = run(shop, GRID, replications=8, seed=2, crn=False)
    table = ask(pilot)
    wanted = (8 + table.groupby(["servers", "load"])[column].max()).tolist()
    assert max(wanted) > 8
    log = run(shop, replications=table[::-1], extend=pilot)
    assert_same_log(log, run(shop, GRID, replications=wanted, seed=2, crn=False))


def test_a_plan_sizes_a_new_experiment_also_from_xarray():
    def model(rng, n, level):
        return {"y": rng.normal(0, n)}

    grid = design.factorial({"n": (1, 2), "level": [3]})
    plan = run(model, grid, replications=9, seed=1).sim.plan(half_width=0.5)
    for table in (plan, plan.set_index(["n_", "level_"]).to_xarray()):
        log = run(model, grid, replications=table)
        assert log.groupby("n").size().tolist() == plan["needed"].tolist()


def test_tables_that_cannot_be_followed():
    log = run(shop, GRID, replications=2, seed=1)
    table = GRID.assign(extra=1.0, unit="replications")
    for changed, message in [
        (table.assign(unit="observations"), "longer runs"),
        (table.assign(load=0.7), "load=0.7, which is no scenario"),
        (table.drop(columns="load"), "no column 'load'"),
        (table.assign(extra=np.inf), "whole numbers"),
        (GRID, "must come from sim.plan"),
    ]:
        with pytest.raises(ValueError, match=message):
            run(shop, replications=changed, extend=log)
    with pytest.raises(ValueError, match="add extend=log"):
        run(shop, GRID, replications=table)
    with pytest.warns(SimWarning, match="no number of replications in 1 row"):
        longer = run(shop, replications=table.assign(extra=[1, None, 0, 2]), extend=log)
    assert counts(longer) == [3, 2, 2, 4]


def test_a_log_that_was_cut_is_not_extended_in_silence():
    log = run(trace, GRID, replications=3, seed=1)
    assert counts(run(trace, replications=4, extend=log.query("load > 0.6"))) == [4, 4]
    with pytest.warns(SimWarning, match="cut the warm-up afterwards"):
        run(trace, replications=4, extend=log.sim.warmup(at=2))


def test_extensions_that_would_mislead():
    log = run(shop, GRID, replications=2, seed=1)
    for arguments, message in [
        ({"extend": log, "seed": 2}, "made with seed=1"),
        ({"extend": log, "crn": False}, "has common random numbers"),
        ({"extend": log.drop(columns="root_seed")}, "give the seed="),
        ({"extend": log.sim.per_run()}, "summaries"),
        ({"extend": log, "design": GRID[["load"]]}, "must be the same"),
        ({"extend": pd.concat([log, log.assign(root_seed=2)])}, "joins experiments"),
        ({"extend": GRID}, "as run.. returned it"),
        ({"design": log}, "extend=log"),
    ]:
        with pytest.raises(ValueError, match=message):
            run(shop, replications=3, **arguments)
    with pytest.warns(SimWarning, match="Nothing was run"):
        assert_same_log(run(shop, replications=2, extend=log), log)
    with pytest.warns(SimWarning, match="'draw', 'lost' is in only"):
        run(lambda rng, **factors: {"wait": 1.0}, replications=3, extend=log)


@pytest.mark.parametrize("crn", [True, False])
def test_a_failure_is_left_out_reported_and_repeatable(crn):
    whole = run(shop, GRID, replications=12, seed=4, crn=crn)
    with pytest.warns(SimWarning, match=r"of 48 replications failed") as caught:
        log = run(flaky_shop, GRID, replications=12, seed=4, crn=crn)
    failed = whole.query("draw > 0.8 and servers == 2")
    assert_frame_equal(log, whole.drop(failed.index).reset_index(drop=True))
    (warning,) = caught
    first, text = failed.iloc[0], str(warning.message)
    assert f"Replication {first['replication']:.0f} of servers=2, load={first['load']}: Odd" in text
    code = text.split("To repeat it: ")[1].splitlines()[0]
    assert eval(code, {"np": np, "model": shop})["draw"] == first["draw"]
    assert_same_log(run(shop, replications=12, extend=log), whole)


def test_a_scenario_that_always_fails_does_not_stop_the_others():
    with pytest.warns(SimWarning, match=r"20 at \(x=0\)"):
        log = run(lambda rng, x: {"y": 1 / x}, {"x": [0, 1]}, replications=20)
    assert log["x"].tolist() == [1] * 20


def test_errors_can_stop_the_run_with_its_log(processes):
    with pytest.raises(RunError, match="ZeroDivisionError") as caught:
        run(Counted(shop, 6, ZeroDivisionError), GRID, replications=3, errors="raise")
    assert len(caught.value.log) == 5
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    assert caught.value.failures.iloc[0, :3].tolist() == [1, 0.9, 1]
    with pytest.raises(RunError, match="Odd: jam") as caught:
        run(flaky_shop, GRID, replications=20, seed=4, errors="raise", executor=processes)
    assert "in flaky_shop" in caught.value.failures["traceback"][0]


def test_a_warning_made_an_error_keeps_the_log():
    with pytest.raises(SimWarning) as caught:
        run(Counted(shop, 6, ValueError), GRID, replications=3)
    assert len(caught.value.log) == 11


def test_ctrl_c_keeps_what_is_finished():
    with pytest.warns(SimWarning, match="Interrupted after 9 replications"):
        log = run(Counted(shop, at=10), GRID, replications=5, seed=1)
    assert counts(log) == [3, 2, 2, 2]
    assert_same_log(run(shop, replications=5, extend=log), run(shop, GRID, replications=5, seed=1))
    with pytest.raises(KeyboardInterrupt) as caught:
        run(Counted(shop, at=10), GRID, replications=5, errors="raise")
    assert len(caught.value.log) == 9
    with pytest.raises(KeyboardInterrupt):
        run(Counted(shop, at=1), GRID, replications=5)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_a_real_interrupt_cancels_an_executors_queue():
    calls, release = [], threading.Event()

    def model(rng):
        time.sleep(0.06)
        calls.append(None)
        if len(calls) == 4:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            release.wait(10)
        return {"y": rng.random()}

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with ThreadPoolExecutor(1) as thread:
        with pytest.warns(SimWarning, match="Interrupted"):
            log = run(model, replications=200, executor=thread)
        release.set()
    signal.signal(signal.SIGINT, previous)
    assert (len(log), len(calls)) == (3, 4)


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (None, "returned None"),
        (4.2, "the float 4.2.*dict of responses"),
        ([1, 2], "the list"),
        ({}, "no number"),
        ({"wait": "long"}, "no number"),
        ({"wait": np.ones(3)}, "ndarray for 'wait'.*DataFrame"),
        ({1: 2.0}, "with text"),
        ({"load": 7.0}, "name of a factor"),
        ({"replication": 1}, "the log adds"),
        (pd.DataFrame({"a": ["x"]}), "no numeric column"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "repeat a name"),
        (iter([]), "in pieces"),
    ],
)
def test_a_wrong_result_stops_the_first_call(result, message):
    model = Counted(lambda rng, **factors: result)
    with pytest.raises(RunError, match=message):
        run(model, GRID, replications=100)
    assert model.calls == 1


def test_a_broken_model_is_given_up_early():
    model = Counted(lambda rng, **factors: 1 / 0)
    with pytest.raises(RunError, match="first 6 replications all failed"):
        run(model, GRID, replications=1000)
    assert model.calls == 6
    with ThreadPoolExecutor(2) as threads, pytest.raises(RunError, match="ZeroDivisionError"):
        run(model, GRID, replications=1000, executor=threads)
    assert model.calls < 100


def test_an_executors_own_failure_is_explained(processes):
    with pytest.raises(RunError, match="top level of a module"):
        run(lambda rng: {"y": 1.0}, replications=2, executor=processes)


def test_responses_that_come_and_go_are_reported():
    with pytest.warns(SimWarning, match="Only some replications returned 'b'"):
        run(lambda rng, x: {"a": 1, "b": 2} if x else {"a": 1}, {"x": [0, 1]}, replications=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": GRID}, "must be a function"),
        ({"model": lambda rng, servers: 1}, r"takes \(rng, servers\).*'load'"),
        ({"model": lambda servers, load: 1}, "random generator first"),
        ({"design": GRID[:0]}, "no rows"),
        ({"design": {"servers": [], "load": 1}}, "'servers' is empty"),
        ({"design": {"servers": (1, 2), "load": (1, 2)}}, "design.factorial"),
        ({"design": [{"servers": 1, "load": 1}, {"servers": 2}]}, "lack 'load'"),
        ({"design": np.ones((2, 2))}, "not this ndarray"),
        ({"design": {"replication": 1}}, "cannot be called 'replication'"),
        ({"replications": 0}, "1 or more"),
        ({"replications": [0] * 4}, "none at all"),
        ({"replications": [1, 2]}, "design of 4 rows"),
        ({"seed": "a"}, "seed='a'"),
        ({"crn": "no"}, "True or False"),
        ({"executor": 4}, "ProcessPoolExecutor"),
        ({"executor": ThreadPoolExecutor}, "ProcessPoolExecutor"),
        ({"errors": "ignore"}, "'warn', 'raise'"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        run(**{"model": shop, "design": GRID, "replications": 2} | arguments)


@pytest.mark.slow
def test_long_work_shows_progress(monkeypatch, capsys):
    def slow(rng):
        time.sleep(0.12)
        return {"y": 1.0}

    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0.01)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    run(slow, replications=1, progress=False)
    assert capsys.readouterr().err == ""
    run(slow, replications=2)
    assert "1/2" in capsys.readouterr().err


def test_an_impossible_number_of_replications_is_refused_before_any_work():
    def model(rng):
        return {"y": rng.normal()}

    pilot = run(model, replications=5, seed=1)
    for replications in (pilot.sim.plan(half_width=1e-6), 10**12):
        with pytest.raises(ValueError, match="too many to hold in memory"):
            run(model, extend=pilot, replications=replications)


def test_runs_without_rows_do_not_vanish_in_silence():
    def model(rng, customers):
        return pd.DataFrame({"wait": rng.random(customers)})

    with pytest.warns(SimWarning, match="no rows in 2 replications, first in .* customers=0"):
        log = run(model, {"customers": [0, 3]}, replications=2, seed=1)
    assert log["customers"].tolist() == [3] * 6


def test_a_model_that_exits_leaves_the_finished_replications_on_the_exception():
    def model(rng, servers):
        return {"y": rng.random()} if servers < 3 else sys.exit(4)

    with pytest.raises(SystemExit) as caught:
        run(model, {"servers": [1, 2, 3]}, replications=1, seed=1)
    assert caught.value.code == 4
    assert caught.value.log["servers"].tolist() == [1, 2]


@pytest.mark.slow
def test_swapped_arguments_are_named_as_such():
    with pytest.raises(ValueError, match="first argument, and the design the second"):
        run(GRID, shop, replications=2)
