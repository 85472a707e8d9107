import html
import re

import numpy as np
import pytest

import robusttune as rt
from tests.fixtures.browser import browse, needs_browser
from tests.fixtures.shell import robusttune
from tests.fixtures.studies import LINE, PLANE, bowl, minimise, run

HOSTILE = "</title></svg>\"'><img src=x onerror=alert(1)><script>alert(1)</script>"


def text_of(page):
    return html.unescape(re.sub(r"<style>.*</style>|<[^>]*>", " ", page, flags=re.S))


def page_of(tuner, folder):
    return tuner.report(folder / "report.html").read_text("utf-8")


def score_ticks(page):
    chart = re.search(r'aria-label="Scores by trial">(.*?)</svg>', page)[1]
    return [float(label) for label in re.findall(r'text-anchor="end">([^<]*)', chart)]


@needs_browser
def test_the_answer_comes_first_and_an_absurd_score_leaves_it_readable(tmp_path):
    space = PLANE | {"idle": rt.Categorical(["a", "b"])}
    tuner = minimise(
        space, lambda t: -1e300 if t.id == 7 else bowl(t), 60, workers=2, storage=tmp_path / "s.db"
    )
    assert robusttune("report", tmp_path / "s.db", "-o", tmp_path / "report.html").returncode == 0
    page = browse((tmp_path / "report.html").as_uri())
    order = [
        f"{tuner.recommend().score:.5g}",
        "Confirmed.",
        "-1e+300, from trial 7. It is probably false",
        "Scores by trial",
        "Each parameter",
        "Which parameters matter",
        "idle",
        "Trust per worker",
        "Suspect scores",
    ]
    assert re.search(".*".join(map(re.escape, order)), text_of(page), re.S)
    assert re.search(r"idle\s+[0-5]%", text_of(page))
    assert len(score_ticks(page)) >= 3
    assert all(0 < tick < 2 for tick in score_ticks(page))
    assert not re.search(r"src=|href=|url\(|@import", page)  # it needs no network


@needs_browser
def test_names_and_values_stay_text(tmp_path):
    space = {HOSTILE: rt.Categorical([HOSTILE, "\ud800"])}
    tuner = rt.Tuner(space, "minimize", name=HOSTILE)
    for turn in range(20):
        tuner.add(
            {HOSTILE: space[HOSTILE].choices[turn % 2]}, -9 if turn == 5 else turn % 2, HOSTILE
        )
    page = browse(tuner.report(tmp_path / "report.html").as_uri())
    outside_attributes = re.sub(r'="[^"]*"', "", page)
    assert "<img" not in outside_attributes
    assert "<script" not in outside_attributes
    assert text_of(outside_attributes).count(HOSTILE) >= 6


@pytest.mark.parametrize(
    "scores",
    [[], [None], [0.0], [3.0] * 20, [1.7e308, -1.7e308, 5e-324], [1 + i * 2e-16 for i in range(9)]],
)
def test_few_or_odd_scores(tmp_path, scores):
    waiting = iter(scores)
    tuner = run(
        rt.Tuner(LINE | {"fixed": rt.Int(1, 1)}, "maximize", seed=0),
        lambda trial: next(waiting),
        len(scores),
    )
    page = page_of(tuner, tmp_path)
    assert ("nothing to recommend" in page) == (scores in ([], [None]))
    assert not re.search(r"\b(nan|inf)\b", text_of(page))


def test_losses_of_many_magnitudes_get_a_log_axis(tmp_path):
    tuner = rt.Tuner(LINE, "minimize")
    for x in np.linspace(0, 1, 30):
        tuner.add({"x": x}, 10 ** (10 * x - 5))
    assert score_ticks(page_of(tuner, tmp_path)) == [1e-4, 1e-2, 1, 1e2, 1e4]


@needs_browser
def test_ten_thousand_trials_give_a_small_page(tmp_path):
    rng, tuner = np.random.default_rng(0), rt.Tuner(PLANE, "minimize")
    for x, y, chance in rng.random((10_000, 3)):
        tuner.add({"x": x, "y": y}, -1 if chance < 0.05 else (x - 0.3) ** 2 + 0.01 * chance)
    assert len(page_of(tuner, tmp_path)) < 500_000
    assert "The first 100 of" in browse((tmp_path / "report.html").as_uri())
