"""A killed experiment resumes to the same result, also in later releases."""

import json
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from simaccessor import RunError, SimWarning, design, run, run_until, screen
from tests.helpers import doubts_ignored
from tests.models import Counted, every_cell, every_dtype, flaky_shop, queue_in_pieces, shop, trace

GRID = design.factorial({"servers": (1, 2), "load": (0.5, 0.9)})
STORED = Path(__file__).parents[1] / "fixtures" / "checkpoints_v1"

KILLED = """
import os, sys
import simaccessor
from tests.models import Counted, shop

def dying(rng, **factors):
    if model.calls == 14:
        os._exit(9)
    return shop(rng, **factors)

model = Counted(dying)
grid = simaccessor.design.factorial({"servers": (1, 2), "load": (0.5, 0.9)})
simaccessor.run(model, grid, replications=5, crn=False, checkpoint=sys.argv[1])
"""


@pytest.mark.slow
def test_a_killed_process_resumes_with_its_own_seed(tmp_path):
    command = [sys.executable, "-c", KILLED, str(tmp_path / "a" / "b")]
    assert subprocess.run(command, cwd=Path(__file__).parents[2], check=False).returncode == 9
    model = Counted(shop)
    log = run(model, GRID, replications=5, crn=False, checkpoint=tmp_path / "a" / "b")
    assert model.calls == 20 - 13
    assert log.equals(run(shop, GRID, replications=5, crn=False, seed=log["root_seed"][0]))


@pytest.mark.slow
def test_a_journal_cut_anywhere_resumes(tmp_path):
    call = partial(run, shop, GRID[:2], replications=2, seed=1, checkpoint=tmp_path)
    expected, journal = call(), tmp_path / "checkpoint.jsonl"
    text = journal.read_bytes()
    for length in range(0, len(text), 17):
        journal.write_bytes(text[:length])
        assert call().equals(expected)
        size = journal.stat().st_size
        assert call().equals(expected)
        assert journal.stat().st_size == size


@pytest.mark.parametrize(
    ("model", "grid"), [(trace, GRID), (every_dtype, {"kind": 1}), (every_cell, {"kind": "a"})]
)
def test_outputs_come_back_as_they_were(model, grid, tmp_path):
    counted = Counted(model)
    run(counted, grid, replications=2, seed=1, checkpoint=tmp_path)
    calls = counted.calls
    log = run(counted, grid, replications=2, checkpoint=tmp_path)
    expected = run(model, grid, replications=2, seed=1)
    assert_frame_equal(log, expected, check_exact=True)
    assert (log.attrs, counted.calls) == (expected.attrs, calls)


def test_a_damaged_or_missing_run_is_made_again(tmp_path):
    model = Counted(trace)
    expected = run(model, GRID, replications=1, seed=1, checkpoint=tmp_path)
    first, second, third, _ = tmp_path.glob("*.npz")
    first.write_bytes(first.read_bytes()[:200])
    second.write_bytes(b"")
    third.unlink()
    assert run(model, GRID, replications=1, checkpoint=tmp_path).equals(expected)
    assert model.calls == 4 + 3


def test_only_what_is_asked_for_is_returned_and_failures_are_retried(tmp_path):
    model = Counted(flaky_shop)
    with doubts_ignored():
        missing = 48 - len(run(model, GRID, replications=12, seed=4, checkpoint=tmp_path))
    model = Counted(shop)
    assert len(run(model, GRID[:1], replications=3, checkpoint=tmp_path)) == 3
    assert len(run(model, GRID, replications=12, checkpoint=tmp_path)) == 48
    assert model.calls == missing > 0


def additive(rng, **x):
    return {"wait": 3 * x["x5"] + rng.normal()}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "at", "procedure"),
    [
        (shop, 90, partial(run_until, design=GRID, relative=0.3)),
        (additive, 40, partial(screen, factors={f"x{i}": (0, 1) for i in range(16)}, delta=1)),
        (
            queue_in_pieces,
            2,
            partial(run_until, design={"load": [0.3, 0.4]}, relative=0.2, by="length"),
        ),
    ],
)
def test_sequential_procedures_resume(model, at, procedure, tmp_path):
    call = partial(procedure, response="wait", seed=1)
    whole, resumed = Counted(model), Counted(model)
    with pytest.raises(SystemExit):
        call(Counted(model, at, SystemExit), checkpoint=tmp_path)
    assert_frame_equal(call(resumed, checkpoint=tmp_path), call(whole), check_exact=True)
    assert resumed.calls == whole.calls - (at - 1)


def test_another_experiments_checkpoint_is_refused_and_left_alone(tmp_path):
    run(shop, GRID, replications=1, seed=1, checkpoint=tmp_path)
    journal = tmp_path / "checkpoint.jsonl"
    text = journal.read_text()
    call = partial(run, Counted(shop), replications=1, checkpoint=tmp_path)
    for arguments, message in [
        ({"seed": 2}, "seed=1, not 2"),
        ({"crn": False}, "crn=True, not False"),
        ({"design": {"beds": 1}}, "names=.*not .'beds'"),
        ({"checkpoint": journal}, "path of a folder"),
        ({"checkpoint": True}, "path of a folder"),
    ]:
        with pytest.raises(ValueError, match=message):
            call(**{"design": GRID} | arguments)
    assert journal.read_text() == text
    for other, message in [
        (text.replace('"version":1', '"version":3'), "Upgrade"),
        ('{"epoch": 3}', "is no checkpoint"),
    ]:
        journal.write_text(other)
        with pytest.raises(ValueError, match=message):
            call(GRID)
        assert journal.read_text() == other


def test_results_of_other_code_are_pointed_out(tmp_path):
    call = partial(run, design={"servers": 1}, replications=2, checkpoint=tmp_path)
    with pytest.raises(RunError):
        call(lambda rng, servers: None, seed=5)
    call(partial(shop, load=0.5), seed=1)
    call(partial(shop, load=0.5))
    with pytest.warns(SimWarning, match="code has changed since it made 2 replications"):
        call(partial(shop, load=0.6))


def test_what_cannot_be_stored_stops_the_first_call(tmp_path):
    model = Counted(lambda rng: pd.DataFrame({"y": [1.0], "who": [object()]}))
    with pytest.raises(RunError, match=r"could not be written.*no object") as caught:
        run(model, replications=9, checkpoint=tmp_path)
    assert model.calls == len(caught.value.log) == 1


@pytest.mark.parametrize(
    ("name", "model", "count"), [("rows", every_cell, 6), ("frames", every_dtype, 2)]
)
def test_version_1_still_opens(name, model, count, tmp_path):
    """The fixtures were written by the first release, and must never be made anew."""
    folder = shutil.copytree(STORED / name, tmp_path / name)
    kinds = [{"kind": kind} for kind in (2, 0.5, "é", None, (1, 2), np.inf)[:count]]
    counted = Counted(model)
    with doubts_ignored():
        log = run(counted, kinds, replications=1, crn=False, checkpoint=folder)
    assert counted.calls == 0
    # Equal draws show that the streams have not moved either. Dtypes differ between releases.
    expected = run(model, kinds, replications=1, crn=False, seed=2024)
    assert log.to_csv() == expected.to_csv()
    header = json.loads((folder / "checkpoint.jsonl").read_text().splitlines()[0])
    assert header["version"] == 1
