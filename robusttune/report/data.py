"""What the page's scripts read, within a bounded size."""

from __future__ import annotations

import base64
import gzip
import json
from collections.abc import Sequence
from typing import Any

from robusttune.common.markup import Markup, tag
from robusttune.report.columns import columns_of
from robusttune.report.doubts import causes_of
from robusttune.report.overview import STOPPED, Overview
from robusttune.results import LONGEST_ERROR, Trial

LARGEST_PLAIN = 200_000  # bytes. More is compressed
SHORT_ERROR = 300
MOST_CELLS = 200_000  # more would not fit, so no time is spent on trying


def data_element(overview: Overview, charts: dict[str, Any], room: int) -> Markup:
    """To fit in `room` bytes, errors are cut to their ends, and then trials are left out."""
    count = min(len(overview.trials), MOST_CELLS // (len(overview.space) + len(overview.measures)))
    has_long_errors = any(len(trial.error or "") > SHORT_ERROR for trial in overview.trials)
    longest_error = LONGEST_ERROR if has_long_errors else SHORT_ERROR
    while True:
        data = _data(overview, _most_telling(overview, count), longest_error)
        element = _packed(data | {"charts": charts})
        if len(element) <= room or count <= 1:
            return element
        if longest_error == SHORT_ERROR:
            count = max(int(0.9 * count * room / len(element)), 1)
        longest_error = SHORT_ERROR


def _data(overview: Overview, trials: Sequence[Trial], longest_error: int) -> dict[str, Any]:
    places = overview.order
    return {
        "total": len(overview.trials),
        "columns": columns_of(overview, trials, longest_error),
        "order": None if list(places) == [t.id for t in trials] else [places[t.id] for t in trials],
        "kinds": "".join(_kind(overview, trial) for trial in trials),
        "starts": _starts(overview, trials),
        "causes": [(cause.title, cause.trial_ids) for cause in causes_of(overview)],
    }


def _starts(overview: Overview, trials: Sequence[Trial]) -> list[float | None]:
    """As positions on the timeline."""
    if not overview.period:
        return []
    first, last = overview.period
    return [round((t.started - first) / (last - first), 5) if t.started else None for t in trials]


def _kind(overview: Overview, trial: Trial) -> str:
    """A first score, a retest, the baseline's, one over a limit, pruned, or none.

    The pick's are in capitals.
    """
    if trial.state != "complete" or trial.id in overview.outside:
        return "p" if trial.state in STOPPED and trial.id not in overview.outside else "n"
    letter = "b" if trial.id in overview.baseline_ids else "r" if trial.is_retest else "s"
    if trial.id in overview.picked:
        return letter.upper()
    return "o" if letter != "b" and trial.id in overview.broken_limits else letter


def _most_telling(overview: Overview, count: int) -> Sequence[Trial]:
    """Up to half are the answer's, the latest and the suspects. The others are spread evenly."""
    trials = overview.trials
    if count >= len(trials):
        return trials
    leaders = (n for one in (*overview.front, *overview.runners_up) for n in one.trial_ids[:10])
    wanted = [
        *leaders,
        *sorted(overview.baseline_ids)[:10],
        *(trial.id for trial in trials[-1 - count // 10 :]),
        *(suspect.trial_id for suspect in overview.suspects),
    ]
    kept = set(list(dict.fromkeys(wanted))[: count // 2])
    others, room = [trial.id for trial in trials if trial.id not in kept], count - len(kept)
    kept.update(others[place * len(others) // room] for place in range(room))
    return [trial for trial in trials if trial.id in kept]


def _packed(data: dict[str, Any]) -> Markup:
    """No < is left in it, so no text can end the element."""
    text = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    if len(text) > LARGEST_PLAIN:
        text = json.dumps(base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode())
    return tag("script", Markup(text), type="application/json", id="data")
