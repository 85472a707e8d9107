"""Scatter plots as inline SVG."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Iterable
from typing import Any

from robusttune.report.markup import Markup, tag
from robusttune.report.scales import ChoiceScale, NumberScale
from robusttune.results import Trial

LEFT, RIGHT, TOP, BOTTOM = 62, 22, 14, 34
OFF_SCALE = 8  # pixels beyond the axis at which a score outside it is drawn

# Relative paths, in drawing order. Shapes differ as well as colours.
MARKS = {
    "score": "h0",
    "retest": "m0 -4l4 4l-4 4l-4 -4z",
    "suspect": "m-3.5 -3.5l7 7m0 -7l-7 7",
    "pick": "m-5 0a5 5 0 1 0 10 0a5 5 0 1 0 -10 0",
}


def kind_of(trial: Trial, suspects: Container[int], picked: Container[int]) -> str:
    if trial.id in suspects:
        return "suspect"
    return "pick" if trial.id in picked else "retest" if trial.is_retest else "score"


def scatter(
    points: Iterable[tuple[Any, float, str]],
    across: NumberScale | ChoiceScale,
    up: NumberScale,
    size: tuple[int, int],
    description: str,
    limits: Iterable[float] = (),
) -> Markup:
    """Marks that fall on the same pixels are drawn once, so the size is bounded."""
    width, height = size
    floor = height - BOTTOM

    def x_at(position: float) -> int:
        return round(LEFT + position * (width - LEFT - RIGHT))

    def y_at(position: float) -> int:
        return round(floor - position * (floor - TOP))

    parts = []
    for position, label in up.ticks():
        parts.append(tag("path", d=f"M{LEFT} {y_at(position)}H{width - RIGHT}", class_="grid"))
        parts.append(tag("text", label, x=LEFT - 8, y=y_at(position) + 4, text_anchor="end"))
    for position, label in across.ticks():
        parts.append(tag("text", label, x=x_at(position), y=height - 8, text_anchor="middle"))
    for position in map(across.position, limits):
        if 0 <= position <= 1:
            parts.append(tag("path", d=f"M{x_at(position)} {TOP}V{floor}", class_="limit"))
    pixels: dict[str, set[tuple[int, int]]] = defaultdict(set)
    for value, score, kind in points:
        level = up.position(score)
        y = TOP - OFF_SCALE if level > 1 else floor + OFF_SCALE if level < 0 else y_at(level)
        place = across.position(value)
        x = (
            width - RIGHT + OFF_SCALE
            if place > 1
            else LEFT - OFF_SCALE
            if place < 0
            else x_at(place)
        )
        pixels[kind].add((x // 2 * 2, y // 2 * 2))
    for kind, mark in MARKS.items():
        parts.append(
            tag("path", d="".join(f"M{x} {y}{mark}" for x, y in sorted(pixels[kind])), class_=kind)
        )
    return tag("svg", *parts, viewBox=f"0 0 {width} {height}", role="img", aria_label=description)


def legend(ring: str = "the pick") -> Markup:
    labels = {"score": "first score", "pick": ring}
    keys = (
        tag(
            "span",
            tag("svg", tag("path", d=f"M8 8{mark}", class_=kind), viewBox="0 0 16 16"),
            labels.get(kind, kind),
        )
        for kind, mark in MARKS.items()
    )
    return tag("p", *keys, class_="legend")
