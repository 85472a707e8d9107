"""Options that several subcommands share."""

from __future__ import annotations

from typing import Annotated

import typer

NO_DIRECTION = "give either --maximize or --minimize"

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Maximize = Annotated[bool, typer.Option("--maximize", help="Higher scores are better.")]
Minimize = Annotated[bool, typer.Option("--minimize", help="Lower scores are better.")]
Name = Annotated[str | None, typer.Option(help="The study's name, if the file holds several.")]
Study = Annotated[str, typer.Argument(metavar="STUDY", help="A study file, or a server's URL.")]
Token = Annotated[
    str | None,
    typer.Option(
        envvar="ROBUSTTUNE_TOKEN",
        help="For a server that is not your own. Best given in the environment, "
        "where `ps` does not show it.",
    ),
]
AdminToken = Annotated[
    str | None,
    typer.Option(
        envvar="ROBUSTTUNE_ADMIN_TOKEN",
        help="A token that lasts; by default, each run makes its own. Best given in the "
        "environment, where `ps` does not show it.",
    ),
]
Host = Annotated[str, typer.Option(help="Anything but loopback needs an admin token.")]
Limit = Annotated[
    list[str] | None, typer.Option(help="Such as 'memory<=8' or 'accuracy>=0.9'. May be repeated.")
]
Encoding = Annotated[
    str | None,
    typer.Option(help="The file's encoding, such as cp1252, if it is not UTF-8 or marked UTF-16."),
]


def direction_of(maximize: bool, minimize: bool) -> str | None:
    if maximize and minimize:
        raise ValueError(NO_DIRECTION)
    return "maximize" if maximize else "minimize" if minimize else None
