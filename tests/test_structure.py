"""The rules of docs/contributing.md that a machine can check."""

import ast
import csv
import graphlib
import re
import sys
import warnings
from functools import cache

import pytest

import simaccessor
from simaccessor._cli.flags import _FLAGS
from simaccessor._stats.intervals import Status

from .helpers import ROOT, log_of, noise

PACKAGE = ROOT / "simaccessor"
GUIDE = (ROOT / "docs/contributing.md").read_text("utf-8")


@cache
def modules():
    """Each module's dotted name within the package, and its syntax tree."""
    paths = {
        path.relative_to(PACKAGE).with_suffix("").parts: path for path in PACKAGE.rglob("*.py")
    }
    return {".".join(parts): ast.parse(path.read_text("utf-8")) for parts, path in paths.items()}


def imports_of(name):
    """The package's modules that this one imports anywhere: in a function, or only for types."""
    for node in ast.walk(modules()[name]):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = [*name.split(".")[: -node.level], *filter(None, [node.module])]
            for alias in node.names:
                places = ([*base, alias.name], [*base, alias.name, "__init__"], base)
                found = [p for p in map(".".join, places) if p in modules()]
                yield found[0] if found else ".".join([*base, "__init__"])


def test_no_modules_import_each_other():
    graph = {name: set(imports_of(name)) - {name} for name in modules()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_imports_point_down_the_guides_table():
    table = GUIDE.split("## Structure")[1].split("##")[0]
    rows = [line.split("|")[1] for line in table.splitlines() if line.startswith("| `")]
    depth = {part: n for n, row in enumerate(rows) for part in re.findall(r"`(\w+)", row)}
    assert {name.split(".")[0] for name in modules()} == set(depth)
    upward = [
        (name, other)
        for name in modules()
        for other in imports_of(name)
        if depth[other.split(".")[0]] < depth[name.split(".")[0]]
    ]
    assert upward == []


def test_the_main_chain_passes_through_few_modules():
    log, files = log_of(noise(2, 5, 400), scenario=None, replication=None, time=None), set()
    sys.setprofile(lambda frame, *_: files.add(frame.f_code.co_filename))
    try:
        log.sim.warmup().sim.ci()
    finally:
        sys.setprofile(None)
    assert 10 < len([file for file in files if file.startswith(str(PACKAGE))]) <= 30


def kinds_in_source():
    for tree in modules().values():
        for node in ast.walk(tree):
            if not isinstance(node, ast.Call):
                continue
            function = ast.unparse(node.func).rpartition(".")[2]
            given = [each.value for each in node.keywords if each.arg == "kind"]
            if function in ("Note", "flaw"):
                given += node.args[:1]
            elif function == "chose":
                yield f"assumed_{node.args[0].value}"
            elif not (
                function.startswith(("add", "note", "_note")) or "notes" in ast.unparse(node)
            ):
                continue
            for each in given:
                choices = [each.body, each.orelse] if isinstance(each, ast.IfExp) else [each]
                yield from (one.value for one in choices if isinstance(one, ast.Constant))


def test_the_manual_lists_every_kind_of_note_and_no_other():
    listed = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs/warnings.md").read_text("utf-8"), re.M)
    statuses = {status.name.lower() for status in Status} - {"ok"}
    assert sorted(listed) == sorted(set(kinds_in_source()) | statuses)


def test_messages_name_options_through_records():
    """The command line can respell only those."""
    spelt = re.compile(rf"sim\.(layout|warmup)\(|(?<![\w-])({'|'.join(_FLAGS)})=($|[ .,'\[]|True)")
    found = []
    for name, tree in modules().items():
        if name.split(".")[0] not in ("_io", "_roles", "_data", "_report"):
            continue
        messages = [
            node
            for node in ast.walk(tree)
            if isinstance(node, ast.Raise)
            or (isinstance(node, ast.Call) and ast.unparse(node.func).endswith("notes.add"))
        ]
        for message in messages:
            texts = [n.value for n in ast.walk(message) if isinstance(n, ast.Constant)]
            found += [(name, t) for t in texts if isinstance(t, str) and spelt.search(t)]
    assert found == []


@pytest.mark.slow
def test_reading_and_reporting_leave_the_process_as_it_was(tmp_path):
    def state():
        return csv.field_size_limit(), list(warnings.filters)

    log_of(noise(2, 5, 100), scenario=None, replication=None, time=None).to_csv(tmp_path / "a.csv")
    simaccessor.read(tmp_path / "a.csv").sim.report(tmp_path / "imports.html", warmup=False)
    csv.field_size_limit(131_072)
    before = state()
    simaccessor.read(tmp_path / "a.csv").sim.report(tmp_path / "a.html", warmup=False)
    assert state() == before
