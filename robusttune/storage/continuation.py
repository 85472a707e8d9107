"""What opening a stored study with some settings changes in it, or why that is refused."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from robusttune.settings import Settings
from robusttune.storage.definitions import encode_options
from robusttune.storage.editions import differences
from robusttune.storage.events import Event, Reconfigured
from robusttune.storage.history import History

# These change nothing. The seed always stays, since each trial's seed comes from it.
DEFAULTS = {
    "n_trials": None,
    "algorithm": "auto",
    "guided": None,
    "corruption_budget": None,
    "retests": True,
    "steps": None,
    "total_steps": None,
    "limits": None,
    "baseline": None,
    "deterministic": False,
    "warmup": 0,
    "run_score": "last",
    "total_cost": None,
    "learn_from": (),
    "prior": None,
    "valid": False,
}


def continuation(
    stored: Settings, history: History, wanted: Settings, adapt: bool | Mapping[str, Any], name: str
) -> list[Event]:
    if wanted.direction != stored.direction:
        raise ValueError(
            f"study {name!r} is stored with direction {stored.direction!r}; use another name"
        )
    if wanted.steps and stored.steps not in (None, wanted.steps):
        raise ValueError(f"study {name!r} is stored with steps={stored.steps}; use another name")
    if wanted.run_score not in ("last", stored.run_score) and stored.steps and history.n_finished:
        raise ValueError(f"study {name!r} is stored with run_score='last'; use another name")
    if adapt is False and (found := differences(stored.space, wanted.space)):
        raise ValueError(
            f"study {name!r} is stored with a different space (in {', '.join(found):.200}): "
            f"{'; '.join(found.values()):.1000}. To go on in the new one, give adapt=True "
            "(--adapt); or use another name"
        )
    options = {
        option: getattr(wanted, option)
        for option, default in DEFAULTS.items()
        if getattr(wanted, option) not in (default, getattr(stored, option))
    }
    combined = stored.with_options(options)  # refuses options that do not go together
    for place, measure in list(enumerate(combined.measures))[1:] if "limits" in options else ():
        for number, record in enumerate(history.records):
            lacks_score = (
                record.state == "complete" and record.final(combined.measures, place) is None
            )
            if lacks_score or (record.steps and not record.curve(combined.measures, place)):
                raise ValueError(
                    f"study {name!r} cannot get a limit on {measure.name!r}, which trial {number} "
                    f"did not measure{'' if lacks_score else ' at each step'}; use another name"
                )
    fixed = adapt if isinstance(adapt, Mapping) else {}
    adapted = history.editions.event_for(wanted.space, fixed)
    reconfigured = Reconfigured(options=encode_options(options)) if options else None
    return [event for event in (adapted, reconfigured) if event]
