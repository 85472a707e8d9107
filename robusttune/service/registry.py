"""The studies of one file, each served by one thread at a time."""

from __future__ import annotations

import asyncio
import weakref
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from anyio import CapacityLimiter, to_thread
from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPBearer

import robusttune as rt
from robusttune.service.gate import require_admin
from robusttune.service.limits import Limits
from robusttune.service.tokens import Caller, Tokens

Result = TypeVar("Result")


class Registry:
    """Calls queue per study without holding a thread, so a slow study delays no other."""

    def __init__(self, storage: str, limits: Limits) -> None:
        self.storage, self.limits = storage, limits
        self._tuners: dict[str, rt.Tuner] = {}
        self._queues: weakref.WeakValueDictionary[str, asyncio.Lock] = weakref.WeakValueDictionary()

    async def in_turn(self, name: str, work: Callable[[], Result]) -> Result:
        async with self._queues.setdefault(name, asyncio.Lock()):
            return await to_thread.run_sync(work, limiter=CapacityLimiter(1))

    async def names(self) -> list[str]:
        return await to_thread.run_sync(rt.studies, self.storage)

    def create(self, name: str, space: dict[str, Any], options: dict[str, Any]) -> rt.Tuner:
        rt.Tuner(space, **options)  # bad settings, as opposed to a clash with the stored ones
        try:
            self._tuners[name] = rt.Tuner(
                space, **options, storage=self.storage, name=name, lease=self.limits.lease
            )
        except ValueError as clash:
            raise HTTPException(409, str(clash)) from None
        return self._tuners[name]

    def open(self, name: str) -> rt.Tuner:
        if name not in self._tuners:
            if name not in rt.studies(self.storage):
                raise HTTPException(404, f"there is no study {name!r:.200}")
            self._tuners[name] = rt.load(self.storage, name, lease=self.limits.lease)
        self._tuners[name]._recorder.edition = None  # it is the callers who know a space
        return self._tuners[name]


class Access:
    """One caller's way to the studies."""

    def __init__(self, request: Request) -> None:
        self.registry: Registry = request.app.state.registry
        self.tokens: Tokens = request.app.state.tokens
        self._caller: Caller = request.scope["caller"]
        self._token: str | None = request.scope["token"]
        self.worker = self._caller.worker

    def require_admin(self, deed: str = "this") -> None:
        require_admin(self._caller, deed)

    async def run(self, name: str, work: Callable[[rt.Tuner], Result]) -> Result:
        def checked() -> Result:
            if self.tokens.identify(self._token) != self._caller:  # revoked while it queued
                raise HTTPException(401, "the token was revoked")
            return work(self.registry.open(name))

        return await self.registry.in_turn(name, checked)


# The gate checks the token; this puts it in the OpenAPI document.
async def _access(
    request: Request, _: Annotated[Any, Depends(HTTPBearer(auto_error=False))]
) -> Access:
    return Access(request)


async def _admin_access(access: Annotated[Access, Depends(_access)]) -> Access:
    access.require_admin()
    return access


AnyCaller = Annotated[Access, Depends(_access)]
Admin = Annotated[Access, Depends(_admin_access)]
