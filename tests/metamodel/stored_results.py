"""The results in ``tests/fixtures/pickles``, and the figures that each must still give.

``python -m tests.metamodel.stored_results NAME`` writes ``NAME.pickle.gz`` and ``NAME.json`` with
the simaccessor that it imports. A fixture is written once, when its format is new.
"""

import gzip
import json
import math
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from numpy import log1p  # noqa: F401  (a formula names it)

import simaccessor

FOLDER = Path(__file__).parents[1] / "fixtures" / "pickles"
POINTS = {"a": [1.5, 2.5], "b": [12, 25], "policy": ["lifo", "fifo"]}
KNEE = 2.0


def experiment(replications=14, phase=0.0):
    """A 3 × 3 × 2 design. Its noise is a formula, which no release of NumPy will change."""
    levels = {"a": [1.0, 2.0, 3.0], "b": [10, 20, 30], "policy": ["fifo", "lifo"]}
    levels["replication"] = range(replications)
    log = pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)
    noise = np.array([math.sin(phase + 1.7 * row**2) for row in range(len(log))])
    shared = np.array([math.cos(phase + 2.3 * label**2) for label in log["replication"]])
    bowl = (log["a"] - 2.2) ** 2 + (log["b"] - 18) ** 2 / 90 + (log["policy"] == "lifo")
    return log.assign(y=10 + bowl + log["a"] * noise / 2 + shared / 2, cost=20 + log["b"] + noise)


def results():
    log, square = experiment(), "y ~ a * b + I(a**2) + I(b**2) + policy"
    few = log[(log["policy"] == "fifo") & (log["b"] > 10)].drop(columns="policy")
    kinds = log.assign(policy=pd.Categorical(log["policy"], ["lifo", "fifo"], ordered=True))
    cube = log.set_index(["a", "b", "policy", "replication"]).to_xarray()
    doubled = lambda x: 2 * x  # noqa: E731, F841  (a formula names it)
    bowl = log.sim.fit(square, cov="iid")
    return {
        "ols_iid": bowl,
        "ols_diagonal": log.sim.fit(square, cov="diagonal", method="ols"),
        "ols_full": log.sim.fit(square, cov="full", method="ols", level=0.9),
        "auto": log.sim.fit(square),
        "ewls": log.sim.fit(square, cov="diagonal"),
        "ewls_unequal": log.drop(index=[0, 1, 30]).sim.fit(square, cov="diagonal"),
        "ewls_asymptotic": log.sim.fit(square, cov="diagonal", inference="asymptotic"),
        "egls": few.sim.fit("y ~ a + b", cov="full"),
        "egls_jackknife": few.sim.fit("y ~ a + b", cov="full", inference="jackknife"),
        "bootstrap": few.sim.fit("y ~ a + b", cov="iid", inference="bootstrap", rng=1),
        "unreplicated": experiment(1).sim.fit(square, cov="iid"),
        "categorical": kinds.sim.fit("y ~ C(policy, Sum) * C(b > 15) + a", cov="iid"),
        "nullable": log.convert_dtypes().sim.fit(square, cov="iid"),
        "stateful": log.sim.fit("rank(y) ~ center(a) + standardize(b) + rank(a * b)", cov="iid"),
        "spline": log.sim.fit("y ~ bs(a, df=2, degree=2) + b", cov="iid"),
        "namespace": log.sim.fit("log1p(y) ~ np.abs(a - KNEE) + I(math.pi * b)", cov="iid"),
        "lambda": log.sim.fit("y ~ doubled(a)", cov="iid"),
        "cube": cube.sim.fit(square, cov="full", method="ols"),
        "several": log.sim.fit("y + np.log(cost) ~ a + b + policy", cov="diagonal"),
        "lack_of_fit": bowl.lack_of_fit(),
        "stationary_point": bowl.stationary_point(),
        "steepest_path": bowl.steepest_descent(at={"policy": "lifo"}),
        "summary": bowl.summary(),
    }


def figures(name, result):
    """What a result says, as lists of numbers and text."""
    kind = type(result).__name__
    if kind == "Metamodels":
        return {f"{r} {k}": v for r in result for k, v in figures(name, result[r]).items()}
    if kind == "Summary":
        return {"text": [str(result)]}
    if kind == "SteepestPath":
        return {"path": _numbers(result.path([0, 0.5]))}
    if kind == "LackOfFit":
        return {"test": [result.statistic, result.pvalue, result.df_num], "method": [result.method]}
    if kind == "StationaryPoint":
        return {"point": [*result.point], "estimate": [result.estimate]}
    found = {"level": [result.level], "formula": [result.formula]}
    found["cross_validate"] = _numbers(result.cross_validate())
    if name != "lambda":
        found["predict_ci"] = _numbers(result.predict_ci(POINTS))
        found["validate"] = _numbers(result.validate(experiment(3, phase=1.0).iloc[:18]))
    if kind == "Metamodel":
        found["how"] = [result.method, result.cov, result.inference, result.reason]
        found["terms"], found["table"] = [*result.params.index], _numbers(result.table())
        found["fit"] = [result.rsquared, result.residual_sd, result.nobs, result.scenarios]
        if name != "unreplicated":
            found["lack_of_fit"] = [result.lack_of_fit().statistic, result.lack_of_fit().pvalue]
        if name != "lambda":
            found["diagnostics"] = result.diagnostics()["statistic"].tolist()
    return found


def _numbers(table):
    names = ["estimate", "lower", "upper", "observed", "predicted", "std_error", "dof", "p_value"]
    return table.filter(names).to_numpy(dtype=float).ravel().tolist()


if __name__ == "__main__":
    warnings.simplefilter("ignore", simaccessor.SimWarning)
    made = results()
    expected = {name: figures(name, result) for name, result in made.items()}
    (FOLDER / f"{sys.argv[1]}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(made), mtime=0))
    rounded = json.loads(json.dumps(expected), parse_float=lambda text: float(f"{float(text):.9g}"))
    (FOLDER / f"{sys.argv[1]}.json").write_text(json.dumps(rounded, separators=(",", ":")) + "\n")
