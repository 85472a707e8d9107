"""`robusttune retract`: withdraws scores, by trial or by worker."""

from __future__ import annotations

import os
from typing import Annotated, Any

import typer

from robusttune.cli import output
from robusttune.cli.options import AsJson, Name, Study, Token
from robusttune.cli.reading import is_url, open_own
from robusttune.service import needs_extra


def retract(
    study: Study,
    trial_ids: Annotated[
        list[int] | None, typer.Argument(metavar="[TRIAL]...", help="The trials' ids.")
    ] = None,
    workers: Annotated[
        list[str] | None,
        typer.Option("--worker", help="Withdraw every trial of this worker. May be repeated."),
    ] = None,
    name: Name = None,
    as_json: AsJson = False,
    token: Token = None,
) -> None:
    """Withdraw scores that are known to be wrong.

    If an id or a worker is unknown, nothing is withdrawn. If a server refuses your usual token,
    the one in ROBUSTTUNE_ADMIN_TOKEN is used.
    """
    if not (trial_ids or workers):
        raise ValueError("say what to withdraw: the ids of trials, or --worker NAME")
    if is_url(study):
        token = _token_for(study, token, needs_admin=bool(workers))
    tuner = open_own(study, name, token)
    named = [tuner.trial(number).id for number in trial_ids or ()]
    numbers = list(dict.fromkeys(named + (_trials_of(tuner, workers) if workers else [])))
    for number in numbers:
        tuner.retract(number)
    if as_json:
        output.print_json({"retracted": numbers})
    else:
        print(f"Retracted: {', '.join(map(str, numbers)) or 'nothing that was not already'}")


def _trials_of(tuner: Any, workers: list[str]) -> list[int]:
    """Failures and open trials are included, since they come from the same source."""
    trials = tuner.trials
    known = sorted({trial.worker for trial in trials if trial.worker is not None})
    for worker in workers:
        if worker not in known:
            raise ValueError(f"the study has no worker {worker!r}; it has {known!r:.500}")
    return [t.id for t in trials if t.worker in workers and t.state != "retracted"]


def _token_for(url: str, usual: str | None, needs_admin: bool) -> str | None:
    """The admin's variable comes last, since it may be meant for another server.

    A worker's token sees only its own trials, so it must not be used to look for a worker's.
    """
    admin = os.environ.get("ROBUSTTUNE_ADMIN_TOKEN", "").strip()
    if not (admin or needs_admin):
        return usual
    with needs_extra():
        from robusttune.service.transport import Transport
    try:
        Transport(url, usual, timeout=30, patience=None).get("tokens")  # Only an admin may.
    except PermissionError:
        if not admin:
            raise
        return admin
    return usual
