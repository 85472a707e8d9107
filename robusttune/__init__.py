"""A hyperparameter tuner whose answer stays right when scores are noisy, broken or poisoned."""

from robusttune.parameters import Categorical, Float, Int, Ordinal
from robusttune.readers.audit import audit
from robusttune.results import Audit, InfeasibleError, Recommendation, Shift, Suspect, Trial, Worker
from robusttune.service import connect
from robusttune.storage.database import StorageError
from robusttune.tuner import Tuner, load, studies

__all__ = [
    "Audit",
    "Categorical",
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
