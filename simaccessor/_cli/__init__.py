"""The ``simaccessor`` command."""
