"""Reads what `learn_from` is given: tuners, Optuna studies and the results of audits."""

from __future__ import annotations

import os
import sys
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from robusttune.common.checks import as_score
from robusttune.engine.knowledge import sign_for
from robusttune.engine.summaries import summarised
from robusttune.measures import Measure
from robusttune.optimize.tuner_base import BaseTuner, warn
from robusttune.results import Audit, Results, Trial
from robusttune.sources import Source

MOST_SOURCES = 30


def as_sources(learn_from: Any) -> tuple[Source, ...]:
    """One earlier study will do in place of a list. A `Source` passes as it is."""
    if learn_from is None:
        return ()
    is_list = isinstance(learn_from, Iterable) and not isinstance(learn_from, str | Mapping)
    given = list(learn_from) if is_list and not hasattr(learn_from, "columns") else [learn_from]
    if (count := sum(not isinstance(earlier, Source) for earlier in given)) > MOST_SOURCES:
        raise ValueError(f"learn_from takes up to {MOST_SOURCES} studies, not {count}")
    sources: list[Source] = []
    for place, earlier in enumerate(given, 1):
        if isinstance(earlier, Source):
            sources.append(earlier)
            continue
        results = _results_of(earlier)
        if not (found := summarised(results)):
            raise ValueError(f"learn_from has the study {results.name!r}, which has no score")
        is_taken = any(source.name == results.name for source in sources)
        sources += [replace(s, name=f"{s.name} ({place})") if is_taken else s for s in found]
    return tuple(sources)


def check_sources(
    sources: Sequence[Source], parameters: Collection[str], measures: Sequence[Measure]
) -> None:
    """A study that matches nothing gets a warning, and an error if no other does."""
    complaints = mismatches(sources, parameters, measures)
    if complaints and len(complaints) == len({source.name for source in sources}):
        raise ValueError(" ".join(complaints))
    for complaint in complaints:
        warn(complaint)


def matching(
    sources: Sequence[Source], parameters: Iterable[str], measures: Sequence[Measure]
) -> list[Source]:
    """Those that share a parameter and a measure with today's study."""
    ours, places = set(parameters), range(len(measures))
    return [s for s in sources if s.names & ours and any(sign_for(s, measures, p) for p in places)]


def mismatches(
    sources: Sequence[Source], parameters: Collection[str], measures: Sequence[Measure]
) -> list[str]:
    """A sentence for each study that shares nothing."""
    used = {source.name for source in matching(sources, parameters, measures)}
    return [
        f"Nothing can be learnt from the study {name!r}: it has the parameters "
        f"{sorted(source.names)!r:.300} and measures {source.measure!r}, while this one has "
        f"{sorted(parameters)!r:.300} and measures {measures[0].name!r}."
        for name, source in {source.name: source for source in reversed(sources)}.items()
        if name not in used
    ]


def results_of_scores(
    name: str, params: Iterable[dict[str, Any]], scores: Iterable[Any]
) -> Results:
    """Higher scores are better."""
    trials = [
        Trial(
            id=number, params=own, seed=0, is_retest=False, state="complete", score=as_score(score)
        )
        for number, (own, score) in enumerate(zip(params, scores, strict=True))
    ]
    return Results(name, "maximize", None, trials)


def _results_of(earlier: Any) -> Results:
    if isinstance(earlier, Results):
        return earlier
    if isinstance(earlier, BaseTuner):
        return Results.of(earlier)
    if isinstance(earlier, Audit):
        if not earlier._results:
            raise ValueError("learn_from has an audit of an earlier release; audit its file again")
        return earlier._results
    # Optuna is slow to load, and whoever has one of its studies has loaded it.
    if (optuna := sys.modules.get("optuna")) and isinstance(earlier, optuna.Study):
        from robusttune.from_optuna.transcript import results_of

        return results_of(earlier)
    is_readable = isinstance(earlier, str | os.PathLike | Mapping) or hasattr(earlier, "columns")
    raise TypeError(
        f"learn_from takes tuners, Optuna studies and audits, not {earlier!r:.60}"
        + "; read a file or a table with audit() first" * is_readable
    )
