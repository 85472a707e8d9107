"""The values that a running program has printed, passed from its reader's thread to the trial's."""

from __future__ import annotations

import re
import threading
from collections.abc import Mapping

from robusttune.readers.training_log import Finder, Reading, StepReader

POLL_SECONDS = 0.02  # after which the trial's thread looks whether the program has ended
WORD = re.compile(r"[^\W\d_]{2,}")


class PrintedValues:
    """The k-th value of each measure belongs to step k."""

    def __init__(self, finders: Mapping[str, list[Finder]]) -> None:
        self._readers = {name: StepReader(own) for name, own in finders.items()}
        self._readings: dict[str, list[Reading]] = {name: [] for name in finders}
        self._taken, self._arrived = 0, threading.Event()

    @property
    def counts(self) -> dict[str, int]:
        return {name: len(readings) for name, readings in self._readings.items()}

    def feed(self, data: bytes) -> None:
        for name, reader in self._readers.items():
            if readings := reader.feed(data):
                self._readings[name] += readings
                self._arrived.set()

    def end(self, steps: int) -> None:
        """The last step gets the value that the run ended with, even if it printed more."""
        self.feed(b"\n")  # The last line may lack its line end.
        for readings in self._readings.values():
            if len(readings) > steps:
                # A summary, such as "best loss: 0.3", has a word that no step has.
                words = {word for one in readings[:steps] for word in WORD.findall(one.line)}
                own = [one for one in readings if words.issuperset(WORD.findall(one.line))]
                readings[steps - 1 :] = own[-1:]

    def last(self) -> dict[str, Reading]:
        return {name: readings[-1] for name, readings in self._readings.items()}

    def take(self, up_to: int, wait: bool = False) -> list[dict[str, Reading]]:
        """The new steps among the first `up_to`, as far as they have every measure."""
        if wait and self._arrived.wait(POLL_SECONDS):
            self._arrived.clear()
        steps = range(self._taken, min(up_to, *self.counts.values()))
        self._taken += len(steps)
        return [{name: own[step] for name, own in self._readings.items()} for step in steps]
