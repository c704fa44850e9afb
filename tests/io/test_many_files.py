"""Many files as one experiment."""

import io
import sys

import pytest

import simaccessor
from simaccessor import ReadError, _progress
from tests.reading_helpers import estimates, fixture, layout, saved, told

RUNS = {("fifo", 1): 1, ("fifo", 2): 3, ("sjf", 1): 10, ("sjf", 2): 20}


def run(mean, header="time,wait", start=0):
    return f"{header}\n{start},{mean - 1}\n{start + 1},{mean + 1}\n"


def experiment(folder, naming):
    return [saved(folder, run(mean), naming.format(*key)) for key, mean in RUNS.items()]


def summary(log):
    table = log.sim.ci("wait")
    return table[[*layout(log).get("scenario", ["scenario"]), "estimate", "n"]].to_numpy().tolist()


@pytest.mark.parametrize(
    ("naming", "source"),
    [
        ("{}/run{}.csv", "{policy}/run{replication}.csv"),
        ("{0}/{0}_{1}.csv", "{policy}/{policy}_{seed}.csv"),
        ("{}/{}/out.csv", "{policy}/{rep}"),
        ("[a]/{}/x{}.csv", "[a]/**/{policy}/?{run}.*"),
        ("policy={}/rep={}/part-0.csv", ""),
        ("policy={}_seed={}.csv", "*.csv"),
        ("policy={}/log_rep={}.csv.gz", "**/*.gz"),
    ],
)
def test_keys_from_paths(naming, source, tmp_path):
    experiment(tmp_path, naming)
    log = simaccessor.read(tmp_path / source)
    assert layout(log)["scenario"] == ["policy"]
    assert summary(log) == [["fifo", 2, 2], ["sjf", 15, 2]]


def test_keys_are_numbers_unless_that_would_merge_them(tmp_path):
    for name in ("load=0.5,v=1.1", "load=0.75,v=1.10"):
        saved(tmp_path, run(1), f"{name}.csv")
    keys = simaccessor.read(tmp_path)[["load", "v"]].drop_duplicates()
    assert keys.to_numpy().tolist() == [[0.5, "1.1"], [0.75, "1.10"]]


def test_keys_from_the_content_in_any_spelling(tmp_path):
    first = saved(tmp_path, "scenario,rep,wait\na,1,1\nb,1,5\n", "x")
    second = saved(tmp_path, "WAIT;Rep;Scenario\n3,0;2;a\n7,0;2;b\n", "y")
    assert summary(simaccessor.read([first, second, first])) == [["a", 2, 2], ["b", 6, 2]]


def test_none_is_a_label_or_a_blank_as_the_other_files_show(tmp_path):
    saved(tmp_path, "policy,rep,wait\nNone,1,None\n", "a")
    saved(tmp_path, "policy,rep,wait\nsjf,2,1.5\n", "b")
    log = simaccessor.read(tmp_path)
    assert log["policy"].tolist() == ["None", "sjf"]
    assert log["wait"].fillna(0).tolist() == [0, 1.5]


def test_numbered_runs_are_replications(tmp_path):
    for number in (1, 2, 10):
        saved(tmp_path, run(number), f"run{number}.csv")
    log = simaccessor.read(tmp_path / "*.csv")
    assert log.sim.per_run().to_numpy().tolist() == [[1, 1], [2, 2], [10, 10]]


@pytest.mark.parametrize("naming", ["{}/run{}.csv", "out_{}_{}.csv", "rep{1}-{0}.csv"])
def test_names_that_differ_otherwise_are_never_pooled(naming, tmp_path):
    log, warning = told(experiment(tmp_path, naming))
    assert summary(log) == [["fifo", 2, 2], ["sjf", 15, 2]]
    assert "{replication}" in warning


def test_files_that_repeat_the_replications(tmp_path):
    saved(tmp_path, "rep,wait\n1,1\n2,3\n", "batch1.csv")
    saved(tmp_path, "rep,wait\n1,5\n2,7\n", "batch2.csv")
    log, warning = told(tmp_path)
    assert summary(log) == [["batch1", 2, 2], ["batch2", 6, 2]]
    assert "further replications" in warning
    pooled = simaccessor.read(tmp_path / "batch{replication}.csv").sim.ci()
    assert pooled[["estimate", "n"]].to_numpy().tolist() == [[4, 4]]
    with pytest.raises(ReadError, match="hold the same replications"):
        simaccessor.read(tmp_path, scenario=[])


