"""A study with many long names, a limit and a front: on a phone, on a desktop, and by touch."""

import ast
from dataclasses import replace

import pytest

from robusttune.report import front
from tests.fixtures.browser import column, place_of, points, scrolls_sideways, shown_ids
from tests.fixtures.pages import LONG_NAMES, saved, wide

pytestmark = pytest.mark.xdist_group("layout")

# A value is labelled if its own cell shows its head, or if it begins where that head does.
UNLABELLED = """() => [...document.querySelectorAll("tbody td")].filter(cell => {
    const head = cell.closest("table").tHead.rows[0].cells[cell.cellIndex];
    if (head.checkVisibility())
        return Math.abs(head.getBoundingClientRect().left - cell.getBoundingClientRect().left) > 1;
    const label = getComputedStyle(cell, "::before").content;
    const isShown = [`"${head.textContent}"`, "attr(data-label)"].includes(label);
    return !isShown || cell.dataset.label !== head.textContent;
}).map(cell => cell.outerHTML)"""


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("layout")
    return {
        kind: saved(wide(kind == "front"), folder, f"{kind}.html") for kind in ("pick", "front")
    }


def heads(page):
    return page.locator(".heads span").all_text_contents()


@pytest.mark.parametrize(("kind", "section"), [("pick", "runners-up"), ("front", "front")])
def test_each_value_stands_under_its_own_label_at_any_width(visit, pages, kind, section):
    page = visit(pages[kind], width=390)
    assert page.locator(f"#{section} td").count() and page.locator("#suspects td").count()
    assert page.locator(".cards").evaluate_all("all => all.every(t => t.scrollWidth <= 358)")
    assert not scrolls_sideways(page)
    for width in 390, 700, 800, 1200:
        page.set_viewport_size({"width": width, "height": 900})
        assert page.evaluate(UNLABELLED) == [], width


def test_the_scores_axis_stays_in_view_while_the_others_are_paged(visit, pages):
    page, seen = visit(pages["pick"], width=390), set()
    later = page.get_by_label("Later axes")
    assert "Axes 1–2 of 11" in page.inner_text("#parallel")
    while True:
        seen |= set(heads(page))
        assert heads(page)[-2:] == ["loss", "size"]
        last = page.locator(".heads span").last.bounding_box()
        assert last["x"] + last["width"] <= 390
        if later.is_disabled():
            break
        later.click()
    assert seen == {*LONG_NAMES, "loss", "size"}
    page.set_viewport_size({"width": 1300, "height": 900})
    later.wait_for(state="hidden")
    assert len(heads(page)) == 13


def test_a_finger_drags_along_an_axis_and_leaves_the_rest_to_scrolling(emulation, visit, pages):
    def swipe(x, *levels):
        kinds = ["touchStart", *["touchMove"] * (len(levels) - 1)]
        for kind, level in zip(kinds, levels, strict=True):
            point = {"x": x, "y": box["y"] + level}
            screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point]})
        screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    page = visit(pages["pick"], width=390, has_touch=True)
    page.locator("#parallel canvas").scroll_into_view_if_needed()
    screen, box = (
        page.context.new_cdp_session(page),
        page.locator("#parallel canvas").bounding_box(),
    )
    size = box["x"] + box["width"] * 7 / 8
    swipe(size, *(270 - 260 * value / 39 for value in (9.5, 15, 20.5)))
    page.wait_for_selector("#clear")
    assert shown_ids(page) == list(range(20, 9, -1))
    assert page.locator("#parallel canvas").bounding_box() == box
    before = page.evaluate("scrollY")
    swipe(box["x"] + box["width"] / 2, 50, 100, 150)
    page.wait_for_function("before => scrollY < before", arg=before)
    assert shown_ids(page) == list(range(20, 9, -1))


def test_a_member_has_its_trial_and_its_whole_configuration_and_its_ring_selects_it(visit, pages):
    page, members = visit(pages["front"]), wide(True).front
    rows = page.locator("#front tbody tr")
    assert rows.locator("button").all_inner_texts() == [str(m.trial_ids[0]) for m in members]
    written = rows.locator("code").all_inner_texts()
    assert list(map(ast.literal_eval, written)) == [m.params for m in members]
    page.mouse.click(*place_of(page, "tradeoff-0-1", "ring"))
    selected = page.locator("#front tr:has([aria-pressed=true])")
    assert selected.locator("code").inner_text() == written[-1]
    assert 0 < selected.bounding_box()["y"] < 900
    rows.locator("button").nth(2).click()
    assert selected.locator("code").inner_text() == written[2]
    page.evaluate(  # This is what a live page does with an update.
        """async (text) => {
            const fresh = new DOMParser().parseFromString(text, "text/html");
            morph(document.querySelector("main"), fresh.querySelector("main"));
            await redraw();
        }""",
        pages["front"].read_text("utf-8"),
    )
    assert selected.locator("code").inner_text() == written[2]
    radii = page.locator("[data-chart=tradeoff-0-1]").evaluate(
        "({chart}) => chart.getDatasetMeta(0).data.map(point => point.options.radius)"
    )
    assert [n for n, radius in enumerate(radii) if radius == max(radii)] == [2]


def test_the_ring_of_a_member_that_is_not_listed_leads_to_its_trial(visit, tmp_path, monkeypatch):
    monkeypatch.setattr(front, "ROOM", 1)
    page = visit(saved(wide(True), tmp_path))
    assert "The first 1 of 11 are shown" in page.inner_text("#front")
    page.mouse.click(*place_of(page, "tradeoff-0-1", "ring"))
    assert shown_ids(page) == [0]


def test_the_main_chart_is_wide_and_trials_over_a_limit_are_set_apart(visit, pages):
    page, over = visit(pages["front"]), {*range(31, 40)}
    assert page.locator("#trade-off canvas").first.bounding_box()["width"] > 1000
    for chart in "tradeoff-0-1", "tradeoff-0-2", "scores", "slice-0":
        assert {point["trial"] for point in points(page, chart, "over")} == over - {
            35
        }  # A suspect.
    assert "breaks a limit" in page.inner_text("#trade-off .legend")
    page.fill("#filter", '"breaks a limit: size"')
    assert set(shown_ids(page)) == over
    assert column(page, "note")[0] == "breaks a limit"


def test_a_limit_on_the_upright_objective_is_drawn_too(visit, tmp_path):
    overview = wide(True)
    limited = [overview.measures[0]._replace(high=0.9), *overview.measures[1:]]
    page = visit(saved(replace(overview, measures=limited), tmp_path))
    left, right = points(page, "tradeoff-0-1", "rule")
    assert left["y"] == right["y"] and left["x"] < right["x"]


def test_the_caption_of_the_lines_holds_in_dark_mode(emulation, visit, pages):
    text = visit(pages["pick"], color_scheme="dark").inner_text("main")
    assert "the stronger its blue" in text
    assert not any(word in text for word in ("darker", "lighter", "brighter"))
