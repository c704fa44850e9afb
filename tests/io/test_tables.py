"""Plain tables read the same however they were saved, and bad ones say what is wrong."""

import bz2
import gzip
import pickle

import numpy as np
import pandas as pd
import pytest

import simaccessor
from simaccessor import ReadError
from simaccessor._io import file
from simaccessor._io.tables import delimited
from tests.reading_helpers import LOGS, estimates, fixture, layout, saved, told

CLEAN = fixture("table.csv")
HEADER, *ROWS = CLEAN.splitlines()
EXPECTED = pd.DataFrame(
    {
        "scenario": ["None", "None", "NA", "Zürich"],
        "replication": [1, 1, 1, 2],
        "date": pd.to_datetime(["2024-03-01", "2024-03-15", "2024-03-02", "2024-03-22"]),
        "wait": [1.5, 2.25, 3.5, 4.125],
        "cost": [1200.5, 13400.25, 900.0, 1234567.5],
    }
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def lines(*rows):
    return "".join(row + "\n" for row in rows)


def spelt(**formats):
    columns = {name: EXPECTED[name].map(form.format) for name, form in formats.items()}
    return EXPECTED.assign(**columns).to_csv(index=False, lineterminator="\n")


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "gzip": gzip.compress(CLEAN.encode()),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "zeros after a crash": CLEAN + "\0" * 500,
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1234567", "1.234.567").replace("1200", "1.200"),
    "thousands spaces": EUROPEAN.replace("1234567", "1\xa0234\xa0567"),
    "thousands commas": spelt(cost="{:,}"),
    "aligned by spaces": CLEAN.replace(",", "   "),
    "bars": CLEAN.replace(",", "|"),
    "spaces around cells": CLEAN.replace(",", " , "),
    "titles": "Results, March\nSeed:,42\n\n" + CLEAN,
    "comments": "# a, b, c, d, e\n# made by a model\n" + CLEAN,
    "sep line": "sep=;\n" + EUROPEAN,
    "group names": "keys,,,outputs,\n" + CLEAN,
    "blank rows": lines(HEADER, "", ROWS[0], "  ", *ROWS[1:], ",,,,", ""),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter on rows": lines(HEADER, *(row + "," for row in ROWS)),
    "index": EXPECTED.to_csv(),
    "R's row names": lines(HEADER, *(f'"{i}",{row}' for i, row in enumerate(ROWS, 1))),
    "day first": spelt(date="{:%d/%m/%Y}"),
    "month first": spelt(date="{:%m/%d/%y}"),
    "dotted dates": spelt(date="{:%d.%m.%Y %H:%M}"),
    "named months": spelt(date="{:%d %b %Y}"),
}


def assert_expected(log):
    dates = {"date": log["date"].astype(EXPECTED["date"].dtype)}
    assert log["date"].dtype.kind == "M"
    pd.testing.assert_frame_equal(log.assign(**dates), EXPECTED)


@pytest.fixture(params=["by blocks", "by tiny blocks", "at once"])
def _any_route(request, monkeypatch):
    if request.param == "at once":
        monkeypatch.setattr(delimited, "_LEAST_BYTES_AT_ONCE", 0)
    elif request.param == "by tiny blocks":
        monkeypatch.setattr(file, "_BLOCK", 64)


@pytest.mark.slow
@pytest.mark.usefixtures("_any_route")
@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same(form, tmp_path):
    assert_expected(simaccessor.read(saved(tmp_path, SAVED[form])))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("extra", "at", "said"),
    [
        ("Total,,,11.375,1250068.25", 5, "1 summary row"),
        ("NA,Mean,,3.5,900", 4, "1 summary row"),
        (",,,min,EUR", 1, "line 2: 'min EUR'"),
        ("Run ended", 5, "line 6: 'Run ended'"),
        (HEADER, 3, "1 repeated header"),
        ("NA,1,2024-03-03,Error: a, b, c,5", 3, "more than the header's 5 cells, first line 4"),
    ],
)
@pytest.mark.usefixtures("_any_route")
def test_rows_that_are_no_records(extra, at, said, tmp_path):
    rows = [HEADER, *ROWS]
    log, warning = told(saved(tmp_path, lines(*rows[:at], extra, *rows[at:])))
    assert_expected(log)
    assert said in warning