def test_a_column_with_one_value_in_each_file(tmp_path):
    for servers in (1, 2):
        saved(
            tmp_path, f"rep,servers,wait\n1,{servers},1\n2,{servers},{servers * 5}\n", f"{servers}"
        )
    log, warning = told(tmp_path)
    assert summary(log) == [[1, 3, 2], [2, 5.5, 2]]
    assert "scenario=['servers']" in warning


def test_a_declared_scenario_makes_files_replications(tmp_path):
    saved(tmp_path, run(1), "monday.csv")
    saved(tmp_path, run(3), "tuesday.csv")
    assert summary(simaccessor.read(tmp_path, scenario=[])) == [[2, 2]]


def test_pieces_of_one_run(tmp_path):
    saved(tmp_path, run(1), "part-0.csv")
    saved(tmp_path, run(3, start=2), "part-1.csv")
    assert simaccessor.read(tmp_path).sim.per_run().to_dict("list") == {"wait": [2]}


def test_files_with_other_responses_of_the_same_runs(tmp_path):
    for number in (1, 2):
        saved(tmp_path, run(number), f"run{number}_waits.csv")
        saved(tmp_path, run(10 * number, "time,cost"), f"run{number}_costs.csv")
    log, warning = told(tmp_path)
    assert (estimates(log, "wait"), estimates(log, "cost")) == ([1.5], [15])
    assert "lacks 'wait'" in warning


def test_a_folders_other_files_are_passed_over_and_all_doubts_make_one_warning(tmp_path):
    for number in range(6):
        saved(tmp_path, run(number) + "2,ERR\n", f"run{number}.csv")
    for name, content in {"README": "About.\n", "run6.csv": "", ".DS_Store": "x"}.items():
        saved(tmp_path, content, name)
    log, warning = told(tmp_path)
    assert estimates(log, "wait") == [2.5]
    assert "Passed over 2 files" in warning
    assert "3 more like that" in warning
    with pytest.raises(ReadError, match=r"run6\.csv: the file is empty"):
        simaccessor.read([tmp_path / "run1.csv", tmp_path / "run6.csv"])


def test_several_formats_or_kinds_of_record(tmp_path):
    for name in ("sumo_summary.xml", "sumo_tripinfo.xml", "arena.csv"):
        saved(tmp_path, fixture(name), name)
    with pytest.raises(ReadError, match="format='arena'"):
        simaccessor.read(tmp_path)
    with pytest.raises(ReadError, match="different kinds of record"):
        simaccessor.read(tmp_path, format="sumo")
    assert len(told(tmp_path, format="arena")[0]) == 3


def test_a_path_that_contradicts_the_content(tmp_path):
    saved(tmp_path, "policy,wait\nsjf,1\n", "fifo.csv")
    with pytest.raises(ReadError, match="its path gives policy=fifo"):
        simaccessor.read(tmp_path / "{policy}.csv")


@pytest.mark.parametrize("source", ["none.csv", "*.csv", "{a}/b.csv", ""])
def test_no_file(source, tmp_path):
    with pytest.raises(FileNotFoundError, match="Check the spelling"):
        simaccessor.read(tmp_path / source)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_only_on_a_terminal(is_terminal, tmp_path, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    simaccessor.read(experiment(tmp_path, "policy={}/rep={}"))
    assert ("Reading" in screen.getvalue()) is is_terminal


@pytest.mark.parametrize(
    ("name", "content"),
    [("summary.csv", "run,wait\n1,1\n2,3\n"), ("config.json", '{"servers": 2, "load": 0.8}\n')],
)
def test_a_table_unlike_the_runs_beside_it_is_passed_over_unless_named(name, content, tmp_path):
    runs = [saved(tmp_path, run(mean), f"run{mean}.csv") for mean in (1, 3)]
    stray = saved(tmp_path, content, name)
    log, warning = told(tmp_path)
    assert log.sim.ci()[["estimate", "n"]].to_numpy().tolist() == [[2, 2]]
    assert f"1 file with other columns than the rest: {stray}" in warning
    assert len(told([*runs, stray])[0]) > len(log)


def test_the_warning_says_which_part_of_a_name_became_which_key(tmp_path):
    experiment(tmp_path, "{}_{}.csv")
    log, warning = told(tmp_path)
    assert summary(log) == [["fifo", 2, 2], ["sjf", 15, 2]]
    assert "numbers in their names became the replication" in warning
