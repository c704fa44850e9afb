"""Whether each role was declared, given or guessed."""

import pickle

import pandas as pd
import pytest

import simaccessor
from tests.helpers import log_of, noise

LOG = log_of(noise(2, 3, 20), policy=["a", "b"], replication=None, time=None)


@pytest.mark.parametrize("as_cube", [False, True])
def test_a_guess_stays_a_guess_through_a_verb(as_cube):
    log = LOG.set_index(["policy", "replication", "time"]).to_xarray() if as_cube else LOG
    cut = log.sim.layout(scenario="policy").sim.warmup(at=2)
    sources = cut.sim.describe()["sources"]
    assert [sources[role] for role in ("scenario", "replication", "time")] == [
        "declared",
        "guessed",
        "guessed",
    ]
    assert cut.sim.layout(time="time").sim.describe()["sources"]["time"] == "declared"


def test_run_and_formats_give_roles():
    log = simaccessor.run(lambda rng, a: {"y": rng.random()}, {"a": [1, 2]}, replications=3, seed=1)
    assert log.sim.describe()["sources"]["scenario"] == "given"
    wide = pd.DataFrame({"rep1": [1.0, 3.0], "rep2": [2.0, 5.0]})
    assert simaccessor.from_wide(wide).sim.describe()["sources"]["replication"] == "given"


def test_logs_with_equal_roles_and_different_pasts_keep_them_when_joined():
    first, second = (
        part.sim.layout(scenario="policy", states="y") for _, part in LOG.groupby("policy")
    )
    declared = second.sim.layout(replication="replication", time="time")
    assert pd.concat([first.sim.warmup(at=2), declared]).sim.describe()["states"] == ["y"]


def test_a_pickled_log_needs_no_class_of_ours():
    assert b"_data" not in pickle.dumps(LOG.sim.layout(scenario="policy").attrs)
