import subprocess
import sys
from pathlib import Path

import pytest

import simaccessor

SLOW = (
    "dask",
    "matplotlib",
    "patsy",
    "pydoe",
    "scipy.special",
    "scipy.stats",
    "statsmodels",
    "simaccessor._io",
)


@pytest.mark.slow
def test_slow_modules_wait_for_their_first_use():
    code = (
        "import sys, pandas, xarray; before = {*sys.modules}; import simaccessor; "
        f"print([name for name in {SLOW} if name in sys.modules.keys() - before])"
    )
    root = Path(__file__).parents[1]
    assert subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True) == "[]\n"


@pytest.mark.parametrize("name", simaccessor.__all__)
def test_a_public_name_is_found_and_listed(name):
    assert getattr(simaccessor, name) is not None
    assert name in dir(simaccessor)


def test_an_unknown_name_is_an_attribute_error():
    assert not hasattr(simaccessor, "reed")
