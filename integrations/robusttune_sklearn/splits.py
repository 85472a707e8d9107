"""Fresh folds for retests, where the splitter allows them."""

from __future__ import annotations

import copy
import numbers
from typing import Any


class Splits:
    """Only a splitter that already shuffles is reseeded, so groups and time order stay as it keeps
    them. Round 0 is the user's own split; every candidate's k-th retest shares round k."""

    def __init__(self, cv: Any, seed: int) -> None:
        self._cv, self._seed = cv, seed
        self.can_reshuffle = hasattr(cv, "random_state") and bool(getattr(cv, "shuffle", True))

    def round(self, number: int) -> Any:
        if not self.can_reshuffle or (
            not number and isinstance(self._cv.random_state, numbers.Integral)
        ):
            return self._cv
        cv = copy.copy(self._cv)
        cv.random_state = (self._seed + number) % 2**31
        return cv
