"""The values that a running program has printed, passed from its reader's thread to the trial's."""

from __future__ import annotations

import threading
from collections.abc import Mapping

from robusttune.readers.training_log import Finder, Reading, StepReader

POLL_SECONDS = 0.02  # after which the trial's thread looks whether the program has ended


class PrintedValues:
    """The k-th value of each measure belongs to step k."""

    def __init__(self, finders: Mapping[str, list[Finder]], most: int) -> None:
        self._readers = {name: StepReader(own) for name, own in finders.items()}
        self._readings: dict[str, list[Reading]] = {name: [] for name in finders}
        self._most, self._taken, self._arrived = most, 0, threading.Event()

    @property
    def counts(self) -> dict[str, int]:
        return {name: len(readings) for name, readings in self._readings.items()}

    @property
    def is_full(self) -> bool:
        return min(self.counts.values()) >= self._most

    def feed(self, data: bytes) -> None:
        for name, reader in self._readers.items():
            if len(self._readings[name]) < self._most and (readings := reader.feed(data)):
                self._readings[name] += readings
                self._arrived.set()

    def end(self) -> None:
        """The last line may lack its line end."""
        self.feed(b"\n")

    def take(self, up_to: int, wait: bool = False) -> list[dict[str, Reading]]:
        """The new steps among the first `up_to`, as far as they have every measure."""
        if wait and self._arrived.wait(POLL_SECONDS):
            self._arrived.clear()
        steps = range(self._taken, min(up_to, *self.counts.values()))
        self._taken += len(steps)
        return [{name: own[step] for name, own in self._readings.items()} for step in steps]
