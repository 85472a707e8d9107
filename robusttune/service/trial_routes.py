"""Asking and telling. A worker's token reaches only that worker's own trials."""

from __future__ import annotations

import itertools
import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query

import robusttune as rt
from robusttune.definitions import decode_value, encode_result
from robusttune.service.gate import AsciiJson
from robusttune.service.limits import PAGE
from robusttune.service.names import StudyName
from robusttune.service.registry import Access, Admin, AnyCaller
from robusttune.service.schemas import Add, Ask, Fail, Tell

router = APIRouter(prefix="/studies/{name}", tags=["trials"])


@router.post("/ask", response_model=rt.Trial | None)
async def ask(
    name: StudyName, access: AnyCaller, body: Ask | None = None, within_budget: bool = False
) -> AsciiJson:
    """Open a trial. Tell it, or renew its lease, before the study's `lease` has passed.

    With `within_budget`, the answer is null if the finished and running trials fill `n_trials`.
    """
    wish = body or Ask()
    if wish.params is not None:
        access.require_admin("choosing params")
    # Under its owner's name, so that no worker can fetch or block another's trial by its key.
    key = wish.key and json.dumps([access.worker, wish.key])

    def is_repeat(trial: rt.Trial) -> bool:
        return key is not None and trial.key == key

    def work(tuner: rt.Tuner) -> rt.Trial | None:
        if within_budget and (budget := tuner.n_trials):
            running = tuner.running
            if tuner.n_finished + len(running) >= budget and not any(map(is_repeat, running)):
                return None
        _check_open_trials(tuner, access, is_repeat)
        params = None if wish.params is None else _decode(wish.params)
        return tuner.ask(access.worker or wish.worker, params=params, key=key)

    trial = await access.run(name, work)
    return AsciiJson(trial and _encode(trial))


@router.post("/trials", response_model=rt.Trial)
async def add(name: StudyName, body: Add, access: Admin) -> AsciiJson:
    """Record a result that was obtained elsewhere."""
    key = body.key and json.dumps([None, body.key])
    trial = await access.run(
        name, lambda tuner: tuner.add(_decode(body.params), body.score, body.worker, key=key)
    )
    return AsciiJson(_encode(trial))


@router.get("/trials", response_model=list[rt.Trial])
async def list_trials(
    name: StudyName, access: AnyCaller, start: Annotated[int, Query(ge=0)] = 0
) -> AsciiJson:
    """Up to 1,000 trials, from the id `start` on."""

    def visible(tuner: rt.Tuner) -> Iterator[rt.Trial]:
        with suppress(ValueError):  # past the last trial
            trials = map(tuner.trial, itertools.count(start))
            yield from (trial for trial in trials if access.worker in (None, trial.worker))

    return AsciiJson(
        await access.run(
            name, lambda tuner: list(map(_encode, itertools.islice(visible(tuner), PAGE)))
        )
    )


@router.get("/trials/{trial_id}", response_model=rt.Trial)
async def get_trial(name: StudyName, trial_id: int, access: AnyCaller) -> AsciiJson:
    return await _on_trial(name, trial_id, access, lambda tuner, trial: None)


@router.post("/trials/{trial_id}/tell", response_model=rt.Trial)
async def tell(name: StudyName, trial_id: int, body: Tell, access: AnyCaller) -> AsciiJson:
    """The same score again has no further effect; another score gets 409."""
    worker = access.worker or body.worker
    return await _on_trial(
        name, trial_id, access, lambda tuner, trial: tuner.tell(trial, body.score, worker=worker)
    )


@router.post("/trials/{trial_id}/fail", response_model=rt.Trial)
async def fail(
    name: StudyName, trial_id: int, access: AnyCaller, body: Fail | None = None
) -> AsciiJson:
    told = body or Fail()
    worker = access.worker or told.worker
    return await _on_trial(
        name,
        trial_id,
        access,
        lambda tuner, trial: tuner.tell(trial, None, worker=worker, error=told.error),
    )


@router.post("/trials/{trial_id}/renew", response_model=rt.Trial)
async def renew(name: StudyName, trial_id: int, access: AnyCaller) -> AsciiJson:
    """Start an open trial's lease anew."""

    def work(tuner: rt.Tuner, trial: rt.Trial) -> None:
        if trial.state in ("running", "expired"):
            _check_open_trials(tuner, access, lambda other: other.id == trial.id)
        tuner.renew(trial)

    return await _on_trial(name, trial_id, access, work)


@router.post("/trials/{trial_id}/retract", response_model=rt.Trial)
async def retract(name: StudyName, trial_id: int, access: AnyCaller) -> AsciiJson:
    """Withdraw a score. A worker can only hand back a trial that it has not told."""

    def work(tuner: rt.Tuner, trial: rt.Trial) -> None:
        if trial.state in ("complete", "failed"):  # or a liar could erase what exposed it
            access.require_admin("retracting a result")
        tuner.retract(trial)

    return await _on_trial(name, trial_id, access, work)


async def _on_trial(
    name: str, trial_id: int, access: Access, change: Callable[[rt.Tuner, rt.Trial], None]
) -> AsciiJson:
    def work(tuner: rt.Tuner) -> rt.Trial:
        try:
            trial = tuner.trial(trial_id)
        except ValueError as error:
            raise HTTPException(404, str(error)) from None
        if access.worker not in (None, trial.worker):
            raise HTTPException(403, f"trial {trial_id} belongs to another worker")
        try:
            change(tuner, trial)
        except ValueError as error:
            raise HTTPException(409, str(error)) from None
        return tuner.trial(trial_id)

    return AsciiJson(_encode(await access.run(name, work)))


def _check_open_trials(
    tuner: rt.Tuner, access: Access, is_meant: Callable[[rt.Trial], bool]
) -> None:
    """A request about a trial that is open already takes no further place."""
    if access.worker is None:
        return
    own, most = (
        [t for t in tuner.running if t.worker == access.worker],
        access.registry.limits.open_trials,
    )
    if len(own) >= most and not any(map(is_meant, own)):
        raise HTTPException(409, f"worker {access.worker!r} is at the limit of {most} open trials")


def _decode(params: dict[str, Any]) -> dict[str, Any]:
    return {name: decode_value(value) for name, value in params.items()}


def _encode(trial: rt.Trial) -> dict[str, Any]:
    """With the key as the caller gave it."""
    data = encode_result(trial)
    with suppress(ValueError, TypeError, LookupError):  # no key, or one from a local tuner
        data["key"] = str(json.loads(data["key"])[1])
    return data
