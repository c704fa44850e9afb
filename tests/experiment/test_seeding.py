"""Runs are what their log says: seeds, pairs, objects as levels, and checkpoints in trouble."""

import errno
import random
import shutil
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from simaccessor import RunError, run, screen
from tests.helpers import ROOT, doubts_ignored, with_kinds


def seeded(seed, a):
    return {"y": seed}


def on_the_global_streams(seed, a=0):
    return {"y": random.random(), "z": np.random.random()}  # noqa: NPY002


@pytest.mark.parametrize("crn", [True, False])
def test_whole_numbers_as_seeds(crn):
    log = run(seeded, {"a": [1, 2]}, replications=500, seeding="integer", crn=crn, seed=1)
    assert log["y"].nunique() == (500 if crn else 1000)
    assert log["y"].between(0, 2**31 - 1).all()


def test_the_global_streams_are_seeded_and_put_back():
    before = random.getstate()
    logs = [
        run(on_the_global_streams, {"a": [1, 2]}, replications=4, seeding="global", seed=1)
        for _ in "ab"
    ]
    assert logs[0].equals(logs[1])
    assert logs[0][["y", "z"]].stack().nunique() == 8
    assert random.getstate() == before
    with ThreadPoolExecutor(2) as pool, pytest.raises(ValueError, match="threads"):
        run(on_the_global_streams, replications=2, seeding="global", executor=pool)


def test_a_model_that_ignores_its_generator_is_named():
    assert with_kinds(lambda: run(on_the_global_streams, replications=3))[1] == {"global_stream"}

    def careful(rng):
        random.seed(int(rng.integers(2**31)))
        return {"y": random.random()}

    assert run(careful, replications=3)["y"].is_unique


@pytest.mark.parametrize(
    ("draw", "truth"),
    [
        (lambda rng: rng.exponential(2, 50), stats.expon(scale=2)),
        (lambda rng: rng.spawn(2)[1].normal(1, scale=3, size=50), stats.norm(1, 3)),
        (lambda rng: [rng.triangular(0, 1, 4) for _ in range(50)], stats.triang(0.25, 0, 4)),
        (lambda rng: rng.gamma(2, 3, size=50), stats.gamma(2, scale=3)),
        (lambda rng: rng.integers(1, 7, 50), stats.randint(1, 7)),
        (lambda rng: rng.choice([0, 1], 50, p=[0.4, 0.6]), stats.bernoulli(0.6)),
        (lambda rng: rng.poisson(4, 50), stats.poisson(4)),
    ],
)
def test_antithetic_pairs_keep_the_distribution_and_cut_the_variance(draw, truth):
    log = run(lambda rng: pd.DataFrame({"y": draw(rng)}), replications=80, antithetic=True, seed=1)
    assert_allclose([log["y"].mean(), log["y"].std()], [truth.mean(), truth.std()], rtol=0.06)
    with doubts_ignored():
        assert log.sim.ci(antithetic=True)["variance_reduction"].item() > 0.35
    assert "antithetic_ignored" in with_kinds(log.sim.ci)[1]


