"""Replications under skew, short runs and repeated seeds."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from benchmarks.processes import mean_of_first_waits, mm1
from tests.helpers import assert_covers, doubts_ignored, hits, log_of, noise, with_kinds


def queues(load, *shape):
    waits = mm1(np.random.default_rng(0), shape[0] * shape[1], shape[2], load)
    return log_of(waits.reshape(shape), scenario=None, replication=None, time=None)


def is_honest(table, truth):
    return hits(table, truth) | (table["status"] != "ok")


@pytest.mark.slow
@pytest.mark.parametrize(("load", "truth"), [(0.9, 9), (0.95, 19)])
def test_short_runs_of_a_busy_queue_cover_or_say_so(load, truth):
    with doubts_ignored():
        assert_covers(is_honest(queues(load, 200, 10, 2000).sim.warmup().sim.ci(), truth), 0.93)


@pytest.mark.parametrize("sign", [1, -1])
def test_ten_skewed_values_cover(sign):
    log = log_of(
        sign * np.random.default_rng(0).exponential(size=(2000, 10)), scenario=None, run=None
    )
    table, textbook = log.sim.ci(), log.sim.ci(method="t")
    assert_covers(hits(table, sign), 0.94)
    assert table["half_width"].mean() < 1.3 * textbook["half_width"].mean()
    assert_allclose(textbook["upper"] - textbook["estimate"], textbook["half_width"])


def test_normal_values_keep_students_t():
    log = log_of(10 + noise(1000, 10), scenario=None, run=None)
    table = log.sim.ci()
    is_plain = table["method"] == "t"
    assert is_plain.mean() > 0.95
    assert set(table["method"]) == {"t", "skew-corrected"}
    assert table[is_plain].equals(log.sim.ci(method="t")[is_plain])


def test_the_exact_mean_of_the_first_waits():
    assert mean_of_first_waits(0.9, 2) == pytest.approx(0.9 / 1.9 / 2)
    waits = mm1(np.random.default_rng(0), 20_000, 100, 0.9)
    assert mean_of_first_waits(0.9, 100) == pytest.approx(waits.mean(), rel=0.02)


@pytest.mark.parametrize("scale", [1, 5])
def test_differences_of_skewed_values_cover(scale):
    values = np.random.default_rng(0).exponential(size=(1200, 10))
    values[1::2] *= scale
    covered = []
    for part in np.split(values, 30):
        table = log_of(part, scenario=None, run=None).sim.compare(simultaneous=False)
        covered += hits(table.query("second % 2 == 0 and first == second + 1"), scale - 1).tolist()
    assert_covers(covered, 0.94)


@pytest.mark.parametrize(
    "values",
    [
        np.repeat(noise(6, 1), 4, axis=0),
        noise(10, 1)[[*range(10), 3]],
        np.random.default_rng(0).poisson(5, (6, 400))[[0, 1, 2, 3, 4, 4]],
    ],
    ids=["forked workers", "one seed twice", "whole runs of counts"],
)
def test_runs_that_repeat_are_flagged(values):
    table, kinds = with_kinds(log_of(values, replication=None, time=None).sim.ci)
    assert "repeated_runs" in kinds
    assert table["status"].item() == "short"


@pytest.mark.parametrize("shape", [lambda k: k, lambda k: k / 480, np.log1p, lambda k: np.pi * k])
def test_ties_of_a_discrete_response_are_no_repeats(shape):
    counts = np.random.default_rng(0).poisson(6, 40)
    assert pd.DataFrame({"run": range(40), "y": shape(counts)}).sim.ci()["status"].item() == "ok"


def test_many_short_runs_do_not_bias_regeneration_in_silence():
    with doubts_ignored():
        assert_covers(is_honest(queues(0.8, 40, 100, 500).sim.regenerative(), 4), 0.93)
    assert queues(0.5, 1, 10, 20_000).sim.regenerative()["status"].item() == "ok"


def test_a_variance_includes_that_between_runs():
    values = noise(1000, 3, 1) + noise(1000, 3, 100, seed=1)
    log = log_of(values, scenario=None, run=None, time=None).sim.layout(terminating=True)
    assert_covers(hits(log.sim.variance_ci(), 2), 0.94)
