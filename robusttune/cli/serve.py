"""`robusttune serve`, and the tokens of its workers."""

from __future__ import annotations

from typing import Annotated, Any

import typer

from robusttune.cli import output
from robusttune.cli.options import AdminToken, AsJson, Host
from robusttune.service import needs_extra
from robusttune.service.limits import Limits

CallersToken = Annotated[
    str | None,
    typer.Option(
        "--admin-token",
        "--token",
        envvar=["ROBUSTTUNE_ADMIN_TOKEN", "ROBUSTTUNE_TOKEN"],
        help="The admin token, for a server that is not your own.",
    ),
]
Server = Annotated[str, typer.Option(help="The server's URL.")]
WorkerName = Annotated[str, typer.Argument(help="The worker's name.")]
DEFAULT_PORT = 8000
DEFAULT_SERVER = f"http://127.0.0.1:{DEFAULT_PORT}"

tokens = typer.Typer(
    help="Manage the tokens of a server's workers.", no_args_is_help=True, rich_markup_mode=None
)


def serve(
    storage: Annotated[str, typer.Option(help="The study file. It is created if it is new.")],
    host: Host = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = DEFAULT_PORT,
    admin_token: AdminToken = None,
    rate: Annotated[
        float, typer.Option(min=0.01, help="Requests a second, for each token.")
    ] = Limits.rate,
    open_trials: Annotated[
        int, typer.Option(min=1, help="For each worker's token, in each study.")
    ] = Limits.open_trials,
    lease: Annotated[
        float, typer.Option(min=0.01, help="Seconds before an open trial expires.")
    ] = Limits.lease,
) -> None:
    """Serve studies over HTTP, with their dashboard at / and the API described at /docs."""
    with needs_extra():
        from robusttune.service import server
    server.serve(
        storage, host, port, admin_token and admin_token.strip(), Limits(rate, open_trials, lease)
    )


@tokens.command()
def issue(
    worker: WorkerName,
    server: Server = DEFAULT_SERVER,
    admin_token: CallersToken = None,
    as_json: AsJson = False,
) -> None:
    """Print a new token for a worker. It replaces any earlier one."""
    issued = _transport(server, admin_token).post("tokens", worker=worker)
    _print(issued, issued["token"], as_json)


@tokens.command("list")
def list_workers(
    server: Server = DEFAULT_SERVER, admin_token: CallersToken = None, as_json: AsJson = False
) -> None:
    """List the workers that have a token."""
    workers = _transport(server, admin_token).get("tokens")
    _print(workers, "\n".join(map(output.printable, workers)), as_json)


@tokens.command()
def revoke(
    worker: WorkerName,
    retract: Annotated[
        bool, typer.Option("--retract", help="Also retract all that it reported.")
    ] = False,
    server: Server = DEFAULT_SERVER,
    admin_token: CallersToken = None,
    as_json: AsJson = False,
) -> None:
    """Stop a worker's token from working."""
    done = _transport(server, admin_token).post("tokens/revoke", worker=worker, retract=retract)
    outcome = "Token revoked" if done["had_token"] else "That worker had no token"
    _print(done, f"{outcome}; {done['retracted']} trials retracted.", as_json)


def _print(data: Any, text: str, as_json: bool) -> None:
    if as_json:
        output.print_json(data)
    else:
        print(text)


def _transport(server: str, token: str | None) -> Any:
    with needs_extra():
        from robusttune.service.transport import Transport
    return Transport(server, token, timeout=600, patience=10)  # retracting may take a while
