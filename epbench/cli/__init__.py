"""The epbench command: arguments into one call."""

from epbench.cli._main import main

__all__ = ["main"]
