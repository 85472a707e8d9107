"""The `robusttune` command."""

from robusttune.cli.app import main

__all__ = ["main"]
