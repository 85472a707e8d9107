"""What repeats say of a change in time, on histories small enough to judge by eye."""

import numpy as np
import pytest

from robusttune.engine.observations import ScoreLog, Traits
from robusttune.engine.surrogate.levels import Levels, Term
from robusttune.engine.surrogate.repeats import OPEN, REFUTED, SHOWN, Repeats

pytestmark = pytest.mark.quick
ARMS, CONTROLS, LEADERS, STEADY = 20, (0, 1, 2), (10, 11, 12), (15, 16, 17, 18)
CHANGE = ARMS + len(STEADY)  # the row
STEP = Term("step", CHANGE, 1.0)


def repeats(gaps, steady=(0.01, -0.02, 0.03, 0.02)):
    """Every arm runs once, and the steady ones again. From the change on come the `gaps`, by arm,
    and six new arms. Noise explains a gap of 0.1."""
    log = ScoreLog([(arm / 99,) for arm in range(ARMS + 6)], Traits())
    first, new = ([(arm, 0) for arm in arms] for arms in (range(ARMS), range(ARMS, ARMS + 6)))
    for arm, gap in (*first, *zip(STEADY, steady, strict=True), *gaps.items(), *new):
        log.append(len(log), arm, None, 7.0 * arm + gap)
    return Repeats(log.select(np.arange(len(log))), 0.1 / 2)


def cost_of_step(found):
    return found.cost_of_term(STEP, Levels((STEP,)))


@pytest.mark.parametrize(
    ("gaps", "step", "move"),
    [
        ({}, OPEN, REFUTED),
        ({0: 1}, OPEN, REFUTED),
        (dict.fromkeys(CONTROLS, 1), SHOWN, SHOWN),
        (dict.fromkeys(CONTROLS, 0.01), REFUTED, REFUTED),
        ({0: -1, 1: 2, 2: -0.5}, REFUTED, SHOWN),
    ],
)
def test_a_change_is_shown_or_refuted_by_the_controls(gaps, step, move):
    found = repeats(gaps)
    assert (cost_of_step(found), found.cost_of_move(CHANGE)) == (step, move)


def test_the_same_gaps_show_nothing_where_other_repeats_differ_as_much():
    found = repeats(dict.fromkeys(CONTROLS, 1), steady=(0.9, -1.2, 0.01, 0.7))
    assert (cost_of_step(found), found.cost_of_move(CHANGE)) == (OPEN, REFUTED)


def test_leaders_that_change_while_the_controls_do_not_were_lies():
    found = repeats(dict.fromkeys((*LEADERS, 13, 14), 1) | dict.fromkeys(CONTROLS, 0.01))
    assert (cost_of_step(found), found.cost_of_move(CHANGE)) == (REFUTED, REFUTED)


def test_one_control_will_do_for_a_move_if_the_leaders_have_changed_too():
    found = repeats({0: 0.01, 1: -0.02, 2: 0.6} | dict.fromkeys((*LEADERS, 13), -1))
    assert found.cost_of_move(CHANGE) == SHOWN


def test_the_repeats_date_a_change_that_nothing_else_has_suggested():
    assert repeats(dict.fromkeys(CONTROLS, 1)).shown_break([19]) == CHANGE
    assert repeats({0: 1, 1: 0.01, 2: 0.02, 10: 1}).shown_break([CHANGE]) is None


def test_scores_that_their_repeats_bear_out_were_no_outage():
    outage = range(9, 14)
    assert repeats({0: 0.01} | dict.fromkeys(LEADERS, 0.02)).cost_of_outage(outage) == REFUTED
    assert repeats({0: 0.01} | dict.fromkeys(range(9, 14), 1)).cost_of_outage(outage) == SHOWN
    assert repeats({0: 1} | dict.fromkeys(range(9, 14), 1)).cost_of_outage(outage) == REFUTED


@pytest.mark.parametrize(("last", "cost"), [(0.15, REFUTED), (0.6, SHOWN)])
def test_a_move_that_was_shown_stands_unless_no_control_has_changed_as_the_leaders_did(last, cost):
    found = repeats({0: 0.12, 1: -0.02, 2: last} | dict.fromkeys((*LEADERS, 13), -2))
    assert found.cost_of_move(CHANGE, was_shown=True) == cost
