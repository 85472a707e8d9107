"""Issuing and revoking workers' tokens."""

from __future__ import annotations

from anyio import to_thread
from fastapi import APIRouter

import robusttune as rt
from robusttune.service.registry import Admin
from robusttune.service.schemas import IssuedToken, NewToken, Revoke, Revoked

router = APIRouter(prefix="/tokens", tags=["tokens"])


@router.post("")
async def issue_token(body: NewToken, access: Admin) -> IssuedToken:
    """A token for a worker. It is shown only here, and replaces any earlier one of that worker."""
    return IssuedToken(
        worker=body.worker, token=await to_thread.run_sync(access.tokens.issue, body.worker)
    )


@router.get("")
async def list_workers_with_tokens(access: Admin) -> list[str]:
    """The names of the workers that have a token."""
    return access.tokens.workers()


@router.post("/revoke")
async def revoke_token(body: Revoke, access: Admin) -> Revoked:
    """End a worker's token. With `retract`, its trials are withdrawn from every study too."""

    def retract_all(tuner: rt.Tuner) -> int:
        trials = [t for t in tuner.trials if t.worker == body.worker and t.state != "retracted"]
        for trial in trials:
            tuner.retract(trial)
        return len(trials)

    had_token = await to_thread.run_sync(access.tokens.revoke, body.worker)
    names = await access.registry.names() if body.retract else []
    return Revoked(
        had_token=had_token, retracted=sum([await access.run(name, retract_all) for name in names])
    )
