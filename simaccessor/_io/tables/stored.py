"""Parquet and netCDF, which keep their types and the layout string."""

import math

import pandas as pd
import xarray as xr

from ..._data.layout import ATTRIBUTE
from ..._errors import require
from ..._roles.inference import in_memory_adapter
from ..file import File

_PARQUET, _NETCDF_3, _HDF5 = b"PAR1", (b"CDF\x01", b"CDF\x02", b"CDF\x05"), b"\x89HDF"
_MOST_CELLS = 10**9


def is_parquet(file: File) -> bool:
    return (
        file.signature.startswith(_PARQUET) and not file.signature.decode("latin-1").isprintable()
    )


def load_parquet(file: File) -> pd.DataFrame:
    require("pyarrow", "parquet", "Reading Parquet")
    try:
        # From a stream, pyarrow does not add the keys in the path, which are ours to add.
        with file.path.open("rb") as stream:
            return flattened(pd.read_parquet(stream, engine="pyarrow"))
    except Exception as error:  # Damaged metadata fails in pandas, in many ways.
        raise file.error(f"the Parquet file is damaged ({error}). Write it again.") from error


def is_netcdf(file: File) -> bool:
    return file.signature.startswith((*_NETCDF_3, _HDF5))


def load_netcdf(file: File) -> pd.DataFrame:
    engine = "scipy" if file.signature.startswith(_NETCDF_3[:2]) else None
    if engine is None and "netcdf4" not in xr.backends.list_engines():
        require("h5netcdf", "netcdf", "Reading netCDF-4")
        engine = "h5netcdf"
    try:
        with xr.open_dataset(file.path, engine=engine or "netcdf4", decode_timedelta=True) as cube:
            cells = math.prod(cube.sizes.values()) * len(cube.variables)
            table = cube.to_dataframe() if cells <= _MOST_CELLS else None
    except Exception as error:  # Each engine has its own.
        raise file.error(f"it cannot be read as netCDF ({error}). Write it again.") from error
    if table is None:
        raise file.error(
            f"as a frame it would have {cells:,} cells, and the limit is {_MOST_CELLS:,}. Open "
            "it with xarray.open_dataset, whose result has the .sim accessor too."
        )
    table = flattened(table.dropna(how="all", subset=list(cube.data_vars)))
    if ATTRIBUTE in cube.attrs or any(ATTRIBUTE in v.attrs for v in cube.variables.values()):
        table.attrs[ATTRIBUTE] = in_memory_adapter(cube).stored_layout().to_json()
    return table


def flattened(frame: pd.DataFrame) -> pd.DataFrame:
    """With the index levels that can play a role as columns."""
    source = in_memory_adapter(frame)
    levels = [name for name in source.names if name not in source.data_names]
    flat = frame.reset_index(drop=True)
    for position, name in enumerate(levels):
        flat.insert(position, name, source.column(name).array)
    return flat
