import gzip
import json
import pickle
import pickletools
import subprocess
import sys

import numpy as np
import pytest

import simaccessor

from ..helpers import ROOT
from .stored_results import FOLDER, POINTS, experiment, figures

pytestmark = pytest.mark.filterwarnings("ignore::simaccessor.SimWarning")


def stored(version):
    return gzip.decompress((FOLDER / f"{version}.pickle.gz").read_bytes())


@pytest.mark.slow
@pytest.mark.parametrize("version", ["v1", "v2"])
@pytest.mark.parametrize("again", [False, True], ids=["as stored", "pickled again"])
def test_stored_results_give_the_figures_of_their_release(version, again):
    results = pickle.loads(stored(version))
    results = pickle.loads(pickle.dumps(results)) if again else results
    assert isinstance(results["ewls"], simaccessor.Metamodel)
    assert isinstance(results["several"], simaccessor.Metamodels)
    expected = json.loads((FOLDER / f"{version}.json").read_text())
    assert results.keys() == expected.keys()
    for name, result in results.items():
        found = figures(name, result)
        for key, values in expected[name].items():
            if not isinstance(values[0], str):
                values = pytest.approx(values, rel=1e-6, abs=1e-9, nan_ok=True)
            assert found[key] == values, (name, key)
    with pytest.raises(ValueError, match="'doubled' could not be pickled"):
        results["lambda"].predict({"a": 1.0})


@pytest.mark.slow
@pytest.mark.parametrize("version", ["v1", "v2"])
def test_they_open_where_nothing_was_imported(version):
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer)['ewls'].method)"
    done = subprocess.run(
        [sys.executable, "-c", code], input=stored(version), capture_output=True, cwd=ROOT
    )
    assert done.stdout.strip() == b"ewls"


def test_a_pickle_names_one_function_of_ours():
    model = experiment().sim.fit("y + cost ~ a + I(a**2)", cov="iid")
    results = [model, model["y"].lack_of_fit(), model["y"].steepest_ascent(), model["y"].summary()]
    named = {
        arg for op, arg, _ in pickletools.genops(pickle.dumps(results, 2)) if op.name == "GLOBAL"
    }
    assert {name for name in named if "simaccessor" in name} == {"simaccessor _restore"}


def test_a_later_format_asks_for_an_upgrade():
    with pytest.raises(pickle.UnpicklingError, match="Upgrade"):
        simaccessor._restore(99, {})


def test_stored_flexible_models_give_the_figures_of_their_release():
    """The file holds pairs of a result and its table, written when these kinds were added."""
    *models, (best, limits) = pickle.loads(
        gzip.decompress((FOLDER / "v2_flexible.pickle.gz").read_bytes())
    )
    assert len(models) == 4
    for model, table in models:
        np.testing.assert_allclose(
            model.predict_ci(POINTS)[["estimate", "lower", "upper"]], table, rtol=1e-6
        )
    assert [best.lower, best.upper] == limits
