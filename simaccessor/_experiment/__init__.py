"""Designing an experiment, and running a model over it."""

from .execution import RunError
from .run import run
from .run_until import run_until
from .screen import screen

__all__ = ["RunError", "run", "run_until", "screen"]
