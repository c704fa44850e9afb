"""``--require-extras``, with which a missing optional dependency fails instead of skipping."""

import importlib

import pytest


def pytest_addoption(parser):
    parser.addoption("--require-extras", action="store_true", help="fail where an extra is missing")


def pytest_configure(config):
    if config.getoption("--require-extras"):
        patch = pytest.MonkeyPatch()
        patch.setattr(pytest, "importorskip", lambda name, **_: importlib.import_module(name))
        config.add_cleanup(patch.undo)
