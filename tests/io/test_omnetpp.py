"""OMNeT++'s result files."""

import numpy as np
import pytest

import simaccessor
from simaccessor import LayoutError, ReadError
from simaccessor._io import file
from tests.reading_helpers import LOGS, estimates, fixture, layout, offered, saved, told

QUEUE, WAIT = "Shop.till[0].qlen:vector", "Shop.till[0].time waited:vector"


def vec(folder, vectors, records, limit="100s"):
    head = f"version 3\nrun A\nconfig sim-time-limit {limit}\n"
    for number, (name, mode) in enumerate(vectors.items()):
        head += f"vector {number} Net {name} TV\n" + f"attr interpolationmode {mode}\n" * bool(mode)
    return saved(folder, head + "".join("\t".join(map(str, row)) + "\n" for row in records))


def test_vectors_are_averaged_as_their_mode_says_up_to_the_first_limit():
    log = simaccessor.read(LOGS / "omnetpp.vec")
    assert log.sim.per_run().to_dict("records") == [
        {"gap": 0.5, "rule": "fifo", "repetition": 0, QUEUE: 1.3, WAIT: 3}
    ]
    assert log["time"].is_monotonic_increasing


def test_scalars_and_vectors_of_a_run_join():
    log = simaccessor.read([LOGS / "omnetpp.vec", LOGS / "omnetpp.sca"])
    [run] = log.sim.per_run().to_dict("records")
    assert run[QUEUE] == run["Shop.till[0].qlen:timeavg"] == 1.3
    assert (run["Shop.door.turned away"], run["Shop.till[0].basket:histogram:mean"]) == (3, 7.5)
    assert "Shop.till[0].basket:histogram:count" not in run


def test_version_2_ends_at_the_last_record_of_any_vector():
    log, warning = told(LOGS / "omnetpp_v2.vec", responses="*qlen*")
    assert log.sim.per_run().to_dict("records") == [
        {"gap": 2, "$0": 3, "repetition": 1, "Shop.till.qlen:vector": 2.5}
    ]
    assert "no sim-time-limit" in warning


def test_the_csv_export():
    log = simaccessor.read(LOGS / "omnetpp_export.csv")
    assert estimates(log, "Shop.till.qlen:vector") == pytest.approx([(1.3 + 2) / 2])
    assert estimates(log, "Shop.door.lost") == [4]


@pytest.mark.parametrize(("seeds", "crn"), [([0, 1, 0, 1], True), ([0, 1, 2, 3], False)])
def test_runs_in_one_file_and_their_seeds(seeds, crn, tmp_path):
    runs = [
        f"run R{i}\nattr repetition {i % 2}\nattr seedset {seed}\nitervar rate {i // 2 + 1}Mbps\n"
        f"vector 0 Net d ETV\nattr interpolationmode none\n0\t1\t1\t{i}\n"
        for i, seed in enumerate(seeds)
    ]
    log = simaccessor.read(saved(tmp_path, "version 3\n" + "".join(runs)))
    assert estimates(log, "Net.d") == [0.5, 2.5]
    assert log["rate"].unique().tolist() == [1e6, 2e6]
    assert layout(log)["crn"] is crn


def test_responses_take_names_and_patterns():
    path = LOGS / "omnetpp.vec"
    for asked in (QUEUE, "*[0].qlen:*"):
        log = simaccessor.read(path, responses=asked)
        assert (len(log), offered(log), WAIT in log) == (3, [QUEUE], False)
    assert offered(simaccessor.read(path, responses="*count*")) == [
        "Shop.door.served:vector(count)"
    ]
    assert len(simaccessor.read([path, LOGS / "omnetpp.sca"], responses=QUEUE)) == 3
    for asked in ("*.delay", "qlen:vector"):
        with pytest.raises(LayoutError, match=r"Shop\.till\[0\]\.qlen:vector"):
            simaccessor.read(path, responses=asked)


@pytest.mark.parametrize("burst", [1, 700])
def test_records_find_their_vectors_across_blocks(burst, tmp_path, monkeypatch):
    monkeypatch.setattr(file, "_BLOCK", 20_000)
    rng = np.random.default_rng(0)
    ids = rng.integers(12, size=7000 // burst).repeat(burst)
    values = rng.integers(100, size=len(ids))
    records = zip(ids, range(len(ids)), values, strict=True)
    path = vec(tmp_path, {f"v{i}": "none" for i in range(12)}, records)
    for pattern in ("*", f"*.v{ids[0]}"):
        log = simaccessor.read(path, responses=pattern)
        for name in layout(log)["responses"]:
            own = ids == int(name.removeprefix("Net.v"))
            assert log[name].dropna().tolist() == values[own].tolist()
            assert log["time"][log[name].notna()].tolist() == np.flatnonzero(own).tolist()


@pytest.mark.slow
def test_a_frame_of_blanks_is_refused_with_the_names(tmp_path):
    vectors = {f"n[{i}].wait": "none" for i in range(2600)}
    path = vec(tmp_path, vectors, ((i // 40, i, 1) for i in range(104_000)))
    with pytest.raises(ReadError, match=r"2,600 responses.*'Net\.n\[0\]\.wait'.*'\*\.wait'"):
        simaccessor.read(path)
    assert len(simaccessor.read(path, responses="Net.n[?].wait")) == 400


def test_text_among_the_records(tmp_path):
    records = [(0, 1, 2), (0, 2, "oops"), (7, 1, 1), (0, 3, "nan"), (0, 4, 4)]
    log, warning = told(vec(tmp_path, {"d": "none"}, records))
    assert estimates(log, "Net.d") == [3]
    assert r"1 record with no finite time or value, first on line 7: '0\t2\toops'" in warning
    assert "no known kind or vector, first line 8" in warning


def test_vectors_without_a_mode(tmp_path):
    counts = [(0, t, n) for t, n in [(0, 0), (1, 1), (2, 2), (3, 1), (4, 0), (5, 1)]]
    path = vec(tmp_path, {"n": None, "d": None}, [*counts, (1, 1, 0.5), (1, 9, 1.5)], "10s")
    log, warning = told(path)
    assert (estimates(log, "Net.n"), estimates(log, "Net.d")) == ([0.9], [1])
    assert "'Net.n' over time, and 'Net.d' over records" in warning
    assert layout(simaccessor.read(path, states="*.d"))["states"] == ["Net.d"]


def test_a_value_that_held_before_its_record(tmp_path):
    path = vec(tmp_path, {"r": "backward-sample-hold"}, [(0, 0, 9), (0, 1, 5), (0, 10, 0)], "10s")
    assert estimates(simaccessor.read(path), "Net.r") == [0.5]


def test_a_run_that_stops_long_before_its_limit(tmp_path):
    path = vec(tmp_path, {"q": "sample-hold"}, [(0, t, t % 2) for t in range(21)], '"1h 30min"')
    log, warning = told(path)
    assert estimates(log, "Net.q") == [0.5]
    assert "sim-time-limit of 5400 s" in warning


def test_another_version(tmp_path):
    with pytest.raises(ReadError, match="version 4"):
        simaccessor.read(saved(tmp_path, fixture("omnetpp.sca").replace("version 3", "version 4")))
