"""Draws a tuner's page from a copy of its study, so that no worker waits for the drawing."""

from __future__ import annotations

from typing import TYPE_CHECKING

from robusttune.local.recorder import Recorder

if TYPE_CHECKING:
    from robusttune.report.overview import Replay


class Page:
    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._replay: Replay | None = None  # It is kept, so that the next page fits only the news.

    def html(self) -> str:
        # Few studies need a page, so its modules are loaded late.
        from robusttune.report.commands import place_of_file
        from robusttune.report.overview import Replay
        from robusttune.report.page import study_page

        recorder = self._recorder
        with recorder.lock:
            study = recorder.study
            replay = self._replay or Replay(recorder.name, study.first_settings, study.valid)
            self._replay = None  # No other thread may use it meanwhile.
            news = recorder.current().history.events[len(replay.events) :]
        overview, self._replay = replay.follow(news).overview(), replay
        place = place_of_file(recorder.journal.database.path) if recorder.journal else None
        return study_page(overview, place).whole()
