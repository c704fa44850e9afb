"""Running a model over a design."""

from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Literal

import pandas as pd
import xarray as xr

from .calls import Model, check_is_callable
from .checkpoint import Folder
from .demands import Scope, demanded
from .experiment import Experiment, Options
from .scenarios import Design
from .streams import Seed


def run(
    model: Model,
    design: Design = None,
    *,
    replications: int | Iterable[int] | pd.DataFrame | xr.Dataset,
    crn: bool = True,
    seed: Seed = None,
    executor: Executor | None = None,
    extend: pd.DataFrame | None = None,
    checkpoint: Folder | None = None,
    errors: Literal["warn", "raise"] = "warn",
    progress: bool = True,
) -> pd.DataFrame:
    """Run a model at every scenario of a design, and return the log.

    The log is the same for any executor, any order of completion and any split into calls.

    Parameters
    ----------
    model : function
        Called as ``model(rng, **factors)`` with a NumPy ``Generator``. It returns a dict of
        responses, or a DataFrame over time, whose ``sim.layout`` the log takes over.
    design : DataFrame, list of dicts or dict, optional
        A row for each scenario. A repeated row adds replications. By default the scenarios of
        ``extend``, or else one without factors.
    replications : int, list of int, or table
        How many each scenario has in the end, or a number for each row. Or a table from
        ``sim.plan``, ``sim.allocate`` or ``sim.best``: its extra replications are added to
        ``extend``.
    crn : bool
        Give replication r the same stream in every scenario. An extended log keeps its own way.
    seed : int, Generator or SeedSequence, optional
        The log records it, or the one that was drawn, in its ``root_seed`` column.
    executor : concurrent.futures.Executor or Dask client, optional
        Where to run. It is left open.
    extend : DataFrame, optional
        An earlier log. The result holds its replications, and only the others are run.
    checkpoint : path, optional
        A folder in which each replication is stored as it ends. The same call resumes from it.
    errors : {"warn", "raise"}
        ``"warn"`` leaves out a replication that raises, and on Ctrl-C returns what is finished.
        ``"raise"`` stops at either, and the exception's ``log`` holds what is finished.
    progress : bool
        Show a bar once the work proves long, on a terminal or in a notebook.

    Returns
    -------
    DataFrame
        The factors, ``replication``, the model's output and ``root_seed``, with the layout set.

    Raises
    ------
    RunError
        If the first call returns the wrong thing, the first six all fail, or the executor does.

    Examples
    --------
    >>> def model(rng, servers):
    ...     return {"wait": rng.exponential(12 / servers)}
    >>> simaccessor.run(model, {"servers": [1, 2]}, replications=2, seed=1).round(2)
       servers  replication   wait  root_seed
    0        1            0  32.91          1
    1        1            1  20.38          1
    2        2            0  16.45          1
    3        2            1  10.19          1
    """
    check_is_callable(model)
    scope = Scope.read(design, extend)
    options = Options(crn, seed, executor, checkpoint, errors, progress)
    experiment = Experiment(model, scope.dtypes, options, earlier=scope.earlier)
    tasks = demanded(scope, replications, experiment.notes)
    if not (tasks or scope.earlier):
        raise ValueError("replications= asks for none at all. Give a scenario 1 or more.")
    if tasks and all(experiment.results.has(task.place) for task in tasks):
        experiment.notes.add(
            "Nothing was run: the log has those replications already. replications= counts them "
            "too, so raise it to the total that you want."
        )
    with experiment.running():
        experiment.complete(tasks)
    log = experiment.log()
    experiment.report("They are in the log, and the same call with extend=log runs the rest.")
    return log
