"""A progress bar on standard error."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(total: float | None, wanted: bool | None) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the trials, the steps or the cost that is spent."""
    if wanted is None:
        wanted = sys.stderr is not None and sys.stderr.isatty()
    if not wanted:
        yield lambda finished: None
        return
    from rich import progress
    from rich.console import Console

    columns = (*progress.Progress.get_default_columns(), progress.MofNCompleteColumn())
    # Standard output is the user's; it goes above the bar only if it shares the terminal.
    with progress.Progress(
        *columns, console=Console(stderr=True), redirect_stdout=sys.stdout.isatty()
    ) as bar:
        task = bar.add_task("Tuning", total=total)
        yield lambda finished: bar.update(task, completed=finished)
