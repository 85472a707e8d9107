"""What every request passes before its body is parsed: token, rate and size."""

from __future__ import annotations

import base64
import json
from typing import Any

from starlette.datastructures import Headers, QueryParams
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from robusttune.service.limits import LARGEST_BODY, RateLimiter
from robusttune.service.names import keep_segments_whole
from robusttune.service.tokens import AdminToken, Caller

PUBLIC = {"/v1/health", "/docs", "/openapi.json"}
DOCS_FILES = "/docs/static"
HOW_TO_GIVE = "give it in ROBUSTTUNE_TOKEN, as token= in Python, or as a Bearer token"
IN_A_BROWSER = "open the link that the server printed, or give the admin token as the password"


class AsciiJson(JSONResponse):
    """Escaped, so that any text a study holds can be sent."""

    def render(self, content: Any) -> bytes:
        return json.dumps(content, allow_nan=False, separators=(",", ":")).encode()


class Gate:
    def __init__(self, app: ASGIApp, tokens: AdminToken, rate: float) -> None:
        self._app, self._tokens, self._rate, self._limiter = app, tokens, rate, RateLimiter(rate)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            keep_segments_whole(scope)
            headers = Headers(scope=scope)
            try:
                if scope["path"] not in PUBLIC and not scope["path"].startswith(f"{DOCS_FILES}/"):
                    self._admit(scope, headers)
                receive = await _buffered(receive, headers)
            except HTTPException as error:
                await refusal(scope, error)(scope, receive, send)
                return
        await self._app(scope, receive, send)

    def _admit(self, scope: Scope, headers: Headers) -> None:
        # Browsers resend a password by themselves, so it opens only the pages, which just read.
        page = _is_page(scope)
        in_link = token_in_link(scope)
        token = in_link or _token(headers.get("authorization", ""), page)
        caller = self._tokens.identify(token)
        if caller is None and in_link:  # A challenge would make an open page ask again and again.
            raise HTTPException(
                401, "the link is out of date; open the one that the server printed"
            )
        if caller is None:
            challenge = (
                'Basic realm="robusttune: the admin token is the password"' if page else "Bearer"
            )
            problem = (
                f"the token is missing, wrong or revoked; {IN_A_BROWSER if page else HOW_TO_GIVE}"
            )
            raise HTTPException(401, problem, {"WWW-Authenticate": challenge})
        if not self._limiter.allows(caller.worker):
            raise HTTPException(
                429,
                f"above the rate limit of {self._rate:g} requests a second",
                {"Retry-After": "1"},
            )
        scope["caller"], scope["token"] = caller, token


def require_admin(caller: Caller, deed: str) -> None:
    if caller.worker is not None:
        raise HTTPException(403, f"{deed} needs the admin token; {HOW_TO_GIVE}")


def token_in_link(scope: Scope) -> str | None:
    """A page's address may hold the token. A cookie would go to every port of the machine."""
    return QueryParams(scope["query_string"]).get("token") if _is_page(scope) else None


def wants_html(scope: Scope) -> bool:
    """As a browser does that opens a page."""
    return "text/html" in Headers(scope=scope).get("accept", "")


def refusal(scope: Scope, error: HTTPException) -> Response:
    """Plain words for a browser that wanted a page, and JSON for all else."""
    if _is_page(scope) and wants_html(scope):
        text = f"robusttune: {error.detail}".encode(errors="replace")
        return PlainTextResponse(text, error.status_code, error.headers)
    return AsciiJson({"detail": error.detail}, error.status_code, error.headers)


def _is_page(scope: Scope) -> bool:
    method, path = str(scope["method"]), str(scope["path"])
    return method == "GET" and (path == "/" or path.endswith("/report"))


def _token(authorization: str, allow_basic: bool) -> str | None:
    scheme, _, credentials = authorization.partition(" ")
    if scheme.lower() == "basic" and allow_basic:
        try:
            return base64.b64decode(credentials).decode().partition(":")[2]
        except ValueError:
            return None
    return credentials.strip() if scheme.lower() == "bearer" else None


async def _buffered(receive: Receive, headers: Headers) -> Receive:
    too_large = HTTPException(413, f"the body is above the limit of {LARGEST_BODY} bytes")
    if int(headers.get("content-length", 0)) > LARGEST_BODY:
        raise too_large
    body, more = bytearray(), True
    while more:
        message = await receive()
        if message["type"] == "http.disconnect":
            raise HTTPException(400, "the client went away")
        body += message.get("body", b"")
        more = message.get("more_body", False)
        if len(body) > LARGEST_BODY:
            raise too_large
    if body and "json" not in headers.get("content-type", ""):
        raise HTTPException(415, "send the body with Content-Type: application/json")
    waiting: list[Message] = [{"type": "http.request", "body": bytes(body)}]

    async def replay() -> Message:
        return waiting.pop() if waiting else await receive()

    return replay
