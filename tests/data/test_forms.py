"""The same data give the same numbers in every form."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from simaccessor import LayoutError
from tests.helpers import doubts_ignored, log_of, noise, one_run, runs_of, shuffled

KEYS = ["servers", "policy", "replication", "time"]
ROLES = {"scenario": ["servers", "policy"], "states": "queue"}
CHAINS = {
    "ci": lambda log: log.sim.ci(),
    "ci batch": lambda log: log.sim.ci(method="batch"),
    "warmup": lambda log: log.sim.warmup().sim.ci(),
    "warmup per run": lambda log: log.sim.warmup(method="mser", per="run").sim.ci(),
    "warmup for all": lambda log: log.sim.warmup(per="experiment").sim.ci(),
    "warmup twice": lambda log: log.sim.warmup(at=7.25).sim.warmup(at=9).sim.ci(),
    "warmup table": lambda log: log.sim.warmup_table(),
    "batch means": lambda log: log.sim.warmup().sim.batch_means().sim.ci(),
    "per run": lambda log: log.sim.per_run("median").sim.ci(),
    "regenerative": lambda log: log.sim.regenerative(),
    "when": lambda log: log.sim.regenerative(when="queue == 0"),
    "ar": lambda log: log.sim.ci(method="ar", simultaneous=True),
    "schruben": lambda log: log.sim.warmup(method="schruben").sim.ci(method="obm"),
    "quantile": lambda log: log.sim.quantile_ci([0.3, 0.6]),
    "probability": lambda log: log.sim.probability_ci("wait > 2 and queue > 0"),
    "share of time": lambda log: log.sim.probability_ci(lambda log: log["queue"] > 1),
    "variance": lambda log: log.sim.variance_ci(),
    "transient": lambda log: log.sim.transient(),
    "autocorrelation": lambda log: log.sim.autocorrelation("wait", lags=3),
    "fit": lambda log: log.sim.warmup().sim.fit("wait ~ servers + policy").table(),
}


def random_log(seed):
    """Ragged runs with a transient, blanks, a tally, a state and a factor."""
    rng = np.random.default_rng(seed)
    runs = []
    for servers, policy in [(1, "fifo"), (1, "lifo"), (2, "fifo"), (2, "lifo")]:
        for replication in range(rng.integers(1, 5)):
            length = rng.integers(60, 200)
            time = np.cumsum(rng.integers(1, 4, length)) / 2 if seed % 2 else np.arange(length)
            run = {
                "servers": servers,
                "policy": policy,
                "replication": replication,
                "time": time,
                "cost": 10.0 * servers,
                "wait": rng.normal(servers, size=length) + 9 * np.exp(-np.arange(length) / 6),
                "queue": rng.poisson(1.0, length).astype(float),
            }
            blank = rng.integers(12, size=length)
            run["wait"][blank == 0], run["queue"][blank == 1] = np.nan, np.nan
            runs.append(pd.DataFrame(run))
    return pd.concat(runs, ignore_index=True)


def as_frame(table):
    if isinstance(table, xr.Dataset):
        table = table.to_dataframe().reset_index()
        table = table.dropna(subset=table.columns.intersection(["method"])).reset_index(drop=True)
    return table


def assert_same(found, expected):
    pd.testing.assert_frame_equal(
        as_frame(found)[expected.columns], expected, check_dtype=False, rtol=1e-9, atol=1e-12
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("chain", CHAINS.values(), ids=CHAINS)
def test_frames_and_cubes_agree_in_any_order(chain, seed):
    log, rng = random_log(seed), np.random.default_rng(seed)
    cube = log.set_index(KEYS).to_xarray()
    scrambled = cube.isel({dim: rng.permutation(size) for dim, size in cube.sizes.items()})
    forms = [
        shuffled(log, seed),
        log.sort_values("time", kind="stable"),
        shuffled(log, seed).set_index(KEYS),
        cube,
        scrambled.transpose(*rng.permutation(KEYS).tolist()),
    ]
    with doubts_ignored():
        expected = chain(log.sim.layout(**ROLES))
        for form in forms:
            untouched = form.copy(deep=True)
            assert_same(chain(form.sim.layout(**ROLES)), expected)
            assert form.equals(untouched)
            assert form.attrs == {}


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow", "object", "category"])
@pytest.mark.parametrize("chain", CHAINS.values(), ids=CHAINS)
def test_dtypes_do_not_matter(chain, backend):
    log = random_log(0)
    if backend == "category":
        converted = log.astype({"policy": "category", "replication": "category"})
    elif backend == "object":
        converted = log.astype(object)
    else:
        converted = log.convert_dtypes(dtype_backend=backend)
    with doubts_ignored():
        found, expected = (chain(each.sim.layout(**ROLES)) for each in (converted, log))
    numbers = expected.select_dtypes("number").columns
    np.testing.assert_allclose(found[numbers].astype(float), expected[numbers], rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ns", "s", "zoned", "duration", "arrow", "cube"])
@pytest.mark.parametrize("name", ["ci", "warmup", "batch means", "when"])
def test_dates_and_durations_are_clocks(name, kind):
    log = random_log(2)
    elapsed = pd.to_timedelta(log["time"], unit="min")
    dates = (pd.Timestamp("2026-03-29") + elapsed).astype("datetime64[ns]")
    clock = {
        "s": dates.astype("datetime64[s]"),
        "zoned": dates.dt.tz_localize("UTC").dt.tz_convert("Europe/Amsterdam"),
        "duration": elapsed,
        "arrow": dates.astype("timestamp[us][pyarrow]"),
    }.get(kind, dates)
    dated = shuffled(log.assign(time=clock))
    dated = dated.set_index(KEYS).to_xarray() if kind == "cube" else dated
    with doubts_ignored():
        assert_same(CHAINS[name](dated.sim.layout(**ROLES)), CHAINS[name](log.sim.layout(**ROLES)))


@pytest.mark.slow
@pytest.mark.parametrize("chain", CHAINS.values(), ids=CHAINS)
def test_cubes_may_hold_their_roles_as_coordinates(chain):
    log = random_log(1)
    flat = log.rename_axis("row").to_xarray()
    events = log.assign(event=log.groupby(KEYS[:3]).cumcount())
    own_clocks = events.set_index([*KEYS[:3], "event"]).to_xarray()
    stacked = log.set_index(KEYS).to_xarray().stack(point=["servers", "policy"])
    with doubts_ignored():
        expected = chain(log.sim.layout(**ROLES))
        for cube in (flat, own_clocks, stacked):
            assert_same(chain(cube.sim.layout(**ROLES)), expected)


def test_padding_is_not_data():
    log = runs_of(noise(400, seed=1), noise(550, seed=2), noise(700, seed=3))
    cube = log.set_index(["replication", "time"])["y"].to_xarray()
    assert_same(cube.sim.ci(), log.sim.ci())
    assert_same(cube.sim.layout(states="y").sim.ci(), log.sim.layout(states="y").sim.ci())
    assert cube.sim.describe()[["run lengths", "blanks"]].tolist() == [(400, 700), {}]


@pytest.mark.parametrize("name", ["y", None])
def test_logs_keep_their_type_and_name(name):
    series = log_of(noise(2, 3, 60), scenario=None, replication=None, time=None)
    series = series.set_index(["scenario", "replication", "time"])["y"].rename(name)
    for log in (series, series.to_xarray()):
        for result in (
            log.sim.warmup(),
            log.sim.batch_means(),
            log.sim.per_run(),
            log.sim.layout(),
        ):
            assert (type(result), result.name) == (type(log), name)
            assert np.size(result.sim.ci()["estimate"]) == 2


def test_a_cube_gives_a_dataset_over_scenario_and_response():
    cube = random_log(0).set_index(KEYS).to_xarray().sim.layout(**ROLES)
    with doubts_ignored():
        table, selected = cube.sim.ci(), cube.sel(servers=2).sim.ci(["wait", "queue"])
    assert table["estimate"].dims == ("servers", "policy", "response")
    assert table["cost"].sel(servers=2, policy="lifo") == 20
    assert selected["estimate"].dims == ("policy", "response")
    np.testing.assert_array_equal(selected["estimate"], table["estimate"].sel(servers=2))


def test_a_dimension_without_a_role_raises():
    cube = xr.DataArray(noise(2, 3, 4, 20), dims=["scenario", "station", "replication", "time"])
    with pytest.raises(LayoutError, match=r"scenario=\['scenario', 'station'\]"):
        cube.sim.ci()
    with pytest.raises(LayoutError, match=r'scenario="station"'):
        cube.isel(scenario=0).sim.ci()


def test_a_cube_without_a_time_is_cut_by_position():
    cube = xr.DataArray(noise(3, 50), dims=["replication", "customer"])
    assert cube.sim.warmup(at=5).sim.warmup(at=5).count() == 3 * 40


def test_a_value_for_the_whole_run_is_not_masked():
    cube = xr.Dataset({"y": (("rep", "time"), noise(3, 20)), "bill": ("rep", [1.0, 2.0, 6.0])})
    cut = cube.sim.warmup(at=5)
    assert cut["bill"].dims == ("rep",)
    assert cut.sim.ci()["estimate"].sel(response="bill") == 3


def test_an_unnamed_index_of_dates_is_the_clock():
    dates = pd.to_datetime(["2026-01-01", "2026-01-02", "2026-01-05"])
    series = pd.Series([4, 0, 9], dates, name="stock").sim.layout(states="stock")
    assert series.sim.per_run().item() == 1
    assert series.sim.warmup(at="2026-01-01 12:00").tolist() == [4, 0, 9]


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "offset"), [(1e-250, 0), (1e250, 0), (1, 1e9)])
@pytest.mark.parametrize("replications", [1, 3])
def test_scale_and_offset_do_not_matter(scale, offset, replications):
    values = noise(replications, 3000) + 10 * np.exp(-np.arange(3000) / 100)
    plain, moved = runs_of(*values), runs_of(*(values * scale + offset))
    pd.testing.assert_frame_equal(moved.sim.warmup_table(), plain.sim.warmup_table())
    for chain in (CHAINS["warmup"], CHAINS["batch means"]):
        found, expected = chain(moved).iloc[0], chain(plain).iloc[0]
        assert found["status"] == expected["status"]
        assert found["half_width"] / scale == pytest.approx(expected["half_width"], rel=1e-4)


def test_writing_to_a_result_leaves_the_input_alone():
    log = one_run(np.zeros(5))
    for result in (log.sim.layout(), log.sim.warmup(at=0)):
        result.loc[0, "y"] = 1.0
    assert log["y"].tolist() == [0] * 5


def test_a_clock_found_by_name_reaches_a_state():
    dims = ("replication", "event")
    cube = xr.Dataset({"time": (dims, [[0, 1, 9]]), "queue": (dims, [[0, 9, 0]])})
    assert cube.sim.layout(states="queue")["queue"].sim.per_run().item() == 8
