"""Why the trials failed, for a study that has no score to show."""

from __future__ import annotations

import re
from collections import defaultdict

from robusttune.common.markup import Markup, counted, left_out, note, shown, table, tag
from robusttune.report.overview import Overview
from robusttune.results import LONGEST_ERROR, Trial

MOST_OTHERS = 5
RAISED = re.compile(r"^[\w.]*(?:Error|Exception)\b.*", re.M)
NUMBER = re.compile(r"0x[\da-f]+|-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")


def common_errors(overview: Overview) -> list[Markup]:
    """The most common one leads. Errors that differ only in their numbers count as one."""
    failed = [trial for trial in overview.trials if trial.state == "failed"]
    if overview.scored or not failed:
        return []
    alike = defaultdict(list)
    for trial in failed:
        if gist := _gist(trial):
            alike[NUMBER.sub("0", gist)].append(trial)
    lead = f"{counted(len(failed), overview.unit)} failed"
    if not alike:
        why = "No error was recorded. A score that is None or not finite counts as a failure."
        return [tag("p", f"{lead}. {why}", class_="lead")]
    common, *others = sorted(alike.values(), key=len, reverse=True)
    share = "" if len(common) == len(failed) else f", {len(common):,} of them"
    rows = ((len(group), _gist(group[-1])) for group in others[:MOST_OTHERS])
    return [
        tag("p", f"{lead}{share} with this error:", class_="lead"),
        tag("pre", shown(_gist(common[-1]), 1000), class_="bad"),
        _whole(overview, common[-1]),
        table((f"{overview.unit.title()}s", "Other errors"), rows) if others else Markup(),
        left_out(len(others), MOST_OTHERS),
        note("They are counted as one error if they differ only in their numbers.")
        if len(set(map(_gist, common))) > 1
        else Markup(),
    ]


def _gist(trial: Trial) -> str:
    """The exception's own line is preferred to the last, which may be a library's advice."""
    text = _text(trial)
    return str([text.rpartition("\n")[2], *RAISED.findall(text)][-1]).strip()


def _whole(overview: Overview, trial: Trial) -> Markup:
    if _text(trial) == _gist(trial):
        return Markup()
    summary = tag("summary", f"In full, from {overview.unit} {trial.id}")
    return tag("details", summary, tag("pre", _text(trial)))


def _text(trial: Trial) -> str:
    return (trial.error or "").strip()[-LONGEST_ERROR:]
