"""One self-contained page that shows a study's answer and why to believe it."""

from robusttune.report.page import CONTENT_POLICY, render

__all__ = ["CONTENT_POLICY", "render"]
