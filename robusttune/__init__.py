"""A hyperparameter tuner whose answer stays right when scores are noisy, broken or poisoned."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

__version__ = "0.1.0"
__all__ = [
    "CONFIRMING_SCORES",
    "MAX_LIMITS",
    "MAX_OBJECTIVES",
    "Audit",
    "Categorical",
    "Caveat",
    "Float",
    "InfeasibleError",
    "Int",
    "Ordinal",
    "Recommendation",
    "Shift",
    "StorageError",
    "Suspect",
    "Trial",
    "Tuner",
    "Worker",
    "audit",
    "connect",
    "load",
    "studies",
]

if TYPE_CHECKING:
    from robusttune.measures import MAX_LIMITS, MAX_OBJECTIVES
    from robusttune.parameters import Categorical, Float, Int, Ordinal
    from robusttune.readers.audit import audit
    from robusttune.results import (
        CONFIRMING_SCORES,
        Audit,
        Caveat,
        InfeasibleError,
        Recommendation,
        Shift,
        Suspect,
        Trial,
        Worker,
    )
    from robusttune.service import connect
    from robusttune.storage.database import StorageError
    from robusttune.tuner import Tuner, load, studies
else:
    # Names are imported on first use: SciPy takes longer to load than all the rest.
    _HOMES = {
        **dict.fromkeys(__all__, ".results"),
        **dict.fromkeys(("Categorical", "Float", "Int", "Ordinal"), ".parameters"),
        **dict.fromkeys(("Tuner", "load", "studies"), ".tuner"),
        **dict.fromkeys(("MAX_LIMITS", "MAX_OBJECTIVES"), ".measures"),
        "StorageError": ".storage.database",
        "audit": ".readers.audit",
        "connect": ".service",
    }

    def __getattr__(name: str) -> object:
        if name in _HOMES:
            globals()[name] = getattr(import_module(_HOMES[name], __name__), name)
            return globals()[name]
        if name.isidentifier() and not name.startswith("_") and find_spec(f"{__name__}.{name}"):
            return import_module(f".{name}", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
