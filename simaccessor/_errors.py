"""What the package raises and warns, and the checks that every verb shares."""

import importlib
import inspect
import numbers
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, SupportsIndex


class LayoutError(ValueError):
    """The data cannot be read as a log. The message shows the call that settles it."""


class SimWarning(UserWarning):
    """A result that deserves doubt. The message gives the reason and the remedy."""


class Notes:
    """The doubts of one call, gathered so that they make a single warning."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    def add(self, message: str) -> None:
        if message not in self.messages:
            self.messages.append(message)

    def extend(self, messages: Iterable[str]) -> None:
        for message in messages:
            self.add(message)


@contextmanager
def reporting_notes() -> Iterator[Notes]:
    """Gather doubts, and warn of them at the caller's line once the work has succeeded."""
    notes = Notes()
    yield notes
    if notes.messages:
        warnings.warn("\n".join(notes.messages), SimWarning, stacklevel=_levels_to_caller())


def _levels_to_caller() -> int:
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _OWN_FRAMES:
        frame, level = frame.f_back, level + 1
    return level


_OWN_FRAMES = ("simaccessor", "contextlib")


def listed(items: Iterable[Any], most: int = 8, *, quote: bool = True) -> str:
    """``'a', 'b' and 3 more``, for messages."""
    texts = [repr(item) if quote else str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def counted(count: SupportsIndex, noun: str) -> str:
    """``1 run``, ``1,200 runs``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def check_choice(argument: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{argument}={value!r} is not known; choose from {listed(choices, 20)}.")


def check_probability(argument: str, value: Any, example: float) -> None:
    if is_number(value) and 0 < value < 1:
        return
    meant = value / 100 if is_number(value) and 1 < value < 100 else example
    raise ValueError(
        f"{argument}={value!r} must be a fraction between 0 and 1, such as {argument}={meant:g}."
    )


def check_count(argument: str, value: Any, least: int, unit: str = "") -> int:
    if not (is_number(value) and value >= least and float(value).is_integer()):
        number = f"whole number {unit}".rstrip()
        raise ValueError(f"{argument}={value!r} must be a {number}, {least} or more.")
    return int(value)


def is_number(value: object) -> bool:
    # NumPy counts timedelta64 among the integers; only that has a dtype of kind "m".
    is_duration = getattr(getattr(value, "dtype", None), "kind", "") == "m"
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and not is_duration


def require(module: str, extra: str, purpose: str) -> Any:
    """The module, or an error that names the install command."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ImportError(
            f"{purpose} needs {module.split('.')[0]}, from the {extra!r} extra. In simaccessor's "
            f'folder, run: pip install ".[{extra}]"'
        ) from error
