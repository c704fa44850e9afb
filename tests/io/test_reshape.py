"""``from_wide``, ``from_long`` and ``from_events``."""

import numpy as np
import pandas as pd
import pytest

from simaccessor import LayoutError, SimWarning, from_events, from_long, from_wide
from tests.helpers import doubts_ignored, log_of, noise, shuffled
from tests.reading_helpers import estimates, layout

LOG = log_of(noise(2, 4, 30), servers=[1, 2], replication=None, time=None)
EVENTS = pd.DataFrame(
    {
        "customer": [1, 1, 2, 1, 2, 3, 2],
        "event": ["arrive", "start", "arrive", "leave", "start", "arrive", "leave"],
        "time": [2.0, 2.0, 3.0, 6.0, 6.0, 7.0, 12.0],
    }
)


@pytest.mark.parametrize("naming", ["rep{}", "Run {}", "y_rep{}", "rep{}_y", "{}"])
def test_from_wide_undoes_a_pivot(naming):
    wide = LOG.pivot(index=["servers", "time"], columns="replication", values="y")
    wide = wide.rename(columns=naming.format)
    before = wide.copy()
    expected = LOG.sim.layout(scenario="servers").sim.ci()
    pd.testing.assert_frame_equal(from_wide(wide, name="y").sim.ci(), expected)
    pd.testing.assert_frame_equal(wide, before)


def test_from_wide_with_several_responses_and_a_summary():
    wide = pd.DataFrame({"a_rep1": [1], "a_rep2": [3], "b_rep1": [5], "b_rep2": [9], "Mean": [0]})
    with pytest.warns(SimWarning, match="1 summary column"):
        assert from_wide(wide).sim.ci()["estimate"].tolist() == [2, 7]


def test_from_wide_with_listed_columns_of_unequal_length():
    wide = pd.DataFrame({"mon": [1, 2, 3], "tue": [4, "#REF!", None]})
    with pytest.raises(LayoutError, match="replications="):
        from_wide(wide)
    with pytest.warns(SimWarning, match="#REF!"):
        runs = from_wide(wide, ["mon", "tue"]).sim.per_run()
    assert runs.to_dict("list") == {"replication": ["mon", "tue"], "value": [2, 4]}


def test_from_long_undoes_a_melt():
    log = LOG.assign(z=noise(len(LOG), seed=1))
    long = shuffled(log.melt(["servers", "replication", "time"]))
    expected = log.sim.layout(scenario="servers").sim.ci(["y", "z"])
    pd.testing.assert_frame_equal(from_long(long, scenario="servers").sim.ci(["y", "z"]), expected)


def test_from_long_keeps_records_that_tie_in_their_order():
    long = pd.DataFrame(
        [
            (0, "q", 9, "jobs"),
            (0, "q", 2, "jobs"),
            (0, "w", 1, "s"),
            (0, "w", 5, "s"),
            (5, "q", 0, "jobs"),
        ],
        columns=["time", "what", "reading", "unit"],
    )
    with pytest.raises(LayoutError, match="name="):
        from_long(long)
    with pytest.warns(SimWarning, match="'unit'"):
        log = from_long(long, "what", "reading", states="q", end=10)
    assert log.sim.per_run().to_dict("records") == [{"q": 1, "w": 3}]


@pytest.mark.parametrize("seed", range(3))
def test_from_events_in_any_order(seed):
    with pytest.warns(SimWarning, match="1 unfinished stay"):
        log = from_events(shuffled(EVENTS, seed), durations={"wait": ("arrive", "start")})
    means = {"time_in_system": 6.5, "wait": 1.5, "number_in_system": 1.8}
    assert log.sim.per_run().to_dict("records") == [means]


def test_from_events_between_begin_and_end_on_dates():
    start = pd.Timestamp("2026-01-01")
    events = EVENTS.assign(time=start + pd.to_timedelta(EVENTS["time"], "min"))
    with doubts_ignored():
        log = from_events(events, begin=start, end=start + pd.Timedelta("20min"))
    assert estimates(log, "time_in_system") == [390]
    assert estimates(log, "number_in_system") == pytest.approx([26 / 20])


def test_from_events_with_returns_and_several_ways_out():
    events = pd.DataFrame(
        {"id": 1, "event": ["quit", "in", "out", "in", "quit"], "t": [0, 1, 3, 3, 7]}
    )
    with pytest.raises(LayoutError, match=r"'quit', 'in', 'out' with arrival="):
        from_events(events)
    with pytest.warns(SimWarning, match="1 unmatched departure"):
        log = from_events(events, arrival="in", departure=["out", "quit"])
    assert log["time_in_system"].dropna().tolist() == [2, 4]
    assert log["number_in_system"].tolist() == [0, 1, 0, 1, 0]


def test_from_events_agrees_with_simpy_and_littles_law():
    simpy = pytest.importorskip("simpy")
    events, stays, lengths = [], {}, []

    def customer(env, desk, rng, *keys):
        arrived = env.now
        events.append((*keys, "arrival", arrived))
        with desk.request() as turn:
            yield turn
            yield env.timeout(rng.exponential(0.8))
        events.append((*keys, "depart", env.now))
        stays.setdefault(keys[:2], []).append(env.now - arrived)

    def source(env, desk, rng, *keys):
        for number in range(100):
            env.process(customer(env, desk, rng, *keys, number))
            yield env.timeout(rng.exponential())

    for servers, run in [(1, 0), (1, 1), (2, 0), (2, 1)]:
        env = simpy.Environment()
        env.process(
            source(env, simpy.Resource(env, servers), np.random.default_rng(run), servers, run)
        )
        env.run()
        lengths.append(events[-1][-1])
    frame = pd.DataFrame(events, columns=["servers", "run", "customer", "event", "time"])
    with pytest.warns(SimWarning, match="configurations by 'servers'"):
        log = from_events(frame)
    runs, totals = log.sim.per_run(), np.sum(list(stays.values()), axis=1)
    assert layout(log)["states"] == ["number_in_system"]
    assert runs["time_in_system"].tolist() == pytest.approx(totals / 100)
    assert runs["number_in_system"].tolist() == pytest.approx(totals / lengths)


def test_a_discharge_is_a_departure():
    events = pd.DataFrame({"patient": 1, "event": ["Arrival", "Discharge"], "time": [1, 4]})
    assert from_events(events)["time_in_system"].dropna().tolist() == [3]
