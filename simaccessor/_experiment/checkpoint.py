"""A folder of finished replications, in JSON and NumPy files that need no pickle.

It is a stored format: see docs/checkpoints.md.
"""

import functools
import hashlib
import inspect
import json
import math
import os
import time
import zipfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from .._data.layout import ATTRIBUTE
from .execution import Model
from .outputs import Output
from .scenarios import Task, label

Folder = str | os.PathLike[str]

_FORMAT, _VERSION = "simaccessor checkpoint", 1
_JOURNAL = "checkpoint.jsonl"
_SYNC_SECONDS = 1.0
_as_json = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode
_DESCRIPTION = "description"


class Checkpoint:
    """A journal that only grows, so that a kill can spoil no more than its last line."""

    def __init__(self, folder: Folder, model: Model) -> None:
        if not isinstance(folder, str | os.PathLike) or Path(folder).is_file():
            raise ValueError(f"checkpoint={folder!r} must be the path of a folder, new or not.")
        self._folder, self._path = Path(folder), Path(folder) / _JOURNAL
        self._model = _fingerprint(model)
        self._header: dict[str, Any] = {}
        self._entries: dict[tuple[int, int], tuple[dict[str, Any], Any]] = {}
        self._scenarios: set[int] = set()
        self._opening = ""
        self._file: BinaryIO | None = None
        self._synced = time.monotonic()
        self.from_other_code = 0
        """How many of the restored replications a different model made."""
        if self._path.exists():
            self._read()

    @property
    def seed(self) -> int | None:
        return self._header.get("seed")

    def _read(self) -> None:
        with self._path.open("rb") as file:
            first, model = file.readline(), None
            opening = _as_json({"format": _FORMAT}).encode()[:-1]
            if not first.endswith(b"\n") and first[: len(opening)] == opening[: len(first)]:
                return
            self._header = self._checked_header(_parsed(first))
            for entry in map(_parsed, file):
                if "model" in entry:
                    model = entry["model"]
                elif "factors" in entry:
                    self._scenarios.add(int(entry["scenario"], 16))
                elif "replication" in entry:
                    self._entries[int(entry["scenario"], 16), entry["replication"]] = entry, model

    def _checked_header(self, header: dict[str, Any]) -> dict[str, Any]:
        if header.get("format") != _FORMAT or not isinstance(header.get("version"), int):
            raise ValueError(f"{self._path} is no checkpoint of simaccessor. Use another folder.")
        if header["version"] > _VERSION:
            raise ValueError(
                f"The checkpoint in {self._folder} has format version {header['version']}, and "
                f"this release reads up to {_VERSION}. Upgrade simaccessor."
            )
        return header

    def open(self, settings: dict[str, Any]) -> None:
        """Make ready to add to an experiment with these settings."""
        settings = json.loads(_as_json(settings))
        for name, wanted in settings.items():
            if self._header and self._header.get(name) != wanted:
                raise ValueError(
                    f"The checkpoint in {self._folder} belongs to an experiment with "
                    f"{name}={self._header.get(name)!r:.200}, not {wanted!r:.200}. Match that to "
                    "resume it, or give this experiment a folder of its own."
                )
        header = {"format": _FORMAT, "version": _VERSION, **settings}
        # Nothing is written before the first result, so a false start commits to nothing. The
        # empty line ends one that a kill may have torn.
        self._opening = "\n" if self._header else _as_json(header) + "\n"
        self._opening += _as_json({"model": self._model}) + "\n"
        self._folder.mkdir(parents=True, exist_ok=True)
        self._file = self._path.open("ab")
        if not self._header:
            self._file.truncate(0)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def restore(self, task: Task) -> Output | None:
        if task.place not in self._entries:
            return None
        entry, model = self._entries[task.place]
        output: Output
        if "values" in entry:
            output = {name: decode_cell(cell) for name, cell in entry["values"].items()}
        else:
            try:
                output = load_frame(self._frame_path(task))
            except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                return None  # A power cut can leave a file unfinished; the run is made again.
        self.from_other_code += model != self._model
        return output

    def store(self, task: Task, output: Output) -> None:
        assert self._file is not None
        key, text = f"{task.scenario.key:016x}", self._opening
        if task.scenario.key not in self._scenarios:
            text += _as_json({"scenario": key, "factors": label(task.scenario.factors)}) + "\n"
        entry: dict[str, Any] = {"scenario": key, "replication": task.replication}
        if isinstance(output, pd.DataFrame):
            save_frame(self._frame_path(task), output)
        else:
            entry["values"] = {name: encode_cell(cell) for name, cell in output.items()}
        self._file.write(f"{text}{_as_json(entry)}\n".encode())
        self._file.flush()
        self._opening = ""
        self._scenarios.add(task.scenario.key)
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def _frame_path(self, task: Task) -> Path:
        return self._folder / f"{task.scenario.key:016x}-{task.replication}.npz"


