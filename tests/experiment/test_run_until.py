"""Sequential stopping: the precision is reached, the interval covers, and the budget is kept."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count, islice

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simaccessor import RunError, SimWarning, run, run_until
from tests.helpers import assert_covers, hits
from tests.models import Counted, queue_in_pieces, trace


def normal(rng, sd):
    return {"y": rng.normal(10, sd), "z": rng.normal(0, 3 * sd)}


def sizes(log, key="sd"):
    return log.groupby(key)["replication"].nunique().to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize("precision", [{"half_width": 0.2}, {"relative": 0.02}])
@pytest.mark.parametrize("level", [0.9, 0.99])
def test_each_scenario_gets_about_what_its_variance_needs(precision, level):
    sds = np.array([1.0, 1.5, 2.0])
    log = run_until(normal, {"sd": sds}, "y", level=level, seed=1, crn=False, **precision)
    table = log.sim.ci("y", level=level)
    assert (table["half_width"] <= precision.get("half_width", 0.02 * table["estimate"])).all()
    ratios = sizes(log) / (stats.norm.ppf(0.5 + level / 2) * sds / 0.2) ** 2
    assert ((ratios > 0.8) & (ratios < 1.9)).all()
    assert log.equals(run(normal, {"sd": sds}, replications=sizes(log), seed=1, crn=False))


@pytest.mark.slow
@pytest.mark.parametrize("shift", [0, 3])
def test_the_interval_covers_a_skewed_mean(shift):
    def model(rng, trial):
        return {"y": shift + rng.exponential()}

    log = run_until(model, {"trial": range(150)}, "y", relative=0.15, crn=False, seed=shift)
    assert_covers(hits(log.sim.ci(), shift + 1), 0.93)
    assert np.median(sizes(log, "trial")) > 60


def test_the_least_number_and_balance():
    call = partial(run_until, normal, {"sd": [0.01, 2]}, "y", half_width=0.3, seed=2)
    assert 30 <= sizes(call())[0] < 60 < sizes(call())[1]
    assert sizes(call(min_replications=4))[0] < 15
    assert len(set(sizes(call(balanced=True)))) == 1


def test_every_response_reaches_either_limit():
    log = run_until(normal, {"sd": 1}, ["y", "z"], half_width=0.4, relative=0.01, seed=1)
    assert (log.sim.ci()["half_width"] <= 0.4).all()
    assert 150 < len(log) < 450


def test_the_budget_is_kept_and_its_end_reported():
    with pytest.warns(SimWarning, match="budget of 50 replications ran out.* 1 of 2") as caught:
        log = run_until(normal, {"sd": [0.01, 9]}, "y", half_width=0.1, max_replications=50, seed=2)
    assert len(caught) == 1
    assert "'y' at sd=9" in str(caught[0].message)
    assert sizes(log)[1] == 50
    with pytest.warns(SimWarning, match="undefined near zero"):
        run_until(normal, {"sd": 1}, "z", relative=0.1, max_replications=40, seed=1)
    assert len(run_until(normal, {"sd": 1}, "y", relative=0.5, max_replications=5, seed=1)) == 5


def test_a_log_is_taken_up_where_it_stopped():
    pilot = run(normal, {"sd": [1, 2]}, replications=10, seed=3)
    model = Counted(normal)
    log = run_until(model, None, "y", half_width=0.3, extend=pilot)
    assert log.equals(run_until(normal, {"sd": [1, 2]}, "y", half_width=0.3, seed=3))
    assert run_until(model, None, "y", half_width=0.3, extend=log).equals(log)
    assert model.calls == len(log) - 20


def test_an_unseen_event_does_not_pass_for_precision():
    log = run_until(
        lambda rng: {"lost": rng.random() < 0.01}, None, "lost", half_width=0.01, seed=1
    )
    assert not log["lost"][:20].any()
    assert len(log) > 250
    with pytest.warns(SimWarning, match="No variation"):
        assert len(run_until(lambda rng: {"y": 7.3}, None, "y", relative=0.01)) == 30


@pytest.mark.slow
def test_frames_are_judged_by_their_time_average():
    grid = {"servers": 1, "load": [0.5, 0.9]}
    with ThreadPoolExecutor(3) as threads:
        log = run_until(trace, grid, "queue", half_width=0.4, seed=1, executor=threads)
    assert log.equals(run_until(trace, grid, "queue", half_width=0.4, seed=1))
    assert log.sim.ci()["half_width"].between(0.25, 0.4).all()
    assert run_until(trace, grid, "queue", half_width=0.4, extend=log).equals(log)


def test_failures_and_blanks_do_not_count():
    def model(rng, sd):
        return {"y": rng.normal(0, sd) if rng.random() > 0.3 or sd < 0 else np.nan}

    with pytest.warns(SimWarning, match="20 of .* failed"):
        log = run_until(model, {"sd": [-1, 1]}, "y", half_width=0.25, seed=1)
    assert log.dropna().sim.ci()["half_width"].between(0.15, 0.25).tolist() == [True]


def test_ctrl_c_keeps_the_replications():
    with pytest.warns(SimWarning, match="Interrupted after 49 .* may lack the precision"):
        assert len(run_until(Counted(normal, 50), {"sd": 5}, "y", half_width=0.1)) == 49


@pytest.mark.slow
def test_one_run_is_lengthened():
    call = partial(run_until, queue_in_pieces, {"load": [0.3, 0.7]}, "wait", relative=0.08, seed=1)
    log = call()
    table = log.sim.warmup("wait").sim.ci("wait")
    assert (table["half_width"] <= 0.08 * table["estimate"]).all()
    assert table["status"].tolist() == ["ok", "ok"]
    assert table["n"][0] < table["n"][1] < 150_000
    stream = np.random.default_rng(np.random.SeedSequence(1).spawn(1)[0])
    opening = pd.concat(islice(queue_in_pieces(stream, 0.3), 2))["wait"]
    assert np.array_equal(log["wait"][:2000], opening)
    with ThreadPoolExecutor(2) as threads:
        assert call(executor=threads).equals(log)


@pytest.mark.slow
def test_a_lengthened_run_covers():
    def model(rng, trial):
        yield from queue_in_pieces(rng, 0.5)

    log = run_until(model, {"trial": range(20)}, "wait", relative=0.15, crn=False, seed=1)
    assert_covers(hits(log.sim.warmup().sim.ci(), 1), 0.93)


@pytest.mark.slow
@pytest.mark.parametrize(
    "piece",
    [
        lambda rng: rng.normal(5),
        lambda rng: {"y": rng.normal(5)},
        lambda rng: rng.normal(5, size=50),
        lambda rng: rng.normal(5, size=50).tolist(),
        lambda rng: {"y": rng.normal(5, size=50)},
        lambda rng: [{"y": y} for y in rng.normal(5, size=50)],
    ],
)
def test_forms_of_a_piece(piece):
    def model(rng):
        while True:
            yield piece(rng)

    log = run_until(model, None, "y", half_width=0.2, seed=1)
    assert log["y"][:500].mean() == pytest.approx(5, abs=0.15)
    assert log.sim.warmup().sim.ci()["half_width"][0] < 0.2


def test_a_state_ends_with_its_last_piece():
    def model(rng, rate):
        for day in count():
            times = day * 100 + np.sort(rng.uniform(0, 100, 200))
            frame = pd.DataFrame({"time": times, "level": rng.poisson(rate, 200)})
            yield frame.sim.layout(states="level", end=day * 100 + 100)

    log = run_until(model, {"rate": [1, 9]}, "level", half_width=0.15, seed=1)
    spans = log.groupby("rate").agg({"time": "max", "end": "first"})
    assert spans["end"].tolist() == np.ceil(spans["time"] / 100).mul(100).tolist()
    assert log.sim.warmup().sim.ci()["weighting"].tolist() == ["time", "time"]


def test_a_run_without_a_steady_state_never_passes():
    with pytest.warns(SimWarning, match="budget of 30 pieces(.|\n)*status drifting"):
        log = run_until(
            queue_in_pieces, {"load": 1.2}, "wait", relative=0.9, max_replications=30, seed=1
        )
    assert len(log) == 30_000


@pytest.mark.parametrize(
    ("ending", "message"),
    [(None, "The model stopped"), (OverflowError, "keep only"), (KeyboardInterrupt, "Interr")],
)
def test_a_run_that_ends_early_is_kept(ending, message):
    def model(rng):
        yield from islice(queue_in_pieces(rng, 0.5), 3)
        if ending:
            raise ending

    with pytest.warns(SimWarning, match=message):
        assert len(run_until(model, None, "wait", relative=0.001, seed=1)) == 3000


def test_a_clock_that_starts_again_in_each_piece_is_refused():
    def model(rng):
        while True:
            yield pd.DataFrame({"time": range(300), "y": rng.random(300)})

    with pytest.raises(RunError, match="clock"):
        run_until(model, None, "y", half_width=0.01)


def test_a_missing_response_stops_the_first_call():
    model = Counted(normal)
    with pytest.raises(RunError, match="no 'wait', only 'y', 'z'"):
        run_until(model, {"sd": 1}, "wait", relative=0.1)
    assert model.calls == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"relative": None}, "Say how precise"),
        ({"relative": 5}, "relative=0.05"),
        ({"half_width": 0}, "half_width=0"),
        ({"level": 95}, "level=0.95"),
        ({"max_replications": 1}, "2 or more"),
        ({"response": None}, "must name"),
        ({"by": "time"}, "'length'"),
        ({"by": "length"}, "yields its output"),
        ({"by": "length", "balanced": True}, "is for replications"),
        ({"model": lambda rng, sd: iter([]), "by": "length"}, "yielded nothing"),
        ({"model": lambda rng, sd: iter([1.0])}, "by='length'"),
        ({"model": lambda rng, sd: {"y": np.inf}}, "not a finite number"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, message):
    usual = {"model": normal, "design": {"sd": 1}, "response": "y", "relative": 0.1}
    with pytest.raises(ValueError, match=message):
        run_until(**usual | arguments)


def test_a_model_that_yields_its_old_records_again_is_stopped():
    def hoarding(rng):
        records = []
        while True:
            records.extend(rng.normal(size=200))
            yield records

    with pytest.raises(RunError, match="begins with all the records of the first"):
        run_until(hoarding, None, "y", half_width=0.02, seed=1)


def test_a_quiet_start_is_not_taken_for_repeated_records():
    def quiet(rng):
        yield from (np.zeros(20), np.zeros(30))
        while True:
            yield rng.normal(size=500)

    log = run_until(quiet, None, "y", half_width=0.2, seed=1)
    assert (log["y"] == 0).sum() == 50


def test_a_response_that_is_always_blank_is_named_as_the_cause():
    with pytest.warns(SimWarning, match="'y' at sd=1: always blank"):
        run_until(lambda rng, sd: {"y": np.nan}, {"sd": 1}, "y", relative=0.1, max_replications=40)