@pytest.mark.parametrize("label", ["Run {}", "{}"])
def test_rounded_statistics_under_the_runs_are_no_runs(label, tmp_path):
    runs = [f"{label.format(run)},{wait}" for run, wait in enumerate([2.5, 2.8, 2.1])]
    content = lines("Run,Wait", *runs, "Average,2.47", "Std Dev,0.35", "95% CI,0.87")
    log, warning = told(saved(tmp_path, content))
    assert log["Wait"].tolist() == [2.5, 2.8, 2.1]
    assert "3 summary rows" in warning


def test_a_scenario_may_be_called_average(tmp_path):
    assert len(simaccessor.read(saved(tmp_path, "demand,y\nlow,1\nhigh,7\naverage,3\n"))) == 3


@pytest.mark.usefixtures("_any_route")
def test_error_text_far_below_the_sample(tmp_path):
    values = ["#DIV/0!" if i == 250 else str(i / 8) for i in range(300)]
    text = lines("run,y", "", *(f"{i},{value}" for i, value in enumerate(values)))
    log, warning = told(saved(tmp_path, text, "a.csv"))
    assert "a.csv: blanked 1 cell of 'y'" in warning
    assert "line 253: '#DIV/0!'" in warning
    assert log["y"].dropna().tolist() == [i / 8 for i in range(300) if i != 250]


def test_words_beside_numbers_that_are_labels(tmp_path):
    rows = [f"{limit},{2**63 + run},{run}.5,NA" for limit in ("auto", 1, 2) for run in range(2)]
    log = simaccessor.read(saved(tmp_path, lines("limit,seed,y,z", *rows)))
    assert log["limit"].unique().tolist() == ["auto", "1", "2"]
    assert log["seed"].unique().tolist() == [2**63, 2**63 + 1]
    assert log["z"].isna().all()


@pytest.mark.usefixtures("_any_route")
def test_a_quoted_cell_may_span_lines(tmp_path):
    note = "a\n" * 80 + "b"
    log = simaccessor.read(saved(tmp_path, lines("y,note", f'1,"{note}"', "2,c")))
    assert log.to_dict("list") == {"y": [1, 2], "note": [note, "c"]}


@pytest.mark.usefixtures("_any_route")
@pytest.mark.parametrize("last", ["20", "20,", "20,0.3", '20,"0.3'])
def test_a_last_line_that_lacks_cells_or_digits(last, tmp_path):
    values = np.random.default_rng(0).random(20)
    text = lines("run,y", *(f"{i},{value}" for i, value in enumerate(values)))
    log, warning = told(saved(tmp_path, text + last))
    assert log["y"].tolist() == pytest.approx(values)
    assert "line 22 is cut off" in warning


def test_a_gzip_stream_that_breaks_off(tmp_path):
    text = lines("run,y", *(f"{i},{i}123" for i in range(5000)))
    log, warning = told(saved(tmp_path, gzip.compress(text.encode())[:-900]))
    assert len(log) > 4000
    assert (log["y"] == 1000 * log["run"] + 123).all()
    assert "cut off" in warning


@pytest.mark.parametrize(
    ("text", "argument", "readings"),
    [
        ("run;y\n1;1,234\n", "decimal", {",": 1.234, ".": 1234}),
        (
            "y,time\n1,01/02/2024\n",
            "dayfirst",
            {True: pd.Timestamp("2024-02-01"), False: pd.Timestamp("2024-01-02")},
        ),
    ],
)
def test_ambiguity_names_the_argument_that_settles_it(text, argument, readings, tmp_path):
    path = saved(tmp_path, text)
    with pytest.raises(ReadError, match=f"{argument}="):
        simaccessor.read(path)
    for value, expected in readings.items():
        assert simaccessor.read(path, **{argument: value}).iloc[0, 1] == expected


