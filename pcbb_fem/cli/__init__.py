"""The ``pcbb-fem`` command."""

from pcbb_fem.cli.command import main

__all__ = ["main"]
