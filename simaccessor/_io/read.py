"""``read``: list the files, read each to a part, and combine the parts."""

from __future__ import annotations

import codecs
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import pandas as pd

from .._errors import check_choice, check_count, counted, listed
from .._progress import progress_bar
from .._roles import vocabulary
from .concat import combined
from .file import File
from .formats import PLAIN, format_names, read_file, read_table
from .lazy import LazyReader
from .origin import NoLogError, Origin, ReadError, Remarks, Request, reporting_remarks
from .part import Part, settled
from .paths import PathLike, Source, list_sources
from .tables.dialect import SPACES
from .tables.stored import flattened


def read(
    source: PathLike | Iterable[PathLike] | pd.DataFrame,
    *,
    format: str = "auto",
    responses: str | Iterable[str] | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    skiprows: int | None = None,
    sheet: str | int | None = None,
    lazy: bool = False,
    **roles: Any,
) -> pd.DataFrame | Any:
    """A simulator's output, or any table, as a log with its layout set.

    The format is found from the content. Whatever is left out, blanked or guessed is told in
    one :class:`SimWarning`. Nothing in a file is evaluated.

    Parameters
    ----------
    source : path, glob, folder, pattern, a list of those, or DataFrame
        Many files are one experiment. Their scenario and replication come from the content,
        from ``key=value`` parts of the paths, or from a pattern such as
        ``"{policy}/run{replication}.csv"``. A DataFrame is a simulator's output in memory.
    format : str
        ``"netlogo"``, ``"omnetpp"``, ``"sumo"``, ``"jaamsim"``, ``"arena"``, ``"simio"``,
        ``"simmer"``, ``"mesa"``, ``"ciw"``, ``"salabim"`` or ``"vidigi"`` takes only such
        files. ``"table"`` reads any table as it is, and ``"csv"``, ``"excel"``, ``"parquet"``,
        ``"jsonl"`` or ``"netcdf"`` only those saved in that way.
    responses : name, pattern or list of them, optional
        The outputs to analyse; ``*`` and ``?`` are wild. Of OMNeT++'s, only these are loaded.
    encoding : str, optional
        By default that of a byte-order mark, else UTF-8, else cp1252.
    sep : str, optional
        The character between cells; ``" "`` is any white space.
    decimal : {".", ","}, optional
        The decimal mark. The other may set off thousands.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    skiprows : int, optional
        The number of lines above the header.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0.
    lazy : bool
        Return a Dask DataFrame with a partition for each file, for logs larger than memory.
        Each file is read once now, for its keys, and again whenever its rows are needed.
    **roles
        The arguments of :meth:`SimAccessor.layout`. They override what the format implies.

    Raises
    ------
    ReadError
        If a file is unknown, empty, ambiguous or past a limit.

    Examples
    --------
    >>> log = simaccessor.read("results/{policy}/run{replication}.csv")  # doctest: +SKIP
    >>> log = simaccessor.read("results", responses="*.qlen:vector")  # doctest: +SKIP
    >>> monitor = pd.DataFrame({"t": [0, 1, 9, 10], "queue.x": [0, 2, 0, 0]})
    >>> simaccessor.read(monitor, states="queue.x").sim.per_run()
       queue.x
    0      1.6
    """
    roles = {role: _reusable(value) for role, value in {"responses": responses, **roles}.items()}
    sep = SPACES if sep == r"\s+" else sep
    request = Request(roles, format, encoding, sep, decimal, dayfirst, skiprows, sheet)
    _check(request)
    with reporting_remarks() as remarks:
        if isinstance(source, pd.DataFrame):
            if lazy:
                raise ValueError("lazy=True is for files. A frame is in memory; leave lazy out.")
            origin = Origin("the frame", request, remarks)
            return settled(read_table(flattened(source), origin)[1], request, remarks)
        if lazy:
            reader = LazyReader(request)
            files = read_parts(list_sources(source), request, remarks, reader.thinned)
            return reader.log(files, remarks)
        parts = read_parts(list_sources(source), request, remarks)
        return settled(combined(parts, request, remarks), request, remarks)


