"""How every front end prints an estimate, its interval and the gain."""

import math
import re

import pytest

import robusttune as rt
from robusttune.cli import output
from robusttune.common.estimates import printed
from robusttune.report.overview import Overview
from robusttune.report.page import study_page
from tests.fixtures.studies import LINE


@pytest.mark.parametrize(
    ("value", "interval", "text"),
    [
        (0.25, (0.2, 0.312345678), "0.25 (0.2 to 0.31235)"),
        (0.2833842, (0.2833841, 0.2833843), "0.2833842 (0.2833841 to 0.2833843)"),
        (1e9 + 1, (1e9, 1e9 + 2), "1000000001 (1000000000 to 1000000002)"),
        (0.28338, (0.28338, 0.28338), "0.28338 (exact)"),
        (0.3, (0.3, 0.1 + 0.2), "0.3 (exact)"),
        (0.3, (0.1, math.inf), "0.3 (unknown)"),
    ],
)
def test_the_ends_differ_or_it_is_exact(value, interval, text):
    assert str(printed(value, interval)) == text


def everywhere(front, capsys, direction="minimize"):
    """In the shell, in a notebook and on the page."""
    is_front = isinstance(direction, dict)
    output.print_front(front) if is_front else output.print_recommendation(front[0])
    trials = [rt.Trial(0, {"x": 0.5}, 0, False, "complete", 0.3, scores=front[0].scores)]
    measures = rt.Tuner(LINE, direction)._measures
    overview = Overview(
        "s", measures, "", LINE, trials, front=front, runners_up=front * (not is_front)
    )
    pages = [study_page(overview, None).body, *[front[0]._repr_html_()] * (not is_front)]
    return [capsys.readouterr().out, *(re.sub("<[^>]*>", " ", page) for page in pages)]


def test_no_front_end_prints_two_equal_ends(capsys):
    def pick(margin):
        ends = 0.283384 - margin, 0.283384 + margin
        return rt.Recommendation({"x": 0.5}, 0.283384, ends, 1, True, (0,))

    for text in everywhere([pick(0)], capsys):
        assert "exact" in text
        assert not re.search(r"0\.2833\d* (to|and) ", text)
    for text in everywhere([pick(1e-8)], capsys):
        assert re.search(r"0\.28338399 (to|and) 0\.28338401", text)
        assert "exact" not in text


def test_a_member_of_a_front_says_when_its_gain_is_within_the_noise(capsys):
    def member(gain):
        scores, ends = {"a": 0.3, "b": 1.0}, {"a": (0.2, 0.4), "b": (1.0, 1.0)}
        gains = {"gain": gain, "gain_interval": (gain - 0.25, gain + 0.25)}
        return rt.Recommendation(
            {"x": 0.5}, 0.3, ends["a"], 1, True, (0,), (), scores, ends, **gains
        )

    for text in everywhere([member(1), member(0.125)], capsys, {"a": "minimize", "b": "minimize"}):
        assert "gain over the baseline, in a" in text
        assert re.search(r"1 \(exact\) +1 \(0\.75 to 1\.25\) ", text)
        assert "0.125 (-0.125 to 0.375), within the noise" in text
