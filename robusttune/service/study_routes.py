"""Creating studies, and reading what they have found."""

from __future__ import annotations

import sys
from typing import Any

from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import HTMLResponse, Response

import robusttune as rt
from robusttune.learning import as_sources
from robusttune.service.gate import AsciiJson
from robusttune.service.pages import Pages
from robusttune.service.registry import Admin, AnyCaller
from robusttune.service.schemas import NewStudy, Recommendation, StudyInfo, StudyName
from robusttune.storage.definitions import (
    decode_options,
    decode_space,
    decode_value,
    encode_result,
    encode_space,
)

router = APIRouter(prefix="/studies", tags=["studies"])


def _describe(tuner: rt.Tuner) -> dict[str, Any]:
    fields = (
        "name",
        "direction",
        "limits",
        "n_trials",
        "n_finished",
        "lease",
        "steps",
        "total_steps",
        "steps_spent",
        "warmup",
        "run_score",
    )
    described, spent = {field: getattr(tuner, field) for field in fields}, tuner._spending()
    described |= {
        "total_cost": spent.total_cost,
        "cost_spent": min(spent.cost, sys.float_info.max),
        "usual_cost": spent.usual_cost,
        "usual_seconds": spent.usual_seconds,
    }
    return described | {"space": encode_space(tuner.space), "edition": tuner._study.history.edition}


@router.post("", response_model=StudyInfo)
async def create_study(body: NewStudy, access: Admin) -> AsciiJson:
    """Create a study, or continue the one of that name. Only `adapt` lets its space differ."""
    options = body.model_dump(exclude={"name", "space"})
    options["learn_from"] = [one for one in options["learn_from"] if not isinstance(one, str)]
    options = decode_options(options) | {"adapt": decode_value(body.adapt)}
    for name in (one for one in body.learn_from if isinstance(one, str)):
        options["learn_from"] += await access.run(name, as_sources)

    def create() -> dict[str, Any]:
        return _describe(access.registry.create(body.name, decode_space(body.space), options))

    return AsciiJson(await access.registry.in_turn(body.name, create))


@router.get("", response_model=list[str])
async def list_studies(access: Admin) -> AsciiJson:
    """The names of the studies on this server."""
    return AsciiJson(await access.registry.names())


@router.get("/{name}", response_model=StudyInfo)
async def get_study(name: StudyName, access: AnyCaller) -> AsciiJson:
    """The study's space, its options and how far it is."""
    return AsciiJson(await access.run(name, _describe))


@router.get("/{name}/recommend", response_model=Recommendation)
async def recommend(name: StudyName, access: AnyCaller) -> AsciiJson:
    """The pick, with its estimate and its warnings.

    409 before any score, if no configuration keeps the limits, or with several objectives.
    """
    try:
        return AsciiJson(encode_result(await access.run(name, rt.Tuner.recommend)))
    except ValueError as error:
        raise HTTPException(409, str(error)) from None


@router.get("/{name}/front", response_model=list[Recommendation])
async def front(name: StudyName, access: AnyCaller) -> AsciiJson:
    """The members of the front, or the pick alone. 409 if no configuration keeps the limits."""
    try:
        return AsciiJson(list(map(encode_result, await access.run(name, rt.Tuner.front))))
    except rt.InfeasibleError as error:
        raise HTTPException(409, str(error)) from None


@router.get("/{name}/suspects", response_model=list[rt.Suspect])
async def suspects(name: StudyName, access: Admin) -> AsciiJson:
    """The scores that are more likely false than not, each with its reason."""
    return AsciiJson([encode_result(found) for found in await access.run(name, rt.Tuner.suspects)])


@router.get("/{name}/workers", response_model=dict[str, rt.Worker])
async def workers(name: StudyName, access: Admin) -> AsciiJson:
    """By name: each worker's trust, its count of scores and its offset."""
    found = await access.run(name, rt.Tuner.workers)
    return AsciiJson({worker: encode_result(record) for worker, record in found.items()})


@router.get("/{name}/shifts", response_model=list[rt.Shift])
async def shifts(name: StudyName, access: Admin) -> AsciiJson:
    """The lasting changes in the level of all scores, and the trials at which they began."""
    return AsciiJson([encode_result(found) for found in await access.run(name, rt.Tuner.shifts)])


@router.get("/{name}/report", response_class=HTMLResponse)
async def report(name: StudyName, access: Admin, request: Request, live: bool = True) -> Response:
    """The study's page. A browser asks for a password: give the admin token, with any user name."""
    pages: Pages = request.app.state.pages
    return await pages.study(request, name, None, live)
