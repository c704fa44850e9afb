"""Intervals as text."""

import io

import numpy as np
import pandas as pd
import pytest

from tests.helpers import doubts_ignored, log_of, noise


def shown(estimate, lower, upper, status="ok", **options):
    row = {"estimate": estimate, "lower": lower, "upper": upper, "status": status}
    return pd.DataFrame([row]).sim.format(**options)["estimate"].item()


@pytest.mark.parametrize(
    ("estimate", "half_width", "text"),
    [
        (4.0231, 0.3149, "4.02 ± 0.31"),
        (4.0, 0.3, "4.00 ± 0.30"),
        (4.0231, 0.0996, "4.02 ± 0.10"),
        (-4.0231, 9.96, "-4 ± 10"),
        (1234567.0, 31416.0, "1235000 ± 31000"),
        (-0.0004, 0.25, "0.00 ± 0.25"),
        (0.00123456, 0.0000312, "0.001235 ± 0.000031"),
        (2.8665e-7, 1.23e-8, "(2.87 ± 0.12)e-7"),
        (6.0221e23, 4.5e20, "(6.0221 ± 0.0045)e23"),
        (1e8 + 0.1234, 0.011, "100000000.123 ± 0.011"),
    ],
)
def test_the_interval_sets_the_digits(estimate, half_width, text):
    assert shown(estimate, estimate - half_width, estimate + half_width) == text


def test_fewer_digits():
    assert shown(4.0231, 3.7082, 4.338, digits=1) == "4.0 ± 0.3"


@pytest.mark.parametrize(
    ("row", "text"),
    [
        ((4.0231, 3.801, 4.412), "4.02 [3.80, 4.41]"),
        ((4.0231, 3.711, 4.337), "4.02 ± 0.31"),
        ((0.0, 0.0, 0.116), "0.000 [0.000, 0.116]"),
        ((9.5, 8.25, np.inf), "9.5 [8.2, inf]"),
        ((9.5, 8.21, np.nan), "9.5 [8.2, ?]"),
        ((4.0231, 3.7082, 4.338, "short"), "4.02 ± 0.31 (short)"),
        ((2.5, 2.5, 2.5, "constant"), "2.5 (constant)"),
        ((1234567.0, np.nan, np.nan, "insufficient"), "1234567 (insufficient)"),
        ((np.nan, np.nan, np.nan, "insufficient"), "n/a (insufficient)"),
    ],
)
def test_uneven_and_doubtful_intervals(row, text):
    assert shown(*row) == text


@pytest.mark.slow
def test_the_text_is_within_rounding_of_the_numbers_at_any_scale():
    rng = np.random.default_rng(0)
    for scale in 10.0 ** rng.uniform(-12, 14, 300):
        estimate, half_width = scale * rng.normal(), scale * 10 ** rng.uniform(-5, 1)
        body, _, power = shown(estimate, estimate - half_width, estimate + half_width).partition(
            "e"
        )
        read = [float(f"{part}e{power or 0}") for part in body.strip("()").split(" ± ")]
        assert read == pytest.approx([estimate, half_width], abs=0.051 * half_width, rel=0)


@pytest.fixture
def log():
    return log_of(noise(2, 6), scenario=["=1+1", "a_b"], replication=None)


def test_labels_stay_and_the_table_is_unchanged(log):
    table = log.sim.ci()
    before = table.copy()
    assert list(table.sim.format()) == ["scenario", "response", "estimate", "n"]
    pd.testing.assert_frame_equal(table, before)


def test_levels_show_where_they_differ(log):
    both = pd.concat([log.sim.ci(), log.sim.ci(level=0.9)]).sim.format()
    assert both["level"].tolist() == [0.95, 0.95, 0.9, 0.9]


def test_a_dataset_reads_as_its_frame(log):
    log = log.assign(z=log["y"] ** 2, size=np.repeat([1, 2], 6)).sim.layout(factors="size")
    cube = log.set_index(["scenario", "replication"]).to_xarray().sim.layout(factors="size")
    assert cube.sim.ci().sim.format().to_dict() == log.sim.ci().sim.format().to_dict()
    assert len(cube.sim.ci().isel(scenario=0, response=0).sim.format()) == 1


def test_a_metamodel_table(log):
    assert log.sim.fit("y ~ scenario").table().sim.format()["estimate"].str.contains("±").all()


def test_it_goes_into_documents(log):
    pytest.importorskip("jinja2")
    pytest.importorskip("tabulate")
    table = log.sim.ci().sim.format()
    for text in (table.to_markdown(), table.to_latex(escape=True), table.style.to_html()):
        assert table["estimate"][0] in text


def test_labels_stay_text_in_a_spreadsheet():
    labels = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "-5", "a=b"]
    with doubts_ignored():
        table = log_of(noise(7, 3), **{"=key": labels, "replication": None})
        table = table.sim.layout(scenario="=key").sim.ci().sim.format(spreadsheet=True)
    cells = pd.read_csv(io.StringIO(table.to_csv(index=False)))["'=key"]
    assert set(cells) == {"'=1+1", "'+A1", "'-A1", "'@SUM(A1)", "' =1", "-5", "a=b"}


def test_bad_input(log):
    with pytest.raises(ValueError, match=r"log\.sim\.ci\(\)\.sim\.format\(\)"):
        log.sim.format()
    with pytest.raises(ValueError, match="digits=0"):
        log.sim.ci().sim.format(digits=0)
