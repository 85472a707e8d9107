"""A pickle from an earlier release lacks the later fields, which take their defaults."""

from __future__ import annotations

from dataclasses import MISSING, fields
from typing import Any


def fill_in_old_pickles(*classes: Any) -> None:
    """For dataclasses with slots. Before Python 3.11.4, `dataclass` replaces a class's own hook."""
    for cls in classes:
        cls.__setstate__ = _restore


def _restore(instance: Any, state: Any) -> None:
    """A frozen class's state is a list of values; another's is (None, the values by name)."""
    known = fields(instance)
    names = (field.name for field in known)
    given = dict(zip(names, state, strict=False)) if isinstance(state, list) else state[1]
    for field in known:
        default = field.default if field.default_factory is MISSING else field.default_factory()
        object.__setattr__(instance, field.name, given.get(field.name, default))
