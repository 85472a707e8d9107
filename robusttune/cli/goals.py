"""Objectives and limits, as flags give them."""

from __future__ import annotations

import re
from typing import NamedTuple

from robusttune.measures import PLAIN, Direction, Limits, Measure, as_limits

ROLES = {"max": "maximize", "min": "minimize", "keep": "keep"}
ROLE = re.compile(r"(.+):(max|min|keep)(?:imize)?", re.DOTALL)
GROUP = re.compile(r"\(\?P<(\w+)>")
LIMIT = re.compile(r"\s*(.+?)\s*(<=|>=)\s*(\S+)\s*")


class Goal(NamedTuple):
    """One `--metric` or `--score`."""

    text: str  # a label, a pattern or a column
    role: str | None  # "maximize", "minimize" or "keep"

    @property
    def name(self) -> str:
        return group[1] if (group := GROUP.search(self.text)) else self.text


def goals_of(words: list[str] | None) -> list[Goal]:
    goals = [
        Goal(found[1], ROLES[found[2]]) if (found := ROLE.fullmatch(word)) else Goal(word, None)
        for word in words or ()
    ]
    for place, goal in enumerate(goals):
        if goal.name in (other.name for other in goals[:place]):
            raise ValueError(f"{goal.name!r} is given twice")
    return goals


def limits_of(words: list[str] | None) -> Limits | None:
    ends: dict[str, list[float | None]] = {}
    for word in words or ():
        try:
            name, sign, number = found.groups() if (found := LIMIT.fullmatch(word)) else ()
            value, pair = float(number), ends.setdefault(name, [None, None])
        except ValueError:
            raise ValueError(
                f"--limit must be like 'memory<=8' or 'accuracy>=0.9', in quotes, not {word!r}"
            ) from None
        if pair[sign == "<="] is not None:
            raise ValueError(f"--limit gives {name}{sign} twice")
        pair[sign == "<="] = value
    return as_limits(ends or None)


def direction_for(goals: list[Goal], flag: str | None, limits: Limits | None) -> Direction | None:
    """`flag` is for the one goal that has no role. None: nothing gives a direction."""
    ways = {goal.name: goal.role for goal in goals if goal.role and goal.role != "keep"}
    bare = [goal.name for goal in goals if not goal.role]
    bare = [name for name in bare if name not in (limits or ())] or ([] if ways else bare)
    if len(bare) > 1 or (bare and ways and not flag):
        raise ValueError(
            f"say what {bare[-1]!r} is for: end it in :max or :min, or in :keep to record it only"
        )
    if flag and ways and not bare:
        raise ValueError(f"--{flag} has no use where each objective ends in :max or :min")
    if not (flag and bare and (ways or limits)):
        return ways or flag
    ways[bare[0]] = flag
    return {goal.name: ways[goal.name] for goal in goals if goal.name in ways}


def metrics_for(goals: list[Goal], measures: list[Measure]) -> dict[str, str | None]:
    """What to look for in the output, by the name of each measure. None: a bare number."""
    wanted, given = [measure.name for measure in measures], {g.name: g.text for g in goals}
    metrics: dict[str, str | None] = {name: given.pop(name, name) for name in wanted}
    unused = [goal for goal in goals if goal.name in given and goal.role != "keep"]
    if len(unused) == 1 and (wanted[0] == PLAIN or len(wanted) == 1):
        metrics[wanted[0]] = given.pop(unused[0].name)
    elif unused:
        raise ValueError(
            f"the study measures {', '.join(wanted)}, not {unused[-1].name!r}; end it in :keep to "
            "record it only"
        )
    elif wanted[0] == PLAIN and PLAIN not in (goal.name for goal in goals):
        if len(metrics) + len(given) > 1:
            raise ValueError("with several measures, name the score too, with --metric")
        metrics[PLAIN] = None
    return metrics | given