def read_parts(
    sources: Sequence[Source],
    request: Request,
    remarks: Remarks,
    keep: Callable[[Part], Part] = lambda part: part,
) -> list[tuple[Source, Part]]:
    """Each file's records. A folder's or a glob's other files are passed over, with a remark."""
    sizes = [source.path.stat().st_size for source in sources]
    total, done = sum(sizes), 0
    parts, refusals = [], {}
    examples: dict[str, str] = {}
    with progress_bar(total, "Reading", "B") as bar:
        bar.unit_scale = True

        def advance(position: int) -> None:
            bar.update(max(done + position - bar.n, 0))

        for source, size in zip(sources, sizes, strict=True):
            name = str(source.path)
            share = size / max(total, 1)
            file = File(
                name, request, remarks, source.path, share, None if bar.disable else advance
            )
            try:
                format, part = read_file(file)
            except NoLogError as refusal:
                if source.is_named:
                    raise
                refusals[name] = refusal
            else:
                parts.append((source, keep(part)))
                examples.setdefault(format, name)
                _check_one_format(examples)
            advance(size)
            done += size
    if not parts:
        raise next(iter(refusals.values()))
    if refusals:
        what = "records" if request.format == "auto" else f"{request.format} records"
        remarks.add(
            "passed",
            f"Passed over {counted(len(refusals), 'file')} with no {what}: "
            f"{listed(refusals, 3, quote=False)}.",
        )
    return _without_strays(parts, remarks) if PLAIN in examples else parts


def _without_strays(
    files: list[tuple[Source, Part]], remarks: Remarks
) -> list[tuple[Source, Part]]:
    """Without a folder's lone tables, such as settings or a summary, that are unlike its runs."""
    headers = [frozenset(map(vocabulary.plain, part.frame.columns)) for _, part in files]
    counts = Counter(headers)
    usual, count = counts.most_common(1)[0]
    needed = usual & {*vocabulary.TIME} or usual
    strays = [
        source.path
        for (source, _), header in zip(files, headers, strict=True)
        if counts[header] == 1 and not header & needed and not (source.is_named or source.fields)
    ]
    if not strays or 2 * count < len(files) or count < 2:
        return files
    remarks.add(
        "passed",
        f"Passed over {counted(len(strays), 'file')} with other columns than the rest: "
        f"{listed(strays, 3, quote=False)}. A file that is named in a list is always read.",
    )
    return [(source, part) for source, part in files if source.path not in strays]


def _check_one_format(examples: dict[str, str]) -> None:
    if len(examples) > 1:
        kinds = " and ".join(f"{name} is {format!r}" for format, name in examples.items())
        raise ReadError(
            f"The files are of several formats: {kinds}. Choose one, as with "
            f"format={next(iter(examples))!r}, or narrow the path."
        )


def _reusable(value: Any) -> Any:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else value


def _check(request: Request) -> None:
    check_choice("format", request.format, format_names())
    if request.decimal is not None:
        check_choice("decimal", request.decimal, (".", ","))
    if request.skiprows is not None:
        check_count("skiprows", request.skiprows, 0)
    if request.dayfirst not in (None, True, False):
        raise ValueError(f"dayfirst={request.dayfirst!r} must be True or False.")
    sep = request.sep
    if sep is not None and not (
        isinstance(sep, str) and len(sep.encode()) == 1 and sep not in '"\r\n'
    ):
        raise ValueError(f"sep={sep!r} must be one ASCII character, such as sep=';'.")
    if request.encoding is not None:
        try:
            "".encode(codecs.lookup(request.encoding).name)
        except (LookupError, TypeError):
            raise ValueError(
                f"encoding={request.encoding!r} is not known; use a name such as 'cp1252'."
            ) from None
