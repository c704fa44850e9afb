"""A name is a hint, and the data decide. Unlike things are not pooled."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import simaccessor
from simaccessor import LayoutError
from tests.helpers import log_of, noise, with_kinds

from .ordinary_logs import clinic, ordinary_logs, runs, wander

ORDINARY = ordinary_logs()
NAMES = """
T t I i S R E N n x X V P Q C L W k K U H p q r s v w ID id Id idx index Index time Time step steps
Step tick ticks clock now timestamp date second minute hour day week month year period generation
iteration run runs Run trial trials rep reps replicate repetition seed seeds rng_seed scenario case
row obs event events entity agent agents customer customers job jobs patient patients who
observation order orders part temperature temp pressure volume density energy enthalpy entropy mass
speed velocity force torque power current voltage charge flux stress strain height depth width
length area angle phase frequency amplitude rate ratio share yield growth biomass population births
deaths infected recovered susceptible exposed incidence prevalence dose level stock inventory
backlog demand supply price cost costs profit revenue margin sales loss return returns risk value
amount count total sum mean median std variance error bias score rank grade class type kind status
state stage size weight load utilisation throughput capacity queue wait delay latency jitter
loss_rate service service_time arrival arrivals arrival_rate departure departures start end finish
exit exits entry release completion makespan tardiness lateness flow lead_time cycle cycle_time
time_in_system time_to_triage wait_time end_time start_time duration age los stay beds response
estimate lower upper dof method weighting batch lag quantile first half_width units unit name key
label output result metric measure kpi number no num code ref serial paid fluid acid grid covid
lipid valid bid mid rapid humid solid liquid hybrid pid uid tag ticket reproduction_number order_no
price_index gini_index index_value run_time runtime run_length trial_cost seed_mass seed_count
rep_rate step_size step_count tick_size day_rate hours days weeks years clock_speed date_error
id_rate y1 level_0
"""


def bases():
    rng = np.random.default_rng(1)
    kinds = {
        "measured": lambda n: 20 + wander(rng, n),
        "skewed": lambda n: rng.exponential(3, n),
        "counted": lambda n: rng.poisson(12, n),
        "yes or no": lambda n: rng.integers(2, size=n),
    }
    for kind, draw in kinds.items():
        shapes = {
            "clocked": {"replication": np.repeat(range(4), 60), "step": np.tile(range(60), 4)},
            "in rows": {"run": np.repeat(range(4), 60)},
            "one run": {"time": range(240)},
            "per run": {"replication": range(24)},
            "bare": {"other": noise(24)},
        }
        for shape, keys in shapes.items():
            frame = pd.DataFrame(keys)
            frame = frame.assign(other=noise(len(frame)), subject=draw(len(frame)))
            yield pytest.param(frame, id=f"{kind}, {shape}")


@pytest.mark.slow
@pytest.mark.parametrize("log", list(bases()))
def test_renaming_a_response_changes_no_number_without_a_word(log):
    expected, usual = with_kinds(log.sim.ci)
    silent = []
    for name in set(NAMES.split()) - {*log.columns}:
        try:
            table, kinds = with_kinds(log.rename(columns={"subject": name}).sim.ci)
        except LayoutError:
            continue
        numbers = [each[["estimate", "half_width"]].to_numpy() for each in (table, expected)]
        # Two scenarios called 0 and 1, in shuffled rows, are the same data.
        is_key = name == "scenario" and log["subject"].nunique() == 2
        if not (kinds - usual or is_key or np.array_equal(*numbers)):
            silent.append(name)
    assert silent == []


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_log_needs_no_word(name):
    log, roles, responses = ORDINARY[name]
    table = log.sim.layout(**roles).sim.ci()
    assert list(dict.fromkeys(np.ravel(table["response"]))) == responses


@pytest.mark.parametrize("clock", [{}, {"step": range(3000)}], ids=["alone", "beside a step"])
def test_a_temperature_is_no_clock(clock):
    rng = np.random.default_rng(2)
    log = pd.DataFrame({**clock, "T": rng.normal(300, 5, 3000), "energy": wander(rng, 3000, 0.9)})
    found, expected = (with_kinds(each.sim.ci)[0] for each in (log, log.rename(columns={"T": "a"})))
    assert_allclose(found["half_width"], expected["half_width"])


def test_what_a_model_returns_is_a_response():
    def model(rng):
        return {"id": int(rng.poisson(9)), "I": int(rng.poisson(9)), "run_no": rng.integers(9)}

    table = simaccessor.run(model, replications=6, seed=1).sim.ci()
    assert table["response"].tolist() == ["id", "I", "run_no"]


def test_a_running_total_is_a_response_where_it_suits_and_is_named_elsewhere():
    log = log_of(np.random.default_rng(0).poisson(9, (3, 30)), run=None, step=None)
    log["cured"] = log.groupby("run")["y"].cumsum()
    totals = log.groupby("run")["y"].sum()
    assert_allclose(log.sim.per_run("last")["cured"], totals)
    assert log.sim.transient().query("response == 'cured'")["estimate"].iloc[-1] == pytest.approx(
        totals.mean()
    )
    assert log.sim.ci().attrs == {"ignored": "cured: clock or running total"}


@pytest.mark.parametrize("count", [6, 300])
def test_identifiers_and_clocks_under_any_name_are_no_responses(count):
    table = clinic(np.random.default_rng(3), count, load=0.2).sort_values("exit")
    names = {"id": "UHID", "arrival": "Time_entered_in_system", "exit": "Time_exit_system"}
    assert table.rename(columns=names).sim.describe()["responses"] == ["wait", "service"]


def test_iterations_that_converge_are_one_run():
    log = pd.DataFrame({"iteration": range(12), "score": 100 - 60 * 0.6 ** np.arange(12)})
    table, kinds = with_kinds(log.sim.ci)
    assert "doubtful_key" in kinds
    assert table["status"].item() != "ok"


def test_one_infinite_response_does_not_stop_the_others():
    log = pd.DataFrame({"run": range(4), "wait": [1.0, 2, 4, 5], "ratio": [1, np.inf, 2, 3]})
    table, kinds = with_kinds(log.sim.ci)
    assert (table["estimate"].tolist(), kinds) == ([3], {"infinite_values"})
    with pytest.raises(LayoutError, match="infinite"):
        log.sim.ci("ratio")


PART = pd.DataFrame({"replication": range(3), "wait": [0.9, 1.0, 1.1]})


@pytest.mark.parametrize("keys", [["fifo", "lifo"], [1, 2], [("a", 1), ("a", 2)]], ids=str)
@pytest.mark.parametrize("declared", [False, True])
def test_the_keys_of_concat_mark_scenarios(keys, declared):
    part = PART.sim.layout(replication="replication") if declared else PART
    log = pd.concat([part, part.assign(wait=part["wait"] + 4)], keys=keys)
    assert_allclose(log.sim.ci()["estimate"], [1, 5])
    assert_allclose(
        log["wait"].to_frame().assign(rep=log["replication"]).sim.per_run().sim.ci()["estimate"],
        [1, 5],
    )


@pytest.mark.parametrize(
    ("keys", "kinds"), [(range(4), {"doubtful_key"}), (["run1", "run2", "run3", "run4"], set())]
)
def test_the_keys_of_concat_mark_runs(keys, kinds):
    values = noise(4, 50)
    log = pd.concat([pd.DataFrame({"time": range(50), "y": y}) for y in values], keys=keys)
    table, found = with_kinds(log.sim.ci)
    assert found == kinds
    assert table["std_error"].item() == pytest.approx(values.mean(axis=1).std(ddof=1) / 2)


@pytest.mark.parametrize(("passes", "rows"), [(2, 1), (3, 1), (3, 20), (40, 1)])
def test_run_numbers_that_start_again_are_named(passes, rows):
    values = noise(passes, 6, rows) + 5 * np.arange(passes)[:, None, None] % 7
    log = log_of(values, setting=None, run=None, row=None)[["run", "y"]]
    assert "labels_restart" in with_kinds(log.sim.ci)[1]


def test_runs_written_side_by_side_do_not_start_again():
    assert log_of(noise(200, 4), row=None, run=None)[["run", "y"]].sim.ci()["n"].item() == 4


@pytest.mark.parametrize("labels", [[*"SIR"], [0, 1, 2]], ids=["text", "codes"])
@pytest.mark.parametrize("scenario", [None, "scenario"])
def test_a_label_that_splits_each_time_is_not_pooled(labels, scenario):
    log = log_of(
        noise(2, 3, 40, 3) + np.array([9, 5, 1]), scenario=None, run=None, day=None, box=labels
    )
    if scenario:
        assert "pooled" in with_kinds(log.sim.ci)[1]
    else:
        with pytest.raises(LayoutError, match="'box'"):
            log.query("scenario == 0").drop(columns="scenario").sim.ci()


def test_two_loggers_are_not_pooled():
    jobs = clinic(np.random.default_rng(0), 40)
    parts = [
        pd.DataFrame({"logger": side, "time": jobs[side], "job_id": jobs["id"], "gap": noise(40)})
        for side in ("arrival", "exit")
    ]
    log = pd.concat(parts).sort_values("time").iloc[:-7]
    assert "pooled" in with_kinds(log.sim.ci)[1]


def test_a_folder_is_judged_as_its_files_would_be(tmp_path):
    for number, name in enumerate(["north", "south"]):
        log = log_of(noise(2, 4, 30, seed=number), policy=["a", "b"], part=None, time=None)
        log["run"] = log.pop("part") + 4 * (log["policy"] == "b")
        log.to_csv(tmp_path / f"{name}.csv", index=False)
    log = with_kinds(lambda: simaccessor.read(tmp_path))[0]
    assert "pooled" in with_kinds(log.sim.ci)[1]


@pytest.mark.parametrize(("name", "roles"), [("scenario", {}), ("v", {"scenario": "v"})])
@pytest.mark.parametrize("labels", [("1.1", "1.10"), ("01", "1")])
def test_labels_that_spell_one_number_stay_apart(tmp_path, name, roles, labels):
    rows = [f"{label},{run},{10 * i + 2 * run}" for i, label in enumerate(labels) for run in (0, 1)]
    (tmp_path / "a.csv").write_text("\n".join([f"{name},replication,y", *rows, ""]))
    assert_allclose(simaccessor.read(tmp_path / "a.csv", **roles).sim.ci()["estimate"], [1, 11])


def test_a_wait_that_scenarios_share_is_no_key():
    def visit(seed):
        return clinic(np.random.default_rng(seed), 300, 1, 0.3)[["id", "wait"]]

    log = pd.concat(
        visit(r).assign(nurses=n, run=r, y=noise(300, seed=n * r + n))
        for n in (4, 5, 7)
        for r in range(8)
    )
    assert len(log.sim.layout(scenario="nurses", terminating=True).sim.ci("y")) == 3


def test_true_zeros_bring_no_advice_about_seeds():
    log = runs(lambda: pd.DataFrame({"lost": [0.0]}))
    with pytest.warns(simaccessor.SimWarning, match="no variation") as caught:
        log.sim.ci()
    assert "seed" not in str(caught[0].message)
    with pytest.warns(simaccessor.SimWarning, match="seed"):
        log.assign(lost=3.7).sim.ci()


def test_the_remedy_is_not_the_call_just_made():
    log = log_of(noise(5, 400) + np.arange(400) / 20, replication=None, time=None)
    with pytest.warns(simaccessor.SimWarning) as caught:
        log.sim.warmup(at=50).sim.ci()
    assert [each.function for each in caught[0].message.notes[0].remedy] == ["layout"]


@pytest.mark.parametrize(
    "call",
    [
        lambda log: log.sim.ci(simultaneous="no"),
        lambda log: log.sim.transient(simultaneous="no"),
        lambda log: log.sim.ci().sim.format(spreadsheet="no"),
        lambda log: log.sim.fit("y ~ scenario").table(simultaneous="no"),
        lambda log: log.sim.fit("y ~ scenario").steepest_ascent(coded="no"),
        lambda log: simaccessor.read(log, lazy="no"),
        lambda log: simaccessor.run(dict, replications=2, progress="no"),
    ],
)
def test_every_flag_refuses_text(call):
    with pytest.raises(ValueError, match="must be True or False"):
        call(log_of(noise(3, 5, 20), scenario=None, replication=None, time=None))
