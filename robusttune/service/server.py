"""The application, and the server that runs it."""

from __future__ import annotations

import sys

from fastapi import APIRouter, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.responses import Response

import robusttune as rt
from robusttune.service import study_routes, token_routes, trial_routes
from robusttune.service.gate import DOCS_FILES, AsciiJson, Gate, refusal
from robusttune.service.limits import Limits
from robusttune.service.listener import (
    GIVE_THE_PASSWORD,
    Listener,
    print_privately,
    require_token_beyond_loopback,
)
from robusttune.service.owner import Address, proof
from robusttune.service.pages import Pages
from robusttune.service.registry import Registry
from robusttune.service.schemas import Problem
from robusttune.service.sources import StudyFile
from robusttune.service.tokens import Tokens
from robusttune.storage.database import Database


def create_app(storage: str, admin_token: str | None, limits: Limits) -> FastAPI:
    database = Database(storage, create=True)
    tokens, pages = Tokens(database, admin_token), Pages(StudyFile(database), is_service=True)
    app = FastAPIOffline(
        title="robusttune",
        version="1",
        redoc_url=None,
        static_url=DOCS_FILES,
        default_response_class=AsciiJson,
    )
    app.state.pages = pages
    app.add_route("/", pages.home, include_in_schema=False)
    app.state.registry, app.state.tokens = Registry(storage, limits), tokens
    app.add_middleware(Gate, tokens=tokens, rate=limits.rate)
    api = APIRouter(prefix="/v1", responses={"4XX": {"model": Problem}, 503: {"model": Problem}})
    for routes in (study_routes, trial_routes, token_routes):
        api.include_router(routes.router)
    app.include_router(api)
    app.get("/v1/health", tags=["health"])(health)
    for kind in (HTTPException, RequestValidationError, ValueError, TypeError, rt.StorageError):
        app.add_exception_handler(kind, _explain)
    return app


async def health(request: Request, challenge: str | None = None) -> dict[str, str]:
    """Whether the server is up. It needs no token.

    With a `challenge`, the answer has a `proof`, by which the owner's client knows its own server.
    """
    if challenge is None:
        return {"status": "ok"}
    token, address = request.app.state.tokens.of_this_run, Address(*request.scope["server"])
    return {"status": "ok", "proof": proof(token, address, challenge)}


async def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return refusal(request.scope, error)
    if isinstance(error, rt.StorageError):
        print(error, file=sys.stderr)
        return AsciiJson({"detail": "the server cannot use its study file; its log says why"}, 503)
    if isinstance(error, RequestValidationError):
        problems = []
        for problem in error.errors()[:5]:
            limit = " (a limit)" * problem["type"].endswith("too_long")
            problems.append(f"{'.'.join(map(str, problem['loc'])):.200}: {problem['msg']}{limit}")
        return AsciiJson({"detail": "; ".join(problems)}, 422)
    return AsciiJson({"detail": str(error)}, 422)  # the tuner refused the input


def serve(storage: str, host: str, port: int, admin_token: str | None, limits: Limits) -> None:
    require_token_beyond_loopback(host, admin_token)
    app, listener = create_app(storage, admin_token, limits), Listener(host, port)
    token = app.state.tokens.of_this_run
    listener.leave_for_owner("token", token)
    serving = f"Serving {storage} on {listener.url}"
    if admin_token:
        print(serving, flush=True)
        print(GIVE_THE_PASSWORD, file=sys.stderr)
    else:
        print_privately(f"{serving}\nIts dashboard is at {listener.link(token)}")
    listener.run(app)
