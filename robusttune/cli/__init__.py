"""The `robusttune` command.

Whatever loads NumPy is imported by the function that needs it, so that `--help` is quick.
"""

from robusttune.cli.app import main

__all__ = ["main"]
