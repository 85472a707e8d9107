"""The spaces that a study has had, and what an earlier trial is in today's."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from robusttune.space import Codes, Space
from robusttune.storage.definitions import (
    decode_space,
    decode_value,
    differing_parameters,
    encode_space,
    encode_value,
)
from robusttune.storage.events import Adapted


@dataclass
class Edition:
    space: Space
    fixed: dict[str, Any]  # where known, the values of parameters that only other editions tune


class Editions:
    def __init__(self, space: Space) -> None:
        self.all = [Edition(space, {})]

    def event_for(self, space: Space, fixed: Mapping[str, Any]) -> Adapted | None:
        """None if that would change nothing."""
        encoded, today = encode_space(space.parameters), self.all[-1]
        is_new = bool(differing_parameters(encoded, encode_space(today.space.parameters)))
        editions = [*self.all, *[self._following(space)] * is_new]
        news = {}
        for name, value in fixed.items():
            lacking = [e for e in editions if name not in e.space.parameters]
            if len(lacking) == len(editions):
                raise ValueError(f"adapt gives a value for {name!r:.60}, which no space has had")
            known = [e.fixed[name] for e in lacking if name in e.fixed]
            if len(known) < len(lacking):
                news[name] = encode_value(value)
            elif known and value not in known:
                raise ValueError(
                    f"{name!r} is recorded as {known[-1]!r:.60} where it is not tuned, so it "
                    f"cannot be {value!r:.60}; to change it, give it a range that holds both"
                )
        return Adapted(space=encoded if is_new else None, fixed=news) if is_new or news else None

    def apply(self, event: Adapted) -> None:
        if event.space is not None:
            self.all.append(self._following(Space(decode_space(event.space))))
        for name, value in event.fixed.items():
            for edition in self.all:
                if name not in edition.space.parameters:
                    edition.fixed.setdefault(name, decode_value(value))

    def codes_today(self, edition: int, codes: Codes) -> Codes | None:
        """None unless today's space has a configuration that is known to be the very same."""
        then, today = self.all[edition], self.all[-1]
        if then is today:
            return codes
        params = then.space.params_of(codes)
        tuned = {}
        for name, value in (then.fixed | params).items():
            if name in today.space.parameters:
                tuned[name] = value
            elif name not in today.fixed or today.fixed[name] != value:
                return None
        try:
            found = today.space.codes_of(tuned)
        except (TypeError, ValueError):
            return None
        is_all_active = params.keys() & tuned.keys() <= today.space.params_of(found).keys()
        return found if is_all_active else None

    def _following(self, space: Space) -> Edition:
        """A parameter that had one value keeps it when it is dropped."""
        last = self.all[-1]
        single = {
            name: parameter._value_of(parameter._code_at(0))
            for name, parameter in last.space.parameters.items()
            if parameter._levels == 1
        }
        fixed = {n: v for n, v in (last.fixed | single).items() if n not in space.parameters}
        return Edition(space, fixed)


def differences(stored: Space, wanted: Space) -> dict[str, str]:
    """By parameter, in plain words."""
    old, new = encode_space(stored.parameters), encode_space(wanted.parameters)

    def difference(name: str) -> str:
        if name not in old or name not in new:
            return f"{name} is {'new' if name in new else 'gone'}"
        keys = differing_parameters(old[name], new[name])
        was, now = (
            ", ".join(f"{key}={json.dumps(fields.get(key)):.100}" for key in keys if key in fields)
            for fields in (old[name], new[name])
        )
        return f"{name} had {was or 'no condition'} and now has {now or 'no condition'}"

    return {name: difference(name) for name in differing_parameters(new, old)}
