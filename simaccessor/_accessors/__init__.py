"""The ``.sim`` accessor. It resolves arguments and delegates, in a module per group of verbs."""

import pandas as pd
import xarray as xr

from .base import Log
from .decide import DecisionVerbs
from .estimate import DistributionVerbs, MeanVerbs
from .metamodels import MetamodelVerbs
from .preprocess import LogVerbs
from .present import ReportVerbs


class SimAccessor(
    LogVerbs[Log],
    MeanVerbs[Log],
    DecisionVerbs[Log],
    DistributionVerbs[Log],
    MetamodelVerbs[Log],
    ReportVerbs[Log],
):
    """The analysis of a simulation log: scenario × replication × time.

    Reach it as ``log.sim``, or as ``SimAccessor(log)`` where an editor should complete it.
    No method changes the log. A table is a DataFrame for pandas and a Dataset for xarray.
    With Dask, logs stay lazy and tables are computed. A call gives at most one ``SimWarning``.
    """


pd.api.extensions.register_dataframe_accessor("sim")(SimAccessor)
pd.api.extensions.register_series_accessor("sim")(SimAccessor)
xr.register_dataset_accessor("sim")(SimAccessor)
xr.register_dataarray_accessor("sim")(SimAccessor)