def test_another_code_page(tmp_path):
    path = saved(tmp_path, "город,y\nОмск,1\n".encode("cp1251"))  # noqa: RUF001
    assert "encoding=" in told(path)[1]
    assert simaccessor.read(path, encoding="cp1251")["город"].tolist() == ["Омск"]


def test_sep_and_skiprows(tmp_path):
    log = simaccessor.read(saved(tmp_path, "a:b\n1:2\nrun:y\n1:5\n"), sep=":", skiprows=2)
    assert log.to_dict("list") == {"run": [1], "y": [5]}


def test_roles_find_their_columns_in_any_case(tmp_path):
    path = saved(tmp_path, " POLICY , Rep ,Wait Time\na,1,2\nb,1,4\n")
    log = simaccessor.read(path, scenario="policy", responses="wait_time")
    assert estimates(log, "wait_time") == [2, 4]


def test_json_lines(tmp_path):
    log = simaccessor.read(LOGS / "table.jsonl")
    assert (estimates(log, "wait"), estimates(log, "late")) == ([3], [0.25])
    assert log["config.policy"].unique().tolist() == ["fifo"]
    as_list = "[" + ",".join(fixture("table.jsonl").splitlines()) + "]"
    pd.testing.assert_frame_equal(simaccessor.read(saved(tmp_path, as_list)), log)


def test_excel(tmp_path):
    pytest.importorskip("python_calamine")
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(path := tmp_path / "book.xlsx", engine="openpyxl") as book:
        pd.DataFrame({"About": ["words"]}).to_excel(book, sheet_name="Notes", index=False)
        EXPECTED.to_excel(book, sheet_name="Runs", startrow=2, startcol=1)
        book.sheets["Runs"]["A1"] = "Results"
        pd.DataFrame({"y": [1, "oops", 2.5]}).to_excel(book, sheet_name="More")
    log, warning = told(path)
    assert_expected(log)
    assert "sheet='More'" in warning
    assert "row 3: 'oops'" in told(path, sheet="More")[1]
    with pytest.raises(ReadError, match="'Notes', 'Runs', 'More'"):
        simaccessor.read(path, sheet="Other")


def test_a_workbook_with_a_cell_in_its_far_corner(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active["A1"], book.active["XFD1048576"] = "y", 1
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(ReadError, match="past the limits"):
        simaccessor.read(tmp_path / "book.xlsx")


def test_parquet_keeps_the_layout(tmp_path):
    pytest.importorskip("pyarrow")
    log = simaccessor.read(LOGS / "omnetpp.vec")
    log.set_index("gap").to_parquet(tmp_path / "log")
    again = simaccessor.read(tmp_path / "log")
    pd.testing.assert_frame_equal(again, log)
    assert again.attrs == log.attrs


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf_keeps_the_layout_and_loses_the_padding(engine, tmp_path):
    pytest.importorskip(engine)
    log = pd.DataFrame({"rep": [0, 0, 1], "time": [0.0, 4.0, 0.0], "q": [1.0, 2.0, 3.0]})
    cube = log.set_index(["rep", "time"]).to_xarray().sim.layout(states="q", end=10)
    cube.to_netcdf(tmp_path / "log", engine=engine)
    again = simaccessor.read(tmp_path / "log")
    assert (len(again), layout(again)["states"]) == (3, ["q"])
    assert estimates(again, "q") == pytest.approx([2.3])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (" \n\n", "empty"),
        ("run,y\n", "no records"),
        ("Dear reader,\nthis is a letter. It has 2 lines, and\nno table.\n", "not known|no column"),
        ("<html><body>1,2</body></html>\n<p>\n", "not known"),
        (np.random.default_rng(0).bytes(3000), "not known"),
        (pickle.dumps(EXPECTED), "not known"),
        (bz2.compress(CLEAN.encode()), "Unpack it first"),
        ('{\n  "seed": 1,\n  "wait": 2.5\n}\n', "spans several lines"),
    ],
    ids=["empty", "blank", "header", "prose", "HTML", "noise", "pickle", "bzip2", "indented"],
)
def test_an_unknown_file_gets_the_list_of_formats(content, cause, tmp_path):
    with pytest.raises(ReadError, match=f"({cause}).*NetLogo.*netCDF"):
        simaccessor.read(saved(tmp_path, content, "log.pkl"))


