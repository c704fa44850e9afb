"""The fitted results that users hold, and how they are pickled."""

from . import pickling

pickling.register()
