"""Asking and telling. A worker's token reaches only that worker's own trials."""

from __future__ import annotations

import itertools
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Query

import robusttune as rt
from robusttune.common.clock import Clock
from robusttune.engine.findings import nothing_to
from robusttune.measures import MeasureError
from robusttune.service.gate import AsciiJson
from robusttune.service.limits import PAGE
from robusttune.service.registry import Access, Admin, AnyCaller
from robusttune.service.schemas import Add, Ask, Fail, Report, StudyName, Tell, Verdict
from robusttune.storage.definitions import decode_value, encode_result

LONG_TIME = 1e9  # seconds

router = APIRouter(prefix="/studies/{name}", tags=["trials"])
Seconds = Annotated[float | None, Query(gt=0, allow_inf_nan=False)]


async def _clock(
    timed: bool = False, timeout: Seconds = None, seconds_left: Seconds = None
) -> Clock | None:
    """`timed` alone says that a clock ends the caller's trials, but not when."""
    seconds = timeout or seconds_left or (LONG_TIME if timed else None)
    return Clock.started(seconds, min(seconds_left or seconds, seconds)) if seconds else None


Timed = Annotated[Clock | None, Depends(_clock)]


@router.post("/ask", response_model=rt.Trial | None)
async def ask(
    name: StudyName,
    access: AnyCaller,
    clock: Timed,
    body: Ask | None = None,
    within_budget: bool = False,
    edition: int | None = None,
) -> AsciiJson:
    """Open a trial. Tell it, or renew its lease, before the study's `lease` has passed.

    With `within_budget`, the answer is null if the finished and running trials fill the budget.
    With the `edition` that the caller has read, it is 409 if the space has changed since.
    With `retests_left`, it is 409 before any score.
    A caller that has a time limit gives it as `timeout`, with the `seconds_left` of it.
    """
    wish = body or Ask()
    if wish.params is not None:
        access.require_admin("choosing params")
    # Under its owner's name, so that no worker can fetch or block another's trial by its key.
    key = wish.key and json.dumps([access.worker, wish.key])

    def is_repeat(trial: rt.Trial) -> bool:
        return key is not None and trial.key == key

    def work(tuner: rt.Tuner) -> rt.Trial | None:
        if edition is not None and edition != tuner._current().history.edition:
            raise HTTPException(409, "the study's space was changed elsewhere; connect anew")
        if within_budget:
            running = tuner.running
            steps = [trial.reports[-1][0] if trial.reports else 0 for trial in running]
            if tuner._spending().is_all(steps) and not any(map(is_repeat, running)):
                return None
        _check_open_trials(tuner, access, is_repeat)
        params = None if wish.params is None else _decode(wish.params)
        if wish.retests_left and not tuner._current().has_score:
            raise HTTPException(409, nothing_to("confirm", tuner._study))
        worker = access.worker or wish.worker
        tuner._set_clock(clock)
        return tuner.ask(worker, params=params, key=key, retests_left=wish.retests_left)

    trial = await access.run(name, work)
    return AsciiJson(trial and _encode(trial))


@router.post("/trials", response_model=rt.Trial)
async def add(name: StudyName, body: Add, access: Admin) -> AsciiJson:
    """Record a result that was obtained elsewhere."""
    key = body.key and json.dumps([None, body.key])
    reports: list[tuple[Any, Any]] = [(step, score) for step, score in body.reports]
    trial = await access.run(
        name,
        lambda tuner: tuner.add(
            _decode(body.params),
            body.score,
            body.worker,
            key=key,
            reports=reports,
            stopped=body.stopped,
            cost=body.cost,
            stderr=body.stderr,
        ),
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
    """One trial. A worker sees only its own."""
    return await _on_trial(name, trial_id, access, lambda tuner, trial: None)


@router.post("/trials/{trial_id}/tell", response_model=rt.Trial)
async def tell(name: StudyName, trial_id: int, body: Tell, access: AnyCaller) -> AsciiJson:
    """End a trial with its score. The same score again has no effect; another one gets 409."""
    worker = access.worker or body.worker

    def work(tuner: rt.Tuner, trial: rt.Trial) -> None:
        tuner.tell(trial, body.score, worker=worker, cost=body.cost, stderr=body.stderr)

    return await _on_trial(name, trial_id, access, work)


@router.post("/trials/{trial_id}/report", response_model=Verdict)
async def report(
    name: StudyName, trial_id: int, body: Report, access: AnyCaller, clock: Timed
) -> AsciiJson:
    """A score after some steps. It renews the lease.

    The same report again gets the same answer. Another score for that step, a step that goes back
    or is past the study's `steps`, and a report on a trial that is over get 409.
    `timeout` and `seconds_left` are as for `ask`. Under a clock, far more runs are stopped.
    """

    def work(tuner: rt.Tuner) -> dict[str, Any]:
        with _own_trial(tuner, trial_id, access):
            if tuner._standing(trial_id)[1] == "expired":  # the report would reopen it
                _check_open_trials(tuner, access, lambda other: False)
            worker = access.worker or body.worker
            tuner._set_clock(clock)
            goes_on, warning = tuner._tell_step(trial_id, body.step, body.score, worker)
        return {"go_on": goes_on} | ({"warning": warning} if warning else {})

    return AsciiJson(await access.run(name, work))


@router.post("/trials/{trial_id}/fail", response_model=rt.Trial)
async def fail(
    name: StudyName, trial_id: int, access: AnyCaller, body: Fail | None = None
) -> AsciiJson:
    """End a trial that gave no score."""
    told = body or Fail()
    worker = access.worker or told.worker
    return await _on_trial(
        name,
        trial_id,
        access,
        lambda tuner, trial: tuner.tell(
            trial, None, worker=worker, error=told.error, cost=told.cost
        ),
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
        # Or a liar could erase what exposed it.
        if trial.state in ("complete", "stopped", "failed"):
            access.require_admin("retracting a result")
        tuner.retract(trial)

    return await _on_trial(name, trial_id, access, work)


async def _on_trial(
    name: str, trial_id: int, access: Access, change: Callable[[rt.Tuner, rt.Trial], None]
) -> AsciiJson:
    def work(tuner: rt.Tuner) -> rt.Trial:
        with _own_trial(tuner, trial_id, access):
            change(tuner, tuner.trial(trial_id))
        return tuner.trial(trial_id)

    return AsciiJson(_encode(await access.run(name, work)))


@contextmanager
def _own_trial(tuner: rt.Tuner, trial_id: int, access: Access) -> Iterator[None]:
    """Within the block, the tuner's refusal is a conflict."""
    try:
        owner, _ = tuner._standing(trial_id)
    except ValueError as error:
        raise HTTPException(404, str(error)) from None
    if access.worker not in (None, owner):
        raise HTTPException(403, f"trial {trial_id} belongs to another worker")
    try:
        yield
    except ValueError as error:
        raise HTTPException(422 if isinstance(error, MeasureError) else 409, str(error)) from None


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
