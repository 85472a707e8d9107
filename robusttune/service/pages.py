"""The dashboard over HTTP: the list of studies at /, and each study at /?study=NAME."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar
from urllib.parse import urlencode

from anyio import CapacityLimiter, to_thread
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response

from robusttune.report.commands import place_of_file
from robusttune.report.document import Page, content_policy
from robusttune.report.listing import listing_page
from robusttune.report.page import study_page
from robusttune.service.gate import require_admin, token_in_link, wants_html
from robusttune.service.sources import Latest, NoSuchStudy, Source, version_of

THREADS = 4  # of the pages' own, so that no worker waits for one
LIST = "list-"  # The versions of the list begin with it.

T = TypeVar("T")


class Pages:
    """`?since=VERSION` answers with the page's content alone, or with 204 if that is the latest.

    A browser gets a study's trials at once, and its requests for news drive the fits. Any other
    caller waits for the whole page.
    """

    def __init__(self, source: Source, is_service: bool, only: str | None = None) -> None:
        """With `only`, that study stands at / instead of the list.

        Outside the service, so does a file's study for as long as it is alone.
        """
        self._source, self._is_service, self._only = source, is_service, only
        self._alone: str | None = None  # This study last stood at / for being alone.
        self._threads: dict[bool, CapacityLimiter] = {}  # by whether their work may take a fit

    async def home(self, request: Request) -> Response:
        require_admin(request.scope["caller"], "the dashboard")
        name, has_list = await self._in_a_thread(lambda: self._choose(request), may_fit=False)
        if name is None:
            return await self._in_a_thread(lambda: self._list(request), may_fit=False)
        return await self.study(request, name, _link(request) if has_list else None)

    def _choose(self, request: Request) -> tuple[str | None, bool]:
        """Return the study to show, or None for the list; and whether there is a list to link to.

        An open page stays what it is when the file gains a study, since its scripts fit only that.
        """
        wanted, since = (
            request.query_params.get("study", self._only),
            request.query_params.get("since"),
        )
        if self._is_service or self._only is not None:
            return wanted, self._only is None
        names = self._source.names()
        if wanted is not None or (since or "").startswith(LIST):
            return wanted, len(names) > 1
        if len(names) == 1:
            self._alone = names[0]
        return self._alone if len(names) == 1 or since else None, len(names) > 1

    async def study(
        self, request: Request, name: str, home: str | None, is_live: bool = True
    ) -> Response:
        is_update = is_live and "since" in request.query_params
        is_first = is_live and not is_update and wants_html(request.scope)

        def work() -> Response:
            study = self._source.study(name)
            latest = study.at_once() if is_first else study.judged(is_whole=not is_update)
            return self._study(request, latest, home, is_live)

        return await self._in_a_thread(work, may_fit=not is_first)

    async def _in_a_thread(self, work: Callable[[], T], may_fit: bool) -> T:
        threads = self._threads.setdefault(may_fit, CapacityLimiter(THREADS))  # needs the loop
        try:
            return await to_thread.run_sync(work, limiter=threads)
        except NoSuchStudy as error:
            raise HTTPException(404, str(error)) from None

    def _list(self, request: Request) -> Response:
        entries = self._source.entries()
        return _respond(
            request,
            LIST + version_of(entries),
            lambda: listing_page(
                self._source.path.name,
                entries,
                link_to=lambda name: _link(request, study=name),
                has_api=self._is_service,
            ),
        )

    def _study(self, request: Request, latest: Latest, home: str | None, is_live: bool) -> Response:
        version, overview = version_of(latest.version, home is None), latest.overview
        place = place_of_file(self._source.path)
        if self._is_service:
            place = str(request.base_url).rstrip("/")
        return _respond(
            request, version if is_live else None, lambda: study_page(overview, place, home)
        )


def _link(request: Request, **query: str) -> str:
    """To the list or to a study, with the token if this page's own address has it."""
    if token := token_in_link(request.scope):
        query["token"] = token
    return f"?{urlencode(query)}" if query else "./"


def _respond(request: Request, version: str | None, page: Callable[[], Page]) -> Response:
    headers = {
        "Content-Security-Policy": f"{content_policy()}; frame-ancestors 'none'",
        "Cache-Control": "no-store",
        "Referrer-Policy": "no-referrer",
        "X-Content-Type-Options": "nosniff",
    }
    since = request.query_params.get("since")
    if since is None or version is None:
        return HTMLResponse(page().whole(version), headers=headers)
    if since == version:
        return Response(status_code=204, headers=headers)
    return HTMLResponse(page().update(version), headers=headers)
