"""The values that a running program has printed, passed from its reader's thread to the trial's."""

from __future__ import annotations

import threading

from robusttune.readers.training_log import Finder, Reading, StepReader

POLL_SECONDS = 0.02  # after which the trial's thread looks whether the program has ended


class PrintedValues:
    def __init__(self, finders: list[Finder], most: int) -> None:
        self._reader, self._most = StepReader(finders), most
        self._readings: list[Reading] = []
        self._taken, self._arrived = 0, threading.Event()

    @property
    def count(self) -> int:
        return len(self._readings)

    @property
    def is_full(self) -> bool:
        return self.count >= self._most

    def feed(self, data: bytes) -> None:
        if not self.is_full and (readings := self._reader.feed(data)):
            self._readings += readings
            self._arrived.set()

    def end(self) -> None:
        """The last line may lack its line end."""
        self.feed(b"\n")

    def take(self, up_to: int, wait: bool = False) -> list[Reading]:
        """The new ones among the first `up_to`."""
        if wait and self._arrived.wait(POLL_SECONDS):
            self._arrived.clear()
        new = self._readings[self._taken : up_to]
        self._taken += len(new)
        return new
