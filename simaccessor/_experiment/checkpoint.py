"""A folder of finished replications, in JSON and NumPy files that need no pickle.

It is a stored format: see docs/checkpoints.md.
"""

import functools
import hashlib
import inspect
import json
import math
import os
import re
import sys
import time
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from .._data.layout import ATTRIBUTE
from .execution import Model, RunError
from .outputs import Output
from .scenarios import Scenario, Task, digest, label

Folder = str | os.PathLike[str]

_FORMAT, _VERSION = "simaccessor checkpoint", 2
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
        self._scenarios: dict[int, str | None] = {}
        """The digest of each scenario's objects, if it has any."""
        self._checked: set[int] = set()
        self._settings: dict[str, Any] = {}
        self._has_begun, self._refusal = False, OSError()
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
                    self._scenarios[int(entry["scenario"], 16)] = entry.get("content")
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

    def open(self, settings: dict[str, Any], seeding: str | None) -> None:
        """Make ready to add to an experiment with these settings, and this way to draw."""
        self._settings = json.loads(_as_json(settings | {"seeding": seeding}))
        self._check_settings(ValueError)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            # Without a buffer, a full disk shows in the write that fails, and never on closing.
            self._file = self._path.open("ab", buffering=0)
        except OSError as error:
            if not self._header:
                raise
            self._refusal = error  # What is finished can still be read.

    def _check_settings(self, kind: type[Exception]) -> None:
        for name, wanted in self._settings.items():
            if self._header and self._header.get(name) != wanted:
                stored = self._header.get(name)
                if name == "seeding" and "antithetic" in (stored, wanted):
                    name, stored, wanted = (
                        "antithetic",
                        stored == "antithetic",
                        wanted == "antithetic",
                    )
                elif name == "seeding":
                    stored, wanted = stored or "generator", wanted or "generator"
                raise kind(
                    f"The checkpoint in {self._folder} belongs to an experiment with "
                    f"{name}={stored!r:.200}, not {wanted!r:.200}. Match that to "
                    "resume it, or give this experiment a folder of its own."
                )

    def _begin(self, file: BinaryIO) -> None:
        """Write the opening lines with the first result, so that a false start leaves nothing."""
        with _locked(file):
            if not self._header:
                self._read()  # Another process may have begun since.
                self._check_settings(RunError)
            # The empty line ends one that a kill may have torn.
            opening = ""
            if not self._header:
                file.truncate(0)
                settings, version = dict(self._settings), _VERSION
                if settings["seeding"] is None:
                    del settings["seeding"]
                    version = 1
                opening = _as_json({"format": _FORMAT, "version": version, **settings})
            _append(file, f"{opening}\n{_as_json({'model': self._model})}\n")
        self._has_begun = True

    def close(self) -> None:
        if self._file is not None:
            with suppress(OSError):
                self._file.close()

    def restore(self, task: Task) -> Output | None:
        if task.place not in self._entries:
            return None
        self._check_content(task.scenario)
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

    def _check_content(self, scenario: Scenario) -> None:
        stored = self._scenarios.get(scenario.key)
        if scenario.key not in self._checked and stored not in (None, _objects_in(scenario)):
            raise ValueError(
                f"The checkpoint in {self._folder} holds {scenario.spelt()} with objects that "
                "read the same but differ. Give this experiment a folder of its own."
            )
        self._checked.add(scenario.key)

    def store(self, task: Task, output: Output) -> None:
        if self._file is None:
            raise self._refusal
        key, text, content = f"{task.scenario.key:016x}", "", None
        if task.scenario.key not in self._scenarios:
            line = {"scenario": key, "factors": label(task.scenario.factors)}
            content = _objects_in(task.scenario)
            text += _as_json(line | ({"content": content} if content else {})) + "\n"
        entry: dict[str, Any] = {"scenario": key, "replication": task.replication}
        if isinstance(output, dict):
            entry["values"] = {name: encode_cell(cell) for name, cell in output.items()}
        if not self._has_begun:
            self._begin(self._file)
        if isinstance(output, pd.DataFrame):
            save_frame(self._frame_path(task), output)
        _append(self._file, f"{text}{_as_json(entry)}\n")
        self._scenarios.setdefault(task.scenario.key, content)
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def _frame_path(self, task: Task) -> Path:
        return self._folder / f"{task.scenario.key:016x}-{task.replication}.npz"


def _objects_in(scenario: Scenario) -> str | None:
    """Return a digest of the objects that the key knows only by their ``repr``."""
    plain = inspect.isroutine, inspect.isclass
    objects = {
        name: value
        for name, value in scenario.factors.items()
        if "'object'" in str(label(value)) and not any(test(value) for test in plain)
    }
    return digest(objects) if objects else None


@contextmanager
def _locked(file: BinaryIO) -> Iterator[None]:
    """Hold the file against other processes, where the system can."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    with suppress(OSError):
        fcntl.flock(file, fcntl.LOCK_EX)
    try:
        yield
    finally:
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_UN)


def _append(file: BinaryIO, text: str) -> None:
    rest = text.encode()
    while rest:
        rest = rest[file.write(rest) :]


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
        arguments = [model.args, model.keywords]
        bound += [label(arguments), *[digest(arguments)] * ("'object'" in str(label(arguments)))]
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
    zone = cell.get("zone", "")
    if place := re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", zone):
        zone = f"dateutil/{place[1]}"
    # dateutil's other zones are offsets, which the text holds already.
    return moment.tz_convert(zone) if zone and not zone.startswith("tz") else moment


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
    cells = list(map(decode_cell, entry["values"]))
    if found := re.fullmatch(r"datetime64\[(\w+), tz.*\]", entry["dtype"]):
        zone = next((cell.tz for cell in cells if cell is not None), "UTC")
        return pd.Series(pd.to_datetime(cells, utc=True)).dt.tz_convert(zone).dt.as_unit(found[1])  # type: ignore[arg-type]
    return pd.Series(cells, dtype=entry["dtype"])
