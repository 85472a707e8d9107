"""robusttune as an Optuna study, sampler and pruner, and its robust answer for any Optuna study."""

from robusttune_optuna.analysis import front, recommend, suspects
from robusttune_optuna.confirmation import confirm
from robusttune_optuna.creation import create_study, load_study
from robusttune_optuna.export import to_study
from robusttune_optuna.pruner import RobustPruner
from robusttune_optuna.sampler import RobustLipschitzSampler

__all__ = [
    "RobustLipschitzSampler",
    "RobustPruner",
    "confirm",
    "create_study",
    "front",
    "load_study",
    "recommend",
    "suspects",
    "to_study",
]
