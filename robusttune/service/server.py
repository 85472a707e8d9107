"""The application, and the server that runs it."""

from __future__ import annotations

import socket
import sys

import uvicorn
from fastapi import APIRouter, FastAPI, Request
from fastapi.exceptions import RequestValidationError

import robusttune as rt
from robusttune.service import study_routes, token_routes, trial_routes
from robusttune.service.gate import AsciiJson, Gate
from robusttune.service.limits import Limits, is_loopback
from robusttune.service.registry import Registry
from robusttune.service.schemas import Problem
from robusttune.service.tokens import Tokens
from robusttune.storage.database import Database


def create_app(storage: str, admin_token: str | None, limits: Limits) -> FastAPI:
    tokens = Tokens(Database(storage, create=True), admin_token)
    app = FastAPI(title="robusttune", version="1", redoc_url=None, default_response_class=AsciiJson)
    app.state.registry, app.state.tokens = Registry(storage, limits), tokens
    app.add_middleware(Gate, tokens=tokens, rate=limits.rate)
    api = APIRouter(prefix="/v1", responses={"4XX": {"model": Problem}, 503: {"model": Problem}})
    for routes in (study_routes, trial_routes, token_routes):
        api.include_router(routes.router)
    app.include_router(api)
    app.get("/v1/health", tags=["health"])(health)
    for kind in (RequestValidationError, ValueError, TypeError, rt.StorageError):
        app.add_exception_handler(kind, _explain)
    return app


async def health() -> dict[str, str]:
    return {"status": "ok"}


async def _explain(request: Request, error: Exception) -> AsciiJson:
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
    if not admin_token and not is_loopback(host):
        raise ValueError(
            f"without an admin token the server listens on loopback only, not on {host!r}"
        )
    app = create_app(storage, admin_token, limits)
    ipv6 = ":" in host
    listener = socket.create_server(
        (host, port), family=socket.AF_INET6 if ipv6 else socket.AF_INET, backlog=1024
    )
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    print(
        f"Serving {storage} on http://{f'[{host}]' if ipv6 else host}:{listener.getsockname()[1]}",
        flush=True,
    )
    uvicorn.Server(uvicorn.Config(app, log_level="warning", timeout_keep_alive=75)).run([listener])
