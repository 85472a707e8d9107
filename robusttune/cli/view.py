"""`robusttune view`: a file in the dashboard."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from robusttune.cli.options import AdminToken, Host
from robusttune.cli.reading import is_url, with_reading_flags
from robusttune.readers.options import HowToRead
from robusttune.storage.database import path_as_given


@with_reading_flags
def view(
    file: Annotated[
        str, typer.Argument(help="A study file, Optuna's file, or a table that `audit` reads.")
    ],
    how: HowToRead,
    target: Annotated[
        Path | None, typer.Option("--output", "-o", help="Save the page there, and serve nothing.")
    ] = None,
    host: Host = "127.0.0.1",
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="By default 8001, or else a free one.")
    ] = None,
    admin_token: AdminToken = None,
    browser: Annotated[bool, typer.Option(help="Open it, if run from a terminal.")] = True,
) -> None:
    """Show a study or a table of results in a dashboard. The file is only read.

    The page follows the file while it grows. Ctrl-C ends it.
    """
    from robusttune.service import viewer

    if is_url(file):
        raise ValueError(f"a server shows its studies itself: open {file} in a browser")
    path = path_as_given(file)
    if target:
        viewer.save(path, how, target)
    else:
        viewer.view(path, how, host, port, admin_token and admin_token.strip(), browser)
