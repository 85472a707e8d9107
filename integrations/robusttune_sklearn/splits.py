"""The user's folds, and fresh ones for retests where the splitter allows them."""

from __future__ import annotations

import copy
from typing import Any


class Splits:
    """Round 0 is the user's own split, and every candidate's k-th retest shares round k.

    Only a splitter that already shuffles is reseeded, so groups and time order stay as it keeps
    them.
    """

    def __init__(self, cv: Any, seed: int) -> None:
        self._cv, self._seed = cv, seed
        self.can_reshuffle = hasattr(cv, "random_state") and bool(getattr(cv, "shuffle", True))
        is_unseeded = self.can_reshuffle and cv.random_state is None
        self._given = _SplitOnce(self._reseeded(0) if is_unseeded else cv)

    def round(self, number: int) -> Any:
        return self._reseeded(number) if number else self._given

    def _reseeded(self, number: int) -> Any:
        cv = copy.copy(self._cv)
        cv.random_state = (self._seed + number) % 2**31
        return cv


class _SplitOnce:
    """Gives every batch the same folds, as scikit-learn's one batch of all candidates has."""

    def __init__(self, cv: Any) -> None:
        self._cv = cv
        self._folds: list[Any] | None = None

    def split(self, *data: Any, **metadata: Any) -> list[Any]:
        if self._folds is None:
            self._folds = list(self._cv.split(*data, **metadata))
        return self._folds
