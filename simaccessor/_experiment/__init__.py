"""Designing an experiment, and running a model over it."""

from .execution import RunError
from .run import run
from .run_until import run_until
from .screen import screen
from .select import Selection, select

__all__ = ["RunError", "Selection", "run", "run_until", "screen", "select"]