PAST_A_LIMIT = {
    "longer than the limit of 16 MiB": lambda: "a,b\n1,2\n3," + "4" * 17 * 2**20,
    "first line is longer": lambda: "a" * 2**21,
    "limit is 16,384": lambda: lines(",".join(f"c{i}" for i in range(17_000)), "1," * 17_000),
    "500 times its size": lambda: gzip.compress(b"a,b\n" + b"1,2\n" * 5 * 2**20, 6),
    "JSON is nested deeper": lambda: '{"a": ' + "[" * 10**5 + "]" * 10**5 + "}\n",
    "XML is nested deeper": lambda: "<tripinfos>" + "<a>" * 100,
    "Entities are not expanded": lambda: '<!DOCTYPE a [<!ENTITY b "c">]><summary>&b;</summary>',
    "never closes": lambda: lines("a,b", *["1,2"] * 300, '3,"x', "5,6", "7,8"),
    "no row names the columns": lambda: "1.5,2\n3,4\n",
}


@pytest.mark.slow
@pytest.mark.parametrize("cause", PAST_A_LIMIT)
def test_a_refusal_names_its_cause(cause, tmp_path):
    with pytest.raises(ReadError, match=cause):
        simaccessor.read(saved(tmp_path, PAST_A_LIMIT[cause]()))


@pytest.mark.parametrize(
    "argument",
    [
        *({"format": "xml"}, {"decimal": ";"}, {"sep": "::"}, {"skiprows": -1}),
        *({"encoding": "hex"}, {"dayfirst": "yes"}, {"scenarios": "a"}, {"time": "clock"}),
    ],
    ids=str,
)
def test_a_bad_argument_is_named(argument):
    with pytest.raises((ValueError, TypeError), match=next(iter(argument))):
        simaccessor.read(LOGS / "table.csv", **argument)


def test_merged_cells_label_the_rows_below_them(tmp_path):
    keys = {"policy": ["fifo", "sjf"], "servers": [1, 2], "rep": [1, 2, 3]}
    index = pd.MultiIndex.from_product(keys.values(), names=list(keys))
    whole = pd.DataFrame({"wait": np.arange(12) / 4}, index).reset_index()
    merged = whole.astype(str)
    merged.loc[whole.index % 6 > 0, "policy"] = merged.loc[whole.index % 3 > 0, "servers"] = ""
    log, warning = told(saved(tmp_path, merged.to_csv(index=False)))
    pd.testing.assert_frame_equal(log, whole)
    assert "'servers' is given only where 'rep' starts again" in warning


@pytest.mark.parametrize(
    "content",
    [
        "policy,rep,wait\na,1,1\n,1,2\na,2,3\n,2,4\n",
        "wait,time,queue\n3,0,1\n,1,2\n5,2,1\n,3,0\n",
    ],
    ids=["a blank label", "a sparse tally"],
)
def test_other_leading_blanks_stay(content, tmp_path):
    log, warning = told(saved(tmp_path, content))
    assert (log.iloc[:, 0].isna().sum(), warning) == (2, "")


@pytest.mark.parametrize(
    ("content", "is_pooled"),
    [
        ("Policy A\nrep,wait\n1,2\n2,3\n\nPolicy B\nrep,wait\n1,5\n2,6\n", True),
        ("rep,wait\n1,2\n2,3\nrep,wait\n3,5\n4,6\n", False),
        ("load,rep,wait\n1,1,2\n1,2,3\nload,rep,wait\n2,1,5\n2,2,6\n", False),
    ],
)
def test_tables_below_each_other_are_not_pooled_in_silence(content, is_pooled, tmp_path):
    log, warning = told(saved(tmp_path, content))
    assert log["wait"].tolist() == [2, 3, 5, 6]
    assert ("'rep' starts again under a repeated header" in warning) == is_pooled