def _parsed(line: bytes) -> dict[str, Any]:
    try:
        entry = json.loads(line)
    except ValueError:
        return {}
    return entry if isinstance(entry, dict) else {}


def _fingerprint(model: Any) -> str:
    """Return a digest of the model's own source, and of the arguments that a partial binds."""
    bound = []
    while isinstance(model, functools.partial):
        bound.append(label([model.args, model.keywords]))
        model = model.func
    owner = model if inspect.isroutine(model) or inspect.isclass(model) else type(model)
    try:
        source = inspect.getsource(owner)
    except (OSError, TypeError):
        source = owner.__name__
    text = json.dumps([source, bound], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def encode_cell(cell: Any) -> Any:
    if isinstance(cell, np.generic) and cell.dtype.kind in "biufU":
        cell = cell.item()
    if isinstance(cell, float):
        return cell if math.isfinite(cell) else {"float": str(cell)}
    if isinstance(cell, bool | int | str):
        return cell
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return None
    if isinstance(cell, pd.Timestamp):
        zone = {} if cell.tz is None else {"zone": str(cell.tz)}
        return {"datetime": cell.isoformat(), "unit": cell.unit, **zone}
    if isinstance(cell, pd.Timedelta):
        return {"duration": int(cell.asm8.astype(np.int64)), "unit": cell.unit}
    raise TypeError(
        f"it holds numbers, text, dates and durations, and no {type(cell).__name__}. Let the "
        "model convert such values, or leave them out"
    )


def decode_cell(cell: Any) -> Any:
    if not isinstance(cell, dict):
        return cell
    if "float" in cell:
        return float(cell["float"])
    if "duration" in cell:
        return pd.Timedelta(np.timedelta64(cell["duration"], cell["unit"]))
    moment: Any = pd.Timestamp(cell["datetime"]).as_unit(cell["unit"])
    return moment.tz_convert(cell["zone"]) if "zone" in cell else moment


def save_frame(path: Path, frame: pd.DataFrame) -> None:
    arrays: dict[str, Any] = {}
    described = []
    for position, (name, column) in enumerate(frame.items()):
        entry: dict[str, Any] = {"name": name}
        if isinstance(column.dtype, pd.CategoricalDtype):
            arrays[str(position)] = column.cat.codes.to_numpy()
            entry |= {"categories": _listed(column.cat.categories), "ordered": column.cat.ordered}
        elif isinstance(column.dtype, np.dtype) and column.dtype != object:
            arrays[str(position)] = column.to_numpy()
        else:
            entry |= _listed(column)
        described.append(entry)
    text = json.dumps({"columns": described, "layout": frame.attrs.get(ATTRIBUTE)})
    arrays[_DESCRIPTION] = np.frombuffer(text.encode(), np.uint8)
    np.savez(path, **arrays)


def load_frame(path: Path) -> pd.DataFrame:
    columns: dict[str, Any] = {}
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        description = json.loads(arrays[_DESCRIPTION].tobytes())
        for position, entry in enumerate(description["columns"]):
            values = _unlisted(entry) if "values" in entry else arrays[str(position)]
            if "categories" in entry:
                categories = pd.Index(_unlisted(entry["categories"]))
                values = pd.Categorical.from_codes(values, categories, entry["ordered"])
            columns[entry["name"]] = values
    frame = pd.DataFrame(columns)
    if description["layout"] is not None:
        frame.attrs[ATTRIBUTE] = description["layout"]
    return frame


def _listed(values: pd.Series | pd.Index) -> dict[str, Any]:
    return {"dtype": str(values.dtype), "values": list(map(encode_cell, values.tolist()))}


def _unlisted(entry: dict[str, Any]) -> Any:
    return pd.Series(list(map(decode_cell, entry["values"])), dtype=entry["dtype"])
