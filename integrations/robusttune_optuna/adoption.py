"""Makes a plain Optuna study that uses our sampler a `RobustStudy`, whose best trial is the pick.

Optuna computes `best_trial` from the raw values, and gives a sampler no say in it. So this module
takes two liberties with Optuna's objects, and no other module does:

- It changes the class of a study that uses our sampler. The study remains an instance of the class
  that it had, and a subclass keeps its own methods.
- It puts a setter on `optuna.Study.sampler`, to learn of such a study as soon as it is made. A
  sampler is otherwise first called within a trial. That is too late for the budget of the running
  `optimize`, and never happens in a process that only reads the result.

Behind a wrapper of the user's own, the study is adopted at its first trial instead. A study with
any other sampler stays as it is.
"""

from __future__ import annotations

from functools import cache
from typing import Any

from optuna import Study
from optuna.samplers import BaseSampler, PartialFixedSampler

from robusttune_optuna.study import RobustStudy


def adopt(study: Study) -> RobustStudy:
    """Returns the study itself, or the one behind Hyperband's stand-in, as a `RobustStudy`."""
    if _is_stand_in(study):
        study = study._study  # type: ignore[attr-defined]
    if not isinstance(study, RobustStudy):
        plain: type = type(study)
        study.__class__ = _robust_class(plain)
    assert isinstance(study, RobustStudy)
    return study


def adopt_studies_of(kind: type[BaseSampler]) -> None:
    """From now on, a study is adopted when it is given a sampler of this class."""
    Study.sampler = _SamplerSetter(kind)


class _SamplerSetter:
    """It has no `__get__`, so the sampler is read from the study's dictionary as before."""

    def __init__(self, kind: type[BaseSampler]) -> None:
        self._kind = kind

    def __set__(self, study: Study, sampler: BaseSampler) -> None:
        object.__getattribute__(study, "__dict__")["sampler"] = sampler
        inner: object = sampler
        while isinstance(inner, PartialFixedSampler):
            inner = getattr(inner, "_base_sampler", None)
        if isinstance(inner, self._kind) and not _is_stand_in(study):
            adopt(study)


def _is_stand_in(study: Study) -> bool:
    """Hyperband shows a sampler a view of one bracket, which refuses most attributes."""
    return type(study).__name__ == "_BracketStudy"


@cache
def _robust_class(plain: type) -> type[RobustStudy]:
    if plain is Study:
        return RobustStudy

    def reduce(study: Study, protocol: int) -> tuple[Any, ...]:
        """Pickle cannot import a class that is made here, so it is told how to make it."""
        return _blank_study, (plain,), study.__getstate__()

    return type(plain.__name__, (plain, RobustStudy), {"__reduce_ex__": reduce})


def _blank_study(plain: type) -> RobustStudy:
    """Pickles name this function."""
    return object.__new__(_robust_class(plain))
