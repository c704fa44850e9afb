"""Output of real simulators, loaded with plain pandas. Skipped without ``../shared``."""

import pandas as pd
import pytest
import statsmodels.formula.api as smf

from simaccessor import LayoutError, SimWarning
from tests.helpers import doubts_ignored, hits, only_row, shared


def test_salabim_gives_its_own_time_average():
    log = pd.read_csv(shared("logs/salabim/gen_level_monitor.csv"))
    with pytest.warns(SimWarning, match="states="):
        log.sim.per_run()
    with doubts_ignored():
        row = only_row(log.sim.layout(states=log.columns[1]).sim.ci())
    assert row["estimate"] == pytest.approx(2.950848096509851, rel=1e-14)


def test_ciw_goes_through_both_one_run_chains():
    log = pd.read_csv(shared("logs/ciw/gen_mm1.csv"))
    with doubts_ignored():
        tables = [log.sim.warmup().sim.batch_means().sim.ci(), log.sim.regenerative()]
    for table in tables:
        assert not {"id_number", "arrival_date", "exit_date"} & set(table["response"])
        assert hits(table.query("response == 'waiting_time'"), log["waiting_time"].mean()).item()


def test_netlogo_goes_through_ci_and_fit():
    log = pd.read_csv(shared("logs/netlogo/v7_table_steps_ragged.csv"), skiprows=6)
    with pytest.raises(LayoutError, match=r'scenario=\["density", "wind"\]'):
        log.sim.ci()
    means = log.groupby(["density", "wind", "[run number]"])["count turtles"].mean()
    table = log.sim.layout(scenario=["density", "wind"], terminating=True).sim.ci()
    assert table["estimate"].tolist() == pytest.approx(means.groupby(level=[0, 1]).mean().tolist())
    assert table["n"].tolist() == [3] * 78
    formula = 'Q("count turtles") ~ density * wind'
    expected = smf.ols(formula, means.reset_index()).fit().params
    with pytest.warns(SimWarning, match="drifting"):
        pd.testing.assert_series_equal(log.sim.fit(formula).params, expected)
