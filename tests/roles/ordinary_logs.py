"""Clean logs in the shapes that people publish, each with the roles that it needs declared."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter


def clinic(rng, count=400, servers=2, load=0.6):
    """A row for each patient of an M/M/c queue, in the order of arrival."""
    arrival = rng.exponential(1 / load / servers, count).cumsum()
    service, free, start = rng.exponential(1, count), np.zeros(servers), np.empty(count)
    for i in range(count):
        server = free.argmin()
        start[i] = max(arrival[i], free[server])
        free[server] = start[i] + service[i]
    columns = {"arrival": arrival, "wait": start - arrival, "service": service}
    return pd.DataFrame({"id": np.arange(1, count + 1), **columns, "exit": start + service})


def wander(rng, count, memory=0.6):
    return lfilter([1], [1, -memory], rng.normal(size=count + 50))[50:]


def runs(make, label="replication", labels=range(6), **scenarios):
    settings = pd.MultiIndex.from_product([*scenarios.values(), labels], names=[*scenarios, label])
    parts = [make().assign(**dict(zip(settings.names, each, strict=True))) for each in settings]
    return pd.concat(parts, ignore_index=True)


def ordinary_logs(seed=0):
    """Name → the log, the arguments of ``layout``, and the responses that it should show."""
    rng = np.random.default_rng(seed)

    def patients(**names):
        return lambda: clinic(rng).rename(columns=names)

    def series(**columns):
        def cell(value):
            return value() if callable(value) else value

        return lambda: pd.DataFrame({name: cell(value) for name, value in columns.items()})

    def level(mean, count=300):
        return lambda: mean + wander(rng, count)

    def counts(mean, count=300):
        return lambda: rng.poisson(mean, count)

    def summary(count=20, **keys):
        return pd.DataFrame(
            {**keys, "wait": rng.gamma(30, 0.2, count), "served": counts(480, count)()}
        )

    def triaged():
        return clinic(rng).assign(priority=rng.choice(["red", "amber", "green"], 400))

    def queue_trace():
        table = clinic(rng, 1500)
        times = np.concatenate([[0], table["arrival"], table["exit"]])
        order = np.argsort(times)
        number = np.repeat([0, 1, -1], [1, 1500, 1500])[order].cumsum()
        return pd.DataFrame({"time": times[order], "queue": number})

    def dated():
        table = clinic(rng)
        moments = pd.Timestamp("2025-03-03") + pd.to_timedelta(table.pop("arrival"), unit="h")
        return table.drop(columns="exit").assign(timestamp=moments)

    def agents():
        steps, who = np.divmod(np.arange(1200), 20)
        return pd.DataFrame({"Step": steps, "AgentID": who, "wealth": rng.poisson(3, 1200)})

    step, both, figures = np.arange(300), ["wait", "service"], ["wait", "served"]
    stamps = {"id": "patient_id", "arrival": "arrival_time", "exit": "departure_time"}
    audit = series(time=step * 15, queue_length=counts(4), utilisation=level(60))
    mesa = series(Step=step, Gini=level(5), happy=counts(90))
    md = series(Step=np.arange(4000) * 10, **{n: level(300, 4000) for n in ("T", "PotEng")})
    cube = xr.Dataset({"y": (("scenario", "replication", "time"), rng.normal(size=(2, 5, 200)))})
    ensemble = xr.Dataset({"T": (("run", "step"), 280 + rng.normal(size=(5, 200)))})
    hours = pd.date_range("2025-01-06", periods=2000, freq="h")
    finite = {"terminating": True}
    return {
        "patients": (runs(patients(**stamps), "run"), {}, both),
        "patients by exit": (
            runs(lambda: patients(**stamps)().sort_values("departure_time")),
            {},
            both,
        ),
        "patients on the arrival clock": (runs(patients(arrival="time")), {}, both),
        "patients on the exit clock": (runs(patients(exit="time")), {}, both),
        "patients without ids": (
            runs(patients(exit="time")).drop(columns=["id", "arrival"]),
            finite,
            both,
        ),
        "patients with a priority": (runs(triaged, "Run Number"), {}, both),
        "patients in scenarios": (runs(patients(id="customer"), scenario=["a", "b"]), {}, both),
        "patients by staff": (runs(patients(), "rep", nurses=[2, 3]), {"scenario": "nurses"}, both),
        "patients of one day": (runs(patients(id="Patient ID"), "trial"), finite, both),
        "patients shuffled": (
            runs(patients(arrival="time")).sample(frac=1, random_state=1),
            {},
            both,
        ),
        "patients with dates": (runs(dated), {}, both),
        "jobs": (
            runs(patients(id="job", arrival="release_time", exit="completion_time")),
            {},
            both,
        ),
        "audit": (runs(audit), {}, ["queue_length", "utilisation"]),
        "audit interleaved": (runs(audit).sort_values("time"), {}, ["queue_length", "utilisation"]),
        "audit of states": (
            runs(audit),
            {"states": "queue_length", "end": 4500},
            ["queue_length", "utilisation"],
        ),
        "audit by day": (runs(series(day=step, beds=counts(40))), {}, ["beds"]),
        "audit with totals": (
            runs(lambda: audit().assign(n=counts(3)().cumsum())),
            {},
            ["queue_length", "utilisation"],
        ),
        "audit in the index": (
            runs(audit).set_index(["replication", "time"]),
            {},
            ["queue_length", "utilisation"],
        ),
        "hourly series": (pd.Series(level(50, 2000)(), hours, name="load"), {}, ["load"]),
        "queue trace": (runs(queue_trace), {"states": "queue"}, ["queue"]),
        "summary": (summary(run=range(1, 21)), {}, figures),
        "summary by seed": (summary(seed=rng.integers(2**31, size=20)), {}, figures),
        "summary with seeds": (summary(rep=range(20), seed=42 + np.arange(20)), {}, figures),
        "summary of picked seeds": (summary(5, seed=[42, 7, 123, 2024, 99]), {}, figures),
        "summary without labels": (summary(), {}, figures),
        "summary by iteration": (summary(iteration=range(20)), {}, figures),
        "summary in scenarios": (
            summary(scenario=["a", "b"] * 10, rep=np.arange(20) // 2),
            {},
            figures,
        ),
        "summary with a duration": (
            summary(run=range(20), time=rng.gamma(9, 1, 20)),
            {},
            ["time", *figures],
        ),
        "summaries joined": (
            pd.concat({n: summary(run=range(20)) for n in ("fifo", "lifo")}),
            {},
            figures,
        ),
        "mesa sweep": (runs(mesa, "iteration", N=[10, 50]), {"scenario": "N"}, ["Gini", "happy"]),
        "mesa run ids": (runs(mesa, "RunId").eval("iteration = RunId"), {}, ["Gini", "happy"]),
        "mesa agents": (runs(agents, "RunId"), {}, ["wealth"]),
        "netlogo": (runs(series(ticks=step, sheep=counts(150)), "[run number]"), {}, ["sheep"]),
        "epidemic sizes": (
            pd.DataFrame({n: counts(m, 30)() for n, m in zip("SIR", (80, 15, 5), strict=True)}),
            {},
            [*"SIR"],
        ),
        "molecular dynamics": (md(), {}, ["T", "PotEng"]),
        "cube": (cube, {}, ["y"]),
        "ensemble": (ensemble, {}, ["T"]),
    }