def test_a_checkpoint_of_version_2_resumes(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/checkpoints_v2/integer", tmp_path / "copy")
    with doubts_ignored():
        log = run(
            lambda seed, a: 1 / 0,
            {"a": [1, 2]},
            replications=2,
            seeding="integer",
            checkpoint=folder,
        )
    assert log.equals(run(seeded, {"a": [1, 2]}, replications=2, seeding="integer", seed=7))
    with pytest.raises(ValueError, match="seeding='integer'"):
        run(seeded, {"a": [1, 2]}, replications=2, checkpoint=folder)


def test_each_run_starts_from_the_given_factors():
    def model(rng, shelf):
        shelf["units"][0] -= 10
        return {"left": shelf["units"][0]}

    assert run(model, [{"shelf": {"units": [100]}}], replications=3)["left"].tolist() == [90] * 3


class Plain:
    def __init__(self, size):
        self.size = size

    def mean(self):
        return self.size


class Terse(Plain):
    def __repr__(self):
        return "Terse()"


def mean_of(rng, level):
    level = level[0] if isinstance(level, list) else level
    return {"y": float(level() if callable(level) else np.mean(level.mean()))}


LEVELS = {
    "distribution": lambda size: stats.expon(scale=size),
    "in a list": lambda size: [stats.expon(scale=size)],
    "object": Plain,
    "closure": lambda size: lambda: size,
    "table": lambda size: [pd.DataFrame({"a": [0.0] * 50 + [2.0 * size] * 100 + [0.0] * 50})],
}


@pytest.mark.parametrize("kind", LEVELS)
def test_levels_and_arguments_are_told_apart_by_their_content(kind, tmp_path):
    make = LEVELS[kind]
    assert run(mean_of, [{"level": make(size)} for size in (1, 5)], replications=1)[
        "y"
    ].tolist() == [1, 5]
    for size in (1, 5, 1):
        assert (
            run(mean_of, [{"level": make(size)}], replications=1, checkpoint=tmp_path / "a")[
                "y"
            ].item()
            == size
        )
    assert (tmp_path / "a/checkpoint.jsonl").read_text().count('"replication"') == 2
    stored = partial(run, replications=1, checkpoint=tmp_path / "b")
    stored(partial(mean_of, level=make(1)))
    assert with_kinds(lambda: stored(partial(mean_of, level=make(5))))[1] == {"model_changed"}


def test_levels_that_only_read_the_same_are_refused(tmp_path):
    with pytest.raises(ValueError, match="Different values of 'level'"):
        run(mean_of, [{"level": [Terse(size)]} for size in (1, 5)], replications=1)
    run(mean_of, {"level": Terse(1)}, replications=1, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="read the same but differ"):
        run(mean_of, {"level": Terse(5)}, replications=1, checkpoint=tmp_path)


def test_two_starts_on_one_new_checkpoint_do_not_mix(tmp_path):
    def overtaken(rng):
        run(lambda rng: {"y": rng.random()}, replications=2, checkpoint=tmp_path)
        return {"y": rng.random()}

    with pytest.raises(RunError, match="seed=") as caught:
        run(overtaken, replications=2, checkpoint=tmp_path)
    assert len(caught.value.log) == 1
    assert (tmp_path / "checkpoint.jsonl").read_text().count('"replication"') == 2


def test_a_full_disk_keeps_the_log(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("simaccessor._experiment.checkpoint._append", full)
    with pytest.raises(RunError, match="No space") as caught:
        run(seeded, {"a": [1]}, replications=2, seeding="integer", checkpoint=tmp_path)
    assert len(caught.value.log) == 1


def test_a_finished_checkpoint_is_read_where_nothing_can_be_written(tmp_path, monkeypatch):
    stored = partial(run, seeded, {"a": [1]}, seeding="integer", checkpoint=tmp_path)
    log, plain = stored(replications=2), Path.open

    def read_only(path, mode="r", *arguments, **options):
        if "a" in mode:
            raise PermissionError(errno.EROFS, "Read-only file system")
        return plain(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", read_only)
    assert stored(replications=2).equals(log)
    with pytest.raises(RunError, match="Read-only"):
        stored(replications=3)


@pytest.mark.parametrize("zone", ["dateutil/Europe/Paris", "dateutil/UTC"])
@pytest.mark.parametrize("shape", [dict, lambda row: pd.DataFrame([row])])
def test_dateutils_zones_resume(tmp_path, zone, shape):
    try:
        done = pd.Timestamp("2025-07-01 12:00", tz=zone)
    except AttributeError:
        pytest.skip("this pandas cannot read the system's file for that zone")

    def model(rng):
        return shape({"y": 1.0, "done": done})

    first, again = (run(model, replications=2, checkpoint=tmp_path) for _ in "ab")
    assert first["done"].astype(str).tolist() == again["done"].astype(str).tolist()
    assert (tmp_path / "checkpoint.jsonl").read_text().count('"replication"') == 2


@pytest.mark.slow
def test_screening_a_yes_or_no_response():
    def model(rng, **x):
        return {"y": float(rng.random() < 0.1 + 0.2 * x["x5"])}

    factors = {f"x{i}": (0, 1) for i in range(8)}
    with doubts_ignored():
        assert all(
            screen(model, factors, "y", delta=0.1, seed=s)["important"][5] for s in range(15)
        )


def test_extending_keeps_the_seeding():
    def model(seed):
        return {"u": np.random.default_rng(int(seed)).random()}

    start, whole = (run(model, replications=n, seed=1, seeding="integer") for n in (2, 4))
    assert run(model, replications=4, extend=start).equals(whole)
    with pytest.raises(ValueError, match="other seeding= or antithetic="):
        run(model, replications=4, extend=start, antithetic=True)
