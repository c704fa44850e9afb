"""Bad input gets an error that names the cause and the way out, and changes nothing."""

import numpy as np
import pandas as pd
import pytest

from simaccessor import LayoutError
from tests.helpers import log_of, noise

BAD_LOGS = {
    "missing column": (lambda log: log.sim.ci("Y"), "no column 'Y'.*Did you mean 'y'"),
    "missing role": (lambda log: log.sim.layout(time="clock"), "no column 'clock' for time"),
    "text": (
        lambda log: log.assign(y=log["y"].astype(object).mask(log.index == 7, "ERR")).sim.ci(),
        "'y' holds text, such as 'ERR'.*to_numeric",
    ),
    "text beside numbers": (
        lambda log: log.assign(z=log["y"].astype(str).mask(log.index == 7, "ERR")).sim.ci(),
        "'z' holds text",
    ),
    "duration": (
        lambda log: log.assign(y=pd.to_timedelta(log["time"], unit="s")).sim.ci("y"),
        "total_seconds",
    ),
    "infinity": (
        lambda log: log.assign(y=log["y"].mask(log.index == 25, np.inf)).sim.ci(),
        "1 infinite value, first in scenario=0, replication=1.*replace",
    ),
    "no rows": (lambda log: log.iloc[:0].sim.ci(), "empty.*filter"),
    "nothing at all": (lambda log: pd.DataFrame().sim.warmup(), "empty"),
    "no response": (lambda log: log.assign(y="a").sim.ci(), "no response.*'y' \\(not numeric\\)"),
    "no responses asked for": (lambda log: log.sim.ci([]), "Name one"),
    "values for a name": (lambda log: log.sim.ci(log["y"]), "takes a column's name"),
    "varying factor": (
        lambda log: log.assign(x=log["time"] % 3).sim.layout(factors="x").sim.ci(),
        "factor 'x' varies within a scenario.*scenario=",
    ),
    "text clock": (lambda log: log.astype({"time": str}).sim.ci(), "no clock.*to_datetime"),
    "blank time": (
        lambda log: log.assign(time=log["time"].mask(log.index == 7)).sim.ci(),
        "'time' is blank.*1 row.*dropna",
    ),
    "blank replication": (
        lambda log: log.assign(replication=log["replication"].mask(log.index < 3)).sim.ci(),
        "'replication' is blank.*3 rows",
    ),
    "state without a clock": (
        lambda log: log.drop(columns="time").sim.layout(states="y").sim.ci(),
        "has no time.*layout\\(time=",
    ),
    "duration as the end of dates": (
        lambda log: (
            log.assign(time=pd.to_datetime(log["time"], unit="D"))
            .sim.layout(states="y", end=pd.Timedelta("30D"))
            .sim.ci()
        ),
        "Give a Timestamp",
    ),
    "clock as a factor": (lambda log: log.sim.layout(time="time").sim.fit("y ~ time"), "no factor"),
    "option without its keyword": (lambda log: log.sim.warmup(100), "options go by keyword"),
    "two roles": (lambda log: log.sim.layout(time="y", states="y"), "both as time and as states"),
    "two clocks": (lambda log: log.sim.layout(time=["time", "y"]), "takes one column"),
    "flag": (lambda log: log.sim.layout(crn="yes"), "True or False"),
    "end": (lambda log: log.sim.layout(end=np.nan), "finite time"),
    "varying end": (
        lambda log: log.assign(stop=log["time"]).sim.layout(end="stop").sim.ci(),
        "one finite time in each run",
    ),
    "key as response": (lambda log: log.sim.layout(time="time").sim.ci("time"), "is a key"),
    "repeated name": (lambda log: pd.concat([log, log["y"]], axis=1).sim.ci(), "Several columns"),
    "column levels": (lambda log: log.set_index(list(log)[:3]).unstack().sim.ci(), "stack"),
    "wide": (
        lambda log: pd.DataFrame(noise(5, 3), columns=["rep1", "rep2", "Rep 3"]).sim.ci(),
        "from_wide",
    ),
    "interval table": (lambda log: log.sim.ci().sim.ci(), "interval table"),
    "interval cube": (
        lambda log: log.set_index(list(log)[:3]).to_xarray().sim.ci().sim.ci(),
        "interval table",
    ),
}
BAD_ARGUMENTS = {
    "level": (lambda log: log.sim.ci(level=95), "level=0.95"),
    "level of regenerative": (lambda log: log.sim.regenerative(level=90), "level=0.9\\."),
    "level as text": (lambda log: log.sim.fit("y ~ 1", level="95%"), "between 0 and 1"),
    "method": (lambda log: log.sim.ci(method="z"), "choose from 'auto', 't', 'batch'"),
    "rule": (lambda log: log.sim.warmup(method="eye"), "choose from 'auto', 'mser', 'welch'"),
    "per": (lambda log: log.sim.warmup(per="day"), "choose from 'scenario'"),
    "at and method": (lambda log: log.sim.warmup(at=3, method="mser"), "not both"),
    "at beyond the end": (lambda log: log.sim.warmup(at=99), "leaves nothing.*19"),
    "at as text": (lambda log: log.sim.warmup(at="2h"), "finite number"),
    "at between rows": (lambda log: log.drop(columns="time").sim.warmup(at=0.1), "whole number"),
    "number on dates": (
        lambda log: log.assign(time=pd.to_datetime(log["time"], unit="D")).sim.warmup(at=3),
        "Timedelta",
    ),
    "batches and size": (lambda log: log.sim.batch_means(batches=2, size=5), "not both"),
    "no batches": (lambda log: log.sim.batch_means(batches=0), "1 or more"),
    "too many batches": (lambda log: log.sim.batch_means(batches=50), "longest has 20"),
    "nothing to batch": (lambda log: log.sim.per_run().sim.batch_means(), "one row"),
    "size for both kinds": (
        lambda log: log.assign(q=-log["y"]).sim.layout(states="q").sim.batch_means(size=2),
        "batch them apart",
    ),
    "quantile": (lambda log: log.sim.quantile_ci([0.5, 95]), "q=0.95"),
    "event": (lambda log: log.sim.probability_ci("y + 1"), "True or False"),
    "event's column": (lambda log: log.sim.probability_ci("wait > 1"), "columns are"),
    "lags": (lambda log: log.sim.autocorrelation(lags=-1), "1 or more"),
    "every": (lambda log: log.sim.thin(0.5), "whole number of rows"),
    "thinning both kinds": (
        lambda log: log.assign(q=-log["y"]).sim.layout(states="q").sim.thin(),
        "Drop one kind",
    ),
    "transient of one run": (lambda log: log.query("replication == 0").sim.transient(), "has two"),
    "stat": (lambda log: log.sim.per_run("mode"), "choose from 'mean'"),
    "function": (lambda log: log.sim.per_run(np.cumsum), "one number"),
    "estimator": (lambda log: log.sim.regenerative(estimator="beale"), "choose from"),
    "unknown name in when": (lambda log: log.sim.regenerative(when="wait == 0"), "columns are"),
    "when without truth": (lambda log: log.sim.regenerative(when="y"), "True or False"),
    "when never": (lambda log: log.sim.regenerative(when="y > 99"), "holds in no row"),
    "cycles of several": (lambda log: log.assign(z=-log["y"]).sim.cycles(), "when="),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BAD_LOGS | BAD_ARGUMENTS)
def test_the_error_names_the_cause_and_the_way_out(name):
    call, message = (BAD_LOGS | BAD_ARGUMENTS)[name]
    log = log_of(noise(2, 3, 20), scenario=None, replication=None, time=None)
    untouched = log.copy()
    with pytest.raises(LayoutError if name in BAD_LOGS else ValueError, match=message):
        call(log)
    pd.testing.assert_frame_equal(log, untouched)
    assert log.attrs == {}


def test_a_bad_column_that_is_not_asked_for_is_no_obstacle():
    log = log_of(noise(3, 20), replication=None, time=None)
    spoilt = log.assign(text=log["y"].astype(str), lists=[[1]] * 60, big=log["y"] * np.inf)
    pd.testing.assert_frame_equal(spoilt.sim.ci("y"), log.sim.ci())


@pytest.mark.parametrize(
    ("column", "way_out"), [("metric", "from_long"), ("activity", "from_events")]
)
def test_a_long_table_or_an_event_log_is_shown_its_way_out(column, way_out):
    log = pd.DataFrame({"run": [1, 1, 2, 2], column: ["a", "b"] * 2, "value": [1.0, 5, 2, 7]})
    with pytest.raises(ValueError, match=way_out):
        log.sim.ci()
