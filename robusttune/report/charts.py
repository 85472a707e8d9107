"""What each chart shows. `static/charts.js` draws it."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import combinations
from statistics import median_high, median_low
from typing import Any

from robusttune.common.estimates import printed
from robusttune.common.markup import Markup, brief, left_out, note, shown, tag
from robusttune.report.axes import NumberAxis
from robusttune.report.columns import measure_axis, rounded
from robusttune.report.contours import contours_of
from robusttune.report.overview import Overview, is_spike
from robusttune.report.surface import Surface
from robusttune.results import Trial

MOST_PANELS = 30
MOST_CURVES, POINTS_OF_A_CURVE = 150, 50
CURVES_REACH = 3  # of their axis. The ends of curves are far apart already
TIME_UNITS = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}
ESTIMATES = "The estimate over time"


class Charts:
    """Each method gives a part of the page, and notes in `specs` what to draw there.

    A spec has `trials`, the keys of two columns to plot; or `series`, or both. A series has points
    (x, y), to which a text and a trial may be added for the tooltip. The timeline's spec has
    `seconds` instead, and the contour's has `contours`. Dashed lines stand at the `rules` of x
    and at the `levels` of y. With `hasMembers`, a click on a ring selects its member of the front.
    """

    def __init__(self, overview: Overview) -> None:
        self._overview = overview
        self._score = brief(overview.measures[0].name)
        self.specs: dict[str, dict[str, Any]] = {}

    def progress(self) -> list[Markup]:
        overview = self._overview
        if not (overview.scored or overview.stopped):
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
        earlier = sum(overview.by_id[number].state == "complete" for number in overview.outside)
        return [
            scale_switch("progress"),
            tag("div", *figures, class_="halves" * (len(figures) > 1)),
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
                    f"An estimate.{' Click to select it.' * overview.is_front} Its first run:",
                    m.trial_ids[0],
                )
                for m in overview.front
            ]
            spec = {
                "trials": [f"measure{across}", f"measure{up}"],
                "series": [{"style": "ring", "points": rings}],
                "hasMembers": overview.is_front,
                "rules": list(filter(math.isfinite, (by_x.low, by_x.high))),
                "levels": list(filter(math.isfinite, (by_y.low, by_y.high))),
                "xLabel": brief(by_x.name),
                "yLabel": brief(by_y.name),
            }
            title = f"{brief(by_y.name)} against {brief(by_x.name)}"
            figures.append(self._figure(f"tradeoff-{up}-{across}", title, {}, spec))
        if not figures:
            return []
        keys = self._keys() | {"pick": f"{self._keys()['pick']}, as estimated"}
        keys |= {"rule": "a limit"} if any(m.is_limited for m in overview.measures) else {}
        keys.pop("unfinished", None)
        stopped = len(overview.stopped)
        return [
            scale_switch("trade-off"),
            _legend(keys),
            figures[0],
            tag("div", *figures[1:], class_="panels" if len(figures) > 5 else "halves"),
            note(f"Stopped runs have no result, and are left out: {stopped:,}." * bool(stopped)),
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
            scale_switch("curves"),
            _legend(keys),
            tag("div", *figures, class_="halves" * (len(figures) > 1)),
            note(sample * (len(chosen) < len(runs))),
        ]

    def timeline(self) -> list[Markup]:
        if not (period := self._overview.period):
            return []
        seconds = period[1] - period[0]
        unit = next((unit for unit, size in TIME_UNITS.items() if seconds >= 3 * size), "seconds")
        spec = {
            "x": NumberAxis(0, seconds / TIME_UNITS[unit]).encoded(),
            "xLabel": f"{unit} since the first {self._overview.unit} began",
            "seconds": seconds,
        }
        keys = {"best": self._keys()["pick"], "complete": "complete", "stopped": "stopped"}
        keys |= {"failed": "failed or withdrawn", "running": "running", "suspect": "suspect"}
        title = f"{self._overview.unit.title()}s by worker"
        return [self._figure("timeline", title, keys, spec)]

    def contour(self, surface: Surface, names: Collection[str]) -> list[Markup]:
        overview = self._overview
        if not (contours := contours_of(overview, surface, names)):
            return []
        what = height_of(overview, surface)
        pick = f"the front's best in {self._score}" if overview.is_front else "the pick"
        spec = {"contours": contours, "heightLabel": what}
        return [
            tag("h3", "Two parameters together"),
            tag("div", id="pair", class_="tools", data_own=""),
            self._figure("contour", f"The {what}, as modelled", self._keys(), spec),
            note(
                f"The other parameters are held at {pick}, or else at the best configuration that "
                "has these two. The marks are all trials, whatever their other values. Far from "
                "them, the surface is a guess."
            ),
        ]

    def slices(self, names: Collection[str]) -> list[Markup]:
        places = {name: place for place, name in enumerate(self._overview.space)}
        figures = (
            self._figure(
                f"slice-{places[name]}",
                brief(name),
                {},
                {"trials": [f"param{places[name]}", "measure0"]},
            )
            for name in list(names)[:MOST_PANELS]
        )
        return [
            tag("h3", f"Each parameter against the {self._score}"),
            scale_switch("parameters"),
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
        kept = latest + shown_scores
        axis = NumberAxis.for_scores(kept, kept, log=scale.log and min(kept) > 0)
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
            "y": _axis_of_curves(series).encoded(),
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
        keys |= {"over": "breaks a limit"} if self._overview.broken_limits else {}
        keys |= {"unfinished": "stopped, without a score"} if self._overview.stopped else {}
        return keys | ({"baseline": "the baseline"} if self._overview.baseline_ids else {})

    def _figure(self, key: str, title: str, keys: dict[str, str], spec: dict[str, Any]) -> Markup:
        self.specs[key] = spec
        canvas = tag("canvas", role="img", aria_label=title)
        box = tag("div", canvas, class_="chart", data_own="", data_chart=key)
        return tag("figure", tag("figcaption", title), _legend(keys), box, id=f"chart-{key}")


def height_of(overview: Overview, surface: Surface) -> str:
    name = brief(overview.measures[0].name)
    return name if surface.step is None else f"report at step {surface.step:g}"


def scale_switch(section: str) -> Markup:
    """`static/scales.js` fills it."""
    return tag("p", id=f"scale-{section}", class_="scale note", data_own="")


def _axis_of_curves(series: list[dict[str, Any]]) -> NumberAxis:
    """Each run counts by its two extremes, so a long one that diverges weighs no more than any."""
    curves = [[score for _, score in curve["points"]] for curve in series]
    lows, highs = list(map(min, curves)), list(map(max, curves))
    picks = [own[-1] for own, curve in zip(curves, series, strict=True) if curve["style"] == "best"]
    keep = [median_high(lows), median_low(highs), *picks]
    return NumberAxis.for_scores(lows + highs, keep, CURVES_REACH)


def _legend(keys: dict[str, str]) -> Markup:
    items = (tag("span", tag("i", class_=k), text) for k, text in keys.items())
    return tag("p", *items, class_="legend") if keys else Markup()
