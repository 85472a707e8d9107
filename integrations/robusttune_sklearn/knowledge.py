"""The search's `learn_from`, `prior` and `valid`, in the terms of its tuners."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from sklearn.model_selection._search import BaseSearchCV

from robusttune.learning import as_sources, check_sources, matching, results_of_scores
from robusttune.measures import measures_of
from robusttune.rule import as_test
from robusttune_sklearn.distributions import Distributions


def tuner_options(search: Any, distributions: Distributions) -> dict[str, Any]:
    given = search.learn_from
    given = [] if given is None else given if isinstance(given, list | tuple) else [given]
    sources = as_sources([_read(one) if isinstance(one, BaseSearchCV) else one for one in given])
    measures = measures_of("maximize", None)
    check_sources(sources, distributions.names, measures)
    shared = matching(sources, distributions.names, measures)
    return {
        "learn_from": [source.translated(distributions.encode) for source in shared],
        "prior": _prior(search.prior, distributions) if search.prior else None,
        "valid": _valid(search.valid, distributions) if search.valid else None,
    }


def _read(search: Any) -> Any:
    if not hasattr(search, "cv_results_"):
        raise ValueError(
            "learn_from has a search that is not fitted. A clone loses the fit, so inside "
            "cross-validation give robusttune.audit(search.cv_results_, ...) instead"
        )
    results = search.cv_results_
    means = [name for name in results if name.startswith("mean_test_")]
    scores = results.get(f"mean_test_{search.refit}", results[means[0]])
    return results_of_scores(type(search).__name__, results["params"], scores)


def _prior(prior: Mapping[str, Any], distributions: Distributions) -> dict[str, Any]:
    encoded = distributions.encode(prior)
    if unused := prior.keys() - distributions.decode(encoded).keys():
        raise ValueError(
            f"prior has {sorted(unused)!r:.200}, for which the search has no such value"
        )
    return encoded


def _valid(valid: Any, distributions: Distributions) -> Any:
    test = as_test(valid)
    assert test

    def holds(point: dict[str, Any]) -> Any:
        try:
            return test(distributions.decode(point))
        except KeyError as error:
            if error.args and error.args[0] in distributions.names:  # It is of another branch.
                return True
            known = sorted(distributions.names)
            raise ValueError(f"valid reads {error}, and the search has {known!r:.300}") from error

    return holds
