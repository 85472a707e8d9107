import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import robusttune as rt
from robusttune.space import Space
from tests.fixtures.studies import MIXED

positions = st.floats(0, 1)


@st.composite
def ranges(draw):
    log = draw(st.booleans())
    if draw(st.booleans()):
        low = draw(st.integers(1 if log else -(10**9), 10**9))
        high = low + draw(st.integers(0, 10**9))
        return rt.Int(low, high, log=log, step=draw(st.integers(1, 1000)))
    low = draw(st.floats(1e-12 if log else -1e6, 1e6))
    step = draw(st.none() | st.floats(1e-3, 10))
    return rt.Float(low, low + draw(st.floats(0, 1e6)), log=log, step=step)


@given(ranges(), positions)
def test_values_are_plain_in_bounds_and_map_back(parameter, position):
    space = Space({"p": parameter})
    codes = space.codes_at([position])
    value = space.params_of(codes)["p"]
    assert type(value) is (int if isinstance(parameter, rt.Int) else float)
    assert parameter.low <= value <= parameter.high
    assert space.codes_of({"p": value}) == codes
    assert -1e-9 <= space.point_of(codes)[0] <= 1 + 1e-9


@given(st.lists(positions, min_size=5, max_size=5))
def test_snapping_agrees_with_decoding(point):
    space = Space(MIXED)
    expected = space.point_of(space.codes_at(point))
    assert space.snap(np.array([point]))[0] == pytest.approx(expected)


def values_of(parameter, count=1200):
    space = Space({"p": parameter})
    return [space.params_of(space.codes_at([(i + 0.5) / count]))["p"] for i in range(count)]


def test_steps_give_round_values_and_equal_shares():
    values = values_of(rt.Float(0, 0.35, step=0.1))
    assert {value: values.count(value) for value in values} == dict.fromkeys(
        [0, 0.1, 0.2, 0.3], 300
    )


def test_a_log_range_is_even_in_its_exponent():
    assert np.median(values_of(rt.Float(1e-6, 1, log=True))) == pytest.approx(1e-3, rel=0.01)
    assert {1, 8} <= set(values_of(rt.Int(1, 8, log=True)))


def test_choices_keep_their_identity():
    layers = [64, 64]
    values = values_of(rt.Categorical([True, 1, None, layers, np.int64(7), math.nan]), 6)
    assert [type(value) for value in values] == [bool, int, type(None), list, int, float]
    assert values[3] is layers
    space = Space({"p": rt.Categorical([True, 1, math.nan])})
    assert [space.codes_of({"p": v}) for v in (1, True, float("nan"))] == [(1,), (0,), (2,)]


def test_nested_conditions_hold_in_any_order_of_declaration():
    tuner = rt.Tuner(
        {
            "c": rt.Float(0, 1, when={"b": [2, 3]}),
            "b": rt.Int(1, 3, when={"a": "on"}),
            "a": rt.Categorical(["on", "off"]),
        },
        "minimize",
        seed=0,
    )
    shapes = set()
    for _ in range(40):
        trial = tuner.ask()
        params = trial.params
        assert ("b" in params) == (params["a"] == "on")
        assert ("c" in params) == (params.get("b") in (2, 3))
        shapes.add(len(params))
        tuner.tell(trial, params.get("c", 0.5))
    assert shapes == {1, 2, 3}


CHOICE = rt.Categorical(["a", "b"])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: {}, "empty"),
        (lambda: [rt.Float(0, 1)], "must be a dict"),
        (lambda: {"x": (0, 1)}, "must be a Float"),
        (lambda: {1: CHOICE}, "name must be a str"),
        (lambda: rt.Float(2, 1), "above high"),
        (lambda: rt.Float(0, 1, log=True), "low above 0"),
        (lambda: rt.Float(0, math.inf), "finite"),
        (lambda: rt.Float(-1e308, 1e308), "too wide"),
        (lambda: rt.Float("0", 1), "must be a number"),
        (lambda: rt.Float(0, 1, step=0), "step must be above 0"),
        (lambda: rt.Int(0.5, 3), "whole number"),
        (lambda: rt.Categorical([]), "empty"),
        (lambda: rt.Categorical("abc"), "must be a list"),
        (lambda: rt.Ordinal([1, 2, 1]), "twice"),
        (lambda: {"x": rt.Int(0, 1, when={"z": [1]})}, "unknown parameter 'z'"),
        (lambda: {"c": CHOICE, "x": rt.Int(0, 1, when={"c": ["z"]})}, "'z' is not one of"),
        (lambda: {"c": CHOICE, "x": rt.Int(0, 1, when={"c": []})}, "lists no value"),
        (lambda: {"f": rt.Float(0, 1), "x": rt.Int(0, 1, when={"f": [0.5]})}, "continuous"),
        (lambda: {"a": rt.Int(0, 1, when={"b": 1}), "b": rt.Int(0, 1, when={"a": 1})}, "cycle"),
    ],
)
def test_a_bad_space_names_its_fault(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rt.Tuner(build(), "minimize")
