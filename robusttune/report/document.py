"""A page's frame: its style, its scripts, and the policy that lets nothing else run or load."""

from __future__ import annotations

import base64
import hashlib
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from robusttune.common.markup import Markup, encodable, shown, tag

SCRIPTS = {
    "study": (
        "vendor/chart.umd.min",
        "data",
        "tip",
        "scales",
        "charts",
        "timeline",
        "contour",
        "front",
        "ranges",
        "parallel",
        "query",
        "filter",
        "table",
        "live",
        "study",
    ),
    "list": ("live", "list"),
}


class Page(NamedTuple):
    title: str
    body: Markup
    kind: str  # of SCRIPTS
    pending: str | None = None  # what it lacks so far, and asks for without a pause

    def whole(self, version: str | None = None) -> str:
        """With a `version`, the page asks its server for later ones."""
        head = tag(
            "head",
            tag("meta", charset="utf-8"),
            tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
            tag("meta", http_equiv="Content-Security-Policy", content=content_policy()),
            tag("title", f"{shown(self.title)} · robusttune"),
            tag("link", rel="icon", href="data:,"),
            tag("style", Markup(_static("style.css"))),
        )
        status = tag("p", id="status", role="status") if version else Markup()
        body = tag("body", status, self._main(version), tag("script", Markup(script(self.kind))))
        return encodable(f"<!doctype html>{tag('html', head, body, lang='en')}")

    def update(self, version: str) -> str:
        return encodable(self._main(version))

    def _main(self, version: str | None) -> Markup:
        return tag("main", self.body, data_version=version, data_pending=self.pending)


@cache
def script(kind: str) -> str:
    return "\n".join(_static(f"{name}.js") for name in SCRIPTS[kind])


@cache
def content_policy() -> str:
    digests = (hashlib.sha256(script(kind).encode()).digest() for kind in SCRIPTS)
    scripts = " ".join(f"'sha256-{base64.b64encode(digest).decode()}'" for digest in digests)
    return (
        f"default-src 'none'; script-src {scripts}; style-src 'unsafe-inline'; img-src data:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'"
    )


def _static(name: str) -> str:
    return files(__package__).joinpath("static", *name.split("/")).read_text("utf-8")
