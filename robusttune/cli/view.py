"""`robusttune view`: a file in the dashboard."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from robusttune.cli import audit
from robusttune.cli.options import AdminToken, Encoding, Host, Limit, Maximize, Minimize
from robusttune.storage.database import path_as_given


def view(
    file: Annotated[
        str, typer.Argument(help="A study file, Optuna's file, or a table that `audit` reads.")
    ],
    name: audit.Name = None,
    score: audit.Score = None,
    limit: Limit = None,
    maximize: Maximize = False,
    minimize: Minimize = False,
    params: audit.Params = "",
    ignore: audit.Ignore = "",
    worker: audit.Worker = None,
    decimal: audit.Decimal = None,
    encoding: Encoding = None,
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
    from robusttune.readers.replayed import HowToRead
    from robusttune.service import viewer

    if file.startswith(("http://", "https://")):
        raise ValueError(f"a server shows its studies itself: open {file} in a browser")
    how = HowToRead(
        **audit.goals_and_columns(score, limit, maximize, minimize, params, ignore),
        worker=worker,
        name=name,
        decimal=decimal,
        encoding=encoding,
    )
    path = path_as_given(file)
    if target:
        viewer.save(path, how, target)
    else:
        viewer.view(path, how, host, port, admin_token and admin_token.strip(), browser)
