"""Arena's SummaryStats export: a row for each statistic, a column for each replication."""

import re

import pandas as pd

from ..._data.layout import Layout
from ..._roles.vocabulary import is_one_replication
from ..file import File
from ..origin import Origin, has_columns, respelt
from ..part import Part, require_numbers
from ..paths import without_suffix
from ..tables.tidying import column_names

NAME, TYPE = "Statistic Name", "Statistic Type"


def recognises(table: pd.DataFrame) -> bool:
    return has_columns(table, (NAME, TYPE)) and any(map(is_one_replication, table.columns))


def read(table: pd.DataFrame, origin: Origin) -> Part:
    table = respelt(table, (NAME, TYPE))
    runs = [name for name in table.columns if is_one_replication(name)]
    require_numbers(table, runs, origin)
    # A DSTAT is averaged over time already, so here every statistic is a tally.
    names = column_names(["replication", *map(str, table[NAME])], origin)
    log = pd.DataFrame(table[runs].to_numpy(dtype=float).T, columns=names[1:])
    log.insert(0, names[0], [int(re.sub(r"\D", "", name)) for name in runs])
    layout = Layout((), (names[0],), (), tuple(names[1:]))
    if not isinstance(origin, File):
        return Part(log, layout)
    model = re.sub(r"(?i)[._ -]*SummaryStats$", "", without_suffix(origin.path).split("/")[-1])
    return Part(log, layout, settings={"scenario": model})
