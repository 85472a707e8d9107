"""A hyperparameter tuner whose answer stays right when scores are noisy, broken or poisoned."""

from robusttune.parameters import Categorical, Float, Int, Ordinal
from robusttune.results import Recommendation, Suspect, Trial, Worker
from robusttune.tuner import Tuner

__all__ = [
    "Categorical",
    "Float",
    "Int",
    "Ordinal",
    "Recommendation",
    "Suspect",
    "Trial",
    "Tuner",
    "Worker",
]
