"""The reference names all that is public, and the manual's commands run as shown."""

import inspect
import re
import shlex
import tomllib
from importlib import import_module
from pathlib import Path

import pytest

import simaccessor
from simaccessor._accessors.plots import Plots
from simaccessor._cli import options
from simaccessor._plot.kriging import KrigingPlots
from simaccessor._plot.metamodels import MetamodelPlots

ROOT = Path(__file__).parents[1]
REFERENCE = (ROOT / "docs/api.md").read_text("utf-8")
REPORTS = (ROOT / "docs/reports.md").read_text("utf-8")


def public_members():
    exported = {name: getattr(simaccessor, name) for name in simaccessor.__all__}
    yield from exported.items()
    yield from ((name, getattr(simaccessor.design, name)) for name in simaccessor.design.__all__)
    for owner in [*filter(inspect.isclass, exported.values()), Plots, MetamodelPlots, KrigingPlots]:
        for base in owner.__mro__:
            if base.__module__.startswith("simaccessor"):
                members = dict.fromkeys(inspect.get_annotations(base)) | vars(base)
                yield from ((name, each) for name, each in members.items() if name[0] != "_")


def spelling(name, function):
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return f"`{name}{inspect.Signature(bare)}`".replace("'", '"')


def test_the_reference_names_everything_public():
    names = {name for name, _ in public_members()}
    assert {name for name in names if not re.search(rf"[`.]{name}[`(.]", REFERENCE)} == set()


def test_the_reference_shows_each_signature_and_no_other():
    real = {spelling(name, each) for name, each in public_members() if inspect.isfunction(each)}
    rows = "\n".join(line for line in REFERENCE.splitlines() if line.startswith("|"))
    assert set(re.findall(r"`\w+\([^`]*\)`", rows)) == real


@pytest.mark.parametrize("command", ["ci", "report"])
def test_the_manual_names_every_option(command, capsys):
    with pytest.raises(SystemExit):
        options.parser("").parse_args([command, "--help"])
    flags = set(re.findall(r"^  (?:-\w \w+, )?(--[\w-]+)", capsys.readouterr().out, re.MULTILINE))
    assert len(flags) > 15
    assert {flag for flag in flags if f"`{flag}`" not in REPORTS} == set()


@pytest.mark.slow
def test_the_manuals_commands_print_what_it_shows(capsys, tmp_path, monkeypatch):
    script = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]
    module, function = script["simaccessor"].split(":")
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", REPORTS, re.DOTALL)[1], {})
    blocks = re.findall(r"```sh\n(.*?)```\s*```text\n(.*?)```", REPORTS, re.DOTALL)
    assert len(blocks) == REPORTS.count("```sh") > 0
    for commands, shown in blocks:
        for program, *arguments in map(shlex.split, commands.splitlines()):
            assert program == "simaccessor"
            assert getattr(import_module(module), function)(arguments) == 0
        assert capsys.readouterr().out == shown
