import pandas as pd
import pytest

import simaccessor
from simaccessor import ReadError
from tests.dask.test_agreement import CHAINS, as_if_large, assert_same, dask, queues  # noqa: F401
from tests.helpers import doubts_ignored, shared


def saved(folder, name, drop=()):
    for (scenario, replication), run in queues().groupby(["scenario", "replication"]):
        path = folder / name.format(scenario=scenario, replication=replication)
        path.parent.mkdir(exist_ok=True)
        run.drop(columns=list(drop)).to_csv(path, index=False)


def both(source, **options):
    with doubts_ignored():
        return simaccessor.read(source, **options), simaccessor.read(source, lazy=True, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "drop", "source"),
    [
        ("{scenario}_{replication}.csv", [], ""),
        ("policy={scenario}/rep={replication}.csv", ["scenario", "replication"], ""),
        ("{scenario}/run{replication}.csv", ["scenario", "replication"], ""),
        ("{scenario}/{replication}.csv", ["scenario", "replication"], "{policy}/{replication}.csv"),
    ],
)
def test_a_folder_reads_as_in_memory(tmp_path, name, drop, source):
    saved(tmp_path, name, drop)
    log, lazy = both(tmp_path / source, states="queue")
    assert lazy.npartitions == 8
    pd.testing.assert_frame_equal(lazy.compute(), log)
    assert_same(CHAINS["ci"], log, lazy)


def test_files_may_differ_in_columns_spelling_and_dtype(tmp_path):
    (tmp_path / "run1.csv").write_text("time,Wait,cost\n0,1,5\n1,2,6\n")
    (tmp_path / "run2.csv").write_text("time,wait\n0,1.5\n1,2.5\n")
    log, lazy = both(tmp_path)
    pd.testing.assert_frame_equal(lazy.compute(), log)


def test_replications_that_must_be_renumbered_are_refused(tmp_path):
    for number in (1, 2):
        (tmp_path / f"rep={number}.csv").write_text("run,wait\n0,1\n1,2\n")
    with pytest.raises(ReadError, match="one run in each file"):
        simaccessor.read(tmp_path, lazy=True)


def test_a_frame_is_not_read_lazily():
    with pytest.raises(ValueError, match="for files"):
        simaccessor.read(queues(), lazy=True)


@pytest.mark.slow
def test_a_simulators_own_files():
    log, lazy = both(shared("logs/omnetpp") / "*andem*.vec", responses="*qlen*")
    assert_same(lambda each: each.sim.ci(), log, lazy)


@pytest.mark.slow
def test_a_file_that_is_passed_over_gets_no_partition(tmp_path):
    saved(tmp_path, "{scenario}_{replication}.csv")
    (tmp_path / "config.csv").write_text("servers,speed\n2,1.5\n")
    log, lazy = both(tmp_path)
    assert lazy.npartitions == 8
    pd.testing.assert_frame_equal(lazy.compute(), log)
