"""What each chart shows. `static/charts.js` draws it."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations
from typing import Any

from robusttune.common.estimates import printed
from robusttune.common.markup import Markup, brief, left_out, note, shown, tag
from robusttune.report.axes import NumberAxis
from robusttune.report.columns import measure_axis, rounded
from robusttune.report.doubts import is_spike
from robusttune.report.overview import Overview
from robusttune.results import Trial

MOST_PANELS = 30
MOST_CURVES, POINTS_OF_A_CURVE = 150, 50
ESTIMATES = "The estimate over time"


class Charts:
    """Each method gives a part of the page, and notes in `specs` what to draw there.

    A spec has `trials`, the keys of two columns to plot; or `series`, or both. A series has points
    (x, y), to which a text and a trial may be added for the tooltip.
    """

    def __init__(self, overview: Overview) -> None:
        self._overview = overview
        self._score = brief(overview.measures[0].name)
        self.specs: dict[str, dict[str, Any]] = {}

    def progress(self) -> list[Markup]:
        overview = self._overview
        if not overview.scored:
            return []
        is_by_id = all(number == place for number, place in overview.order.items())
        time = {
            "x": NumberAxis(0, max(len(overview.order) - 1, 1), whole=True).encoded(),
            "xLabel": overview.unit if is_by_id else "runs, in the order in which they were read",
            "yLabel": self._score,
            "rules": [overview.order[shift.trial_id] for shift in overview.shifts],
        }
        figures = [self._estimates(time)] if overview.milestones else []
        if overview.pending and not overview.is_front:
            waiting = tag("div", note("It is being worked out."), class_="chart")
            figures = [tag("figure", tag("figcaption", ESTIMATES), waiting)]
        title = f"Scores by {overview.unit}"
        keys = self._keys() | ({"rule": "a shift"} if overview.shifts else {})
        figures.append(self._figure("scores", title, keys, time | {"trials": [None, "measure0"]}))
        axis = measure_axis(overview, 0)
        beyond = sum(not 0 <= axis.position(trial.score) <= 1 for trial in overview.scored)
        earlier = sum(overview.by_id[number].state == "complete" for number in overview.outside)
        return [
            tag("div", *figures, class_="halves" * (len(figures) > 1)),
            note(f"Beyond the scale, and drawn at its edge: {beyond:,}." * bool(beyond)),
            note(f"The charts leave out {earlier:,} trials from an earlier space." * bool(earlier)),
        ]

    def tradeoffs(self) -> list[Markup]:
        """The rings are estimates, and all else is as told."""
        overview, figures = self._overview, []
        pairs = [
            (up, across)
            for up, across in combinations(enumerate(overview.measures), 2)
            if up[1].is_objective and overview.scored
        ]
        for (up, by_y), (across, by_x) in pairs[:MOST_PANELS]:
            rings = [
                (
                    m.scores[by_x.name],
                    m.scores[by_y.name],
                    "An estimate. One of its runs:",
                    m.trial_ids[0],
                )
                for m in overview.front
            ]
            spec = {
                "trials": [f"measure{across}", f"measure{up}"],
                "series": [{"style": "ring", "points": rings}],
                "rules": list(filter(math.isfinite, (by_x.low, by_x.high))),
                "xLabel": brief(by_x.name),
                "yLabel": brief(by_y.name),
            }
            title = f"{brief(by_y.name)} against {brief(by_x.name)}"
            figures.append(self._figure(f"tradeoff-{up}-{across}", title, {}, spec))
        if not figures:
            return []
        keys = self._keys() | {"pick": f"{self._keys()['pick']}, as estimated"}
        keys |= {"rule": "a limit"} if any(m.is_limited for m in overview.measures[1:]) else {}
        return [
            _legend(keys),
            tag("div", *figures, class_="panels" * (len(figures) > 1)),
            left_out(len(pairs), MOST_PANELS),
        ]

    def curves(self) -> list[Markup]:
        overview = self._overview
        runs = [t for t in overview.trials if t.reports and t.state != "retracted"]
        if not runs:
            return []
        # The pick's and the open ones, then the longest and the latest.
        ranked = sorted(
            runs,
            key=lambda t: (t.id in overview.picked, t.state == "running", t.reports[-1][0], t.id),
            reverse=True,
        )
        long, rest = ranked[: MOST_CURVES // 2], ranked[MOST_CURVES // 2 :]
        chosen = long + rest[:: math.ceil(len(rest) / len(long)) or 1]
        figures = [
            self._curves_of(place, chosen) for place in range(len(overview.measures))[:MOST_PANELS]
        ]
        keys = {
            "best": self._keys()["pick"],
            "complete": "complete",
            "stopped": "stopped or failed",
        }
        keys |= {"running": "running", "false": "suspect run", "suspect": "suspect report"}
        sample = f"{len(chosen):,} of {len(runs):,} runs: the longest, and a sample of the others."
        return [
            _legend(keys),
            tag("div", *figures, class_="halves" * (len(figures) > 1)),
            note(sample * (len(chosen) < len(runs))),
        ]

    def slices(self) -> list[Markup]:
        overview = self._overview
        places = {name: place for place, name in enumerate(overview.space)}
        names = list(overview.importance.shares if overview.importance else places)
        figures = (
            self._figure(
                f"slice-{places[name]}",
                brief(name),
                {},
                {"trials": [f"param{places[name]}", "measure0"]},
            )
            for name in names[:MOST_PANELS]
        )
        return [
            tag("h3", f"Each parameter against the {self._score}"),
            _legend(self._keys()),
            tag("div", *figures, class_="panels"),
            left_out(len(names), MOST_PANELS),
        ]

    def _estimates(self, time: dict[str, Any]) -> Markup:
        overview, order = self._overview, self._overview.order
        estimates = [
            (order[number], score, f"estimate: {printed(score, (low, high))}")
            for number, score, low, high in overview.milestones
        ]
        known = [then for then in overview.milestones if math.isfinite(then.low)]
        raw = [
            (order[t.id], t.score, f"best raw score: {shown(t.score)}, {overview.unit} {t.id}")
            for t in overview.raw_records
        ]
        raw = [*raw[: -MOST_CURVES : math.ceil(len(raw) / MOST_CURVES) or 1], *raw[-MOST_CURVES:]]
        raw += [(len(order) - 1, *last[1:]) for last in raw[-1:]]
        # The first few scores would leave no room to see the later estimates.
        later = [score for place, score, _ in estimates + raw if place >= len(order) // 10]
        scale = measure_axis(overview, 0)
        shown_scores = [s for s in later if s is not None and 0 <= scale.position(s) <= 1]
        latest = list(filter(math.isfinite, overview.milestones[-1][1:]))
        series = [
            {"style": "estimate", "points": estimates},
            {"style": "raw", "points": raw},
            {"style": "low", "points": [(order[then.trial_id], then.low) for then in known]},
            {"style": "high", "points": [(order[then.trial_id], then.high) for then in known]},
        ]
        low, high = min(latest + shown_scores), max(latest + shown_scores)
        axis = NumberAxis(low, high, scale.log and low > 0)
        keys = {"best": "the pick of the time, with its 90% interval", "false": "best raw score"}
        spec = time | {"y": axis.encoded(), "series": series}
        return self._figure("estimates", ESTIMATES, keys, spec)

    def _curves_of(self, place: int, runs: list[Trial]) -> Markup:
        overview, name = self._overview, self._overview.measures[place].name
        doubted: dict[int, set[float | None]] = defaultdict(set)
        for suspect in overview.suspects:
            if suspect.measure in (None, name):
                doubted[suspect.trial_id].add(suspect.step if is_spike(suspect) else None)
        series = [
            self._curve(trial, reports, doubted[trial.id])
            for trial in runs
            if (reports := trial.curves.get(name) if place else trial.reports)
        ]
        if not (points := [point for curve in series for point in curve["points"]]):
            return Markup()
        spikes = [
            (*point, f"step {point[0]}: {point[1]}, a suspect report", curve["trial"])
            for curve in series
            for point in curve["points"]
            if point[0] in doubted[curve["trial"]]
        ]
        steps = [step for step, _ in points]
        spec = {
            "x": NumberAxis(min(steps), max(steps), whole=max(steps) > 2).encoded(),
            "y": NumberAxis.for_scores([score for _, score in points]).encoded(),
            "xLabel": "step",
            "yLabel": brief(name),
            "series": [{"style": "spike", "points": spikes}, *series],
        }
        title = f"{brief(name)} by step" if overview.measures[1:] else "Reports by step"
        return self._figure(f"curves-{place}" if place else "curves", title, {}, spec)

    def _curve(
        self, trial: Trial, reports: Sequence[tuple[float, ...]], doubted: set[float | None]
    ) -> dict[str, Any]:
        stride, last = math.ceil(len(reports) / POINTS_OF_A_CURVE), len(reports) - 1
        spikes = set(sorted(step for step in doubted if step is not None)[:POINTS_OF_A_CURVE])
        points = [
            (step, rounded(score))
            for place, (step, score) in enumerate(reports)
            if place % stride == 0 or place == last or step in spikes
        ]
        style: str = trial.state if trial.state in ("complete", "running") else "stopped"
        if None in doubted or trial.id in self._overview.picked:
            style = "false" if None in doubted else "best"
        return {"style": style, "trial": trial.id, "points": points}

    def _keys(self) -> dict[str, str]:
        pick = "the front" if self._overview.is_front else "the pick"
        keys = {"score": "first score", "retest": "retest", "suspect": "suspect", "pick": pick}
        return keys | ({"baseline": "the baseline"} if self._overview.baseline_ids else {})

    def _figure(self, key: str, title: str, keys: dict[str, str], spec: dict[str, Any]) -> Markup:
        self.specs[key] = spec
        canvas = tag("canvas", role="img", aria_label=title)
        box = tag("div", canvas, class_="chart", data_own="", data_chart=key)
        return tag("figure", tag("figcaption", title), _legend(keys), box, id=f"chart-{key}")


def _legend(keys: dict[str, str]) -> Markup:
    items = (tag("span", tag("i", class_=k), text) for k, text in keys.items())
    return tag("p", *items, class_="legend") if keys else Markup()
