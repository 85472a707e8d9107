"""The subcommands, and how errors become messages and exit codes."""

from __future__ import annotations

import logging
import sys
import warnings
from typing import Annotated

import typer

from robusttune import __version__
from robusttune.cli import audit, demo, inspect, retract, run, serve, view
from robusttune.cli.output import printable
from robusttune.cli.reading import print_warnings
from robusttune.cli.status import BAD_INPUT, UNAVAILABLE, Failure

app = typer.Typer(
    help="Tune hyperparameters when scores may be noisy, broken or poisoned.",
    epilog="Exit codes: 0 done, 1 no usable score, 2 bad input, "
    "3 storage or server trouble, 130 interrupted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"robusttune {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    pass


for command in (
    demo.demo,
    run.run,
    inspect.best,
    inspect.trials,
    inspect.suspects,
    retract.retract,
    inspect.export,
    inspect.report,
    view.view,
    inspect.backup,
    audit.audit,
    serve.serve,
):
    app.command()(command)
app.add_typer(serve.tokens, name="token")


class _Plain(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(
            printable(record.getMessage(), lines=True), file=sys.stderr
        )  # the progress bar swaps it


def main() -> None:
    logging.getLogger("robusttune").addHandler(_Plain())
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print_warnings([str(message)])
            app(prog_name="robusttune", windows_expand_args=False)  # `run` passes globs on
    except (Failure, ValueError, TypeError, OSError, ImportError) as error:
        print(f"robusttune: {printable(str(error), lines=True)}", file=sys.stderr)
        if isinstance(error, Failure):
            sys.exit(error.code)
        sys.exit(UNAVAILABLE if isinstance(error, OSError | ImportError) else BAD_INPUT)
