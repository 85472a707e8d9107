"""What `tell_step` takes and refuses, and what a run's reports add up to."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import robusttune as rt
from robusttune.storage import reports
from tests.fixtures.rates import usually
from tests.fixtures.studies import LINE, MIXED, PLANE, bowl, mixed_loss
from tests.fixtures.training import (
    STEPS,
    losses,
    new_tuner,
    overfitting,
    play,
    rehearsed,
    states,
    train,
)

MIDDLE = {"x": 0.5, "y": 0.5}


@pytest.mark.quick
def test_the_last_step_completes_a_run():
    tuner = new_tuner()
    trial = tuner.ask()
    assert [tuner.tell_step(trial, step, 1 / step) for step in (1, 2.5, 20, 32)] == [1, 1, 1, 0]
    done = tuner.trial(trial)
    assert (done.state, done.score, tuner.steps_spent) == ("complete", 1 / 32, 32)
    assert done.reports == ((1, 1), (2.5, 0.4), (20, 0.05), (32, 1 / 32))
    assert 0 <= done.ended - done.started < 60
    tuner.tell(trial, 1 / 32)
    assert tuner.n_finished == 1


@pytest.mark.quick
def test_a_repeated_report_counts_once_and_gets_the_same_answer():
    tuner = rehearsed(trials=20)
    before = tuner.trials
    for trial in before:
        answers = [tuner.tell_step(trial, *report) for report in trial.reports]
        assert answers == [True] * (len(answers) - 1) + [False]
    assert "stopped" in states(tuner)
    assert tuner.trials == before


@pytest.mark.parametrize(
    ("step", "score", "error", "message"),
    [
        (4, 0.6, ValueError, "already has 0.5 at step 4"),
        (4, math.nan, ValueError, "already has 0.5 at step 4"),
        (3, 0.5, ValueError, "goes back"),
        (33, 0.5, ValueError, "past the end"),
        (-1, 0.5, ValueError, "at least 0"),
        (math.nan, 0.5, ValueError, "finite"),
        ("5", 0.5, TypeError, "step must be a number"),
        (True, 0.5, TypeError, "step must be a number"),
        (5, "0.5", TypeError, "score must be a number"),
    ],
)
def test_a_bad_report_changes_nothing(step, score, error, message):
    tuner = new_tuner()
    trial = tuner.ask()
    tuner.tell_step(trial, 4, 0.5)
    with pytest.raises(error, match=message):
        tuner.tell_step(trial, step, score)
    assert (tuner.trial(trial).reports, states(tuner)) == (((4, 0.5),), ["running"])


@pytest.mark.parametrize("score", [math.nan, math.inf, None])
def test_a_report_that_is_no_number_fails_the_run(score):
    tuner = new_tuner()
    trial = tuner.ask()
    assert tuner.tell_step(trial, 1, 0.5)
    assert not tuner.tell_step(trial, 2, score)
    assert not tuner.tell_step(trial, 2, score)
    assert (states(tuner), tuner.steps_spent) == (["failed"], 2)
    assert "step 2" in tuner.trial(trial).error
    with pytest.raises(ValueError, match="is failed"):
        tuner.tell_step(trial, 3, 0.5)


def test_a_run_that_ends_by_itself_is_closed_with_tell():
    tuner = new_tuner()
    trial = play(tuner, tuner.ask(), [0.9, 0.6, 0.7])
    with pytest.raises(ValueError, match="no trial has run to its end"):
        tuner.recommend()
    tuner.tell(trial, 0.6)
    assert (tuner.recommend().trial_ids, tuner.trial(trial).score, tuner.steps_spent) == (
        (0,),
        0.6,
        3,
    )


def test_a_stopped_run_takes_no_score():
    tuner = rehearsed(trials=20)
    trial = tuner.trial(states(tuner).index("stopped"))
    assert trial.score is None
    with pytest.raises(ValueError, match="was stopped at step"):
        tuner.tell(trial, 0.0)


@pytest.mark.parametrize("how", ["tell_step", "tell", "add"])
@pytest.mark.parametrize("wild", [0.0, 5.0, -1e300])
def test_a_wild_last_report_is_stored_and_not_believed(how, wild):
    tuner = new_tuner(steps=STEPS + (how == "tell"))
    trial = tuner.ask(params=MIDDLE)
    *curve, last = losses(trial)
    if how == "add":
        trial = tuner.add(MIDDLE, wild, reports=enumerate([*curve, wild], 1))
    else:
        tuner.tell(play(tuner, trial, [*curve, wild]), wild)
    assert tuner.trial(trial).score == wild
    assert tuner.recommend().score == pytest.approx(last, abs=0.02)
    assert [(s.trial_id, s.step, s.score) for s in tuner.suspects()] == [(trial.id, STEPS, wild)]


def test_a_jump_that_every_run_makes_at_its_end_is_believed():
    def curve(trial):
        *early, last = losses(trial)
        return [*early, last - 0.2]

    tuner = rehearsed(curve, 50)
    best, complete = tuner.recommend(), [t for t in tuner.trials if t.state == "complete"]
    assert all(trial.score == trial.reports[-1][1] for trial in complete)
    assert tuner.suspects() == []
    assert best.score == pytest.approx(curve(tuner.trial(best.trial_ids[0]))[-1], abs=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": 0}, "at least 1"),
        ({"steps": 2.5}, "whole"),
        ({"total_steps": 100}, "needs steps"),
        ({"steps": 50, "total_steps": 10}, "at least 50"),
        ({"steps": 50, "guided": False}, "guided"),
        ({"warmup": 3}, "need steps"),
        ({"run_score": "best"}, "need steps"),
        ({"steps": 5, "warmup": 5}, "below steps=5"),
        ({"steps": 5, "warmup": -1}, "warmup must be at least 0"),
        ({"steps": 5, "run_score": "max"}, "'last' or 'best'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        rt.Tuner(LINE, "minimize", **options)


def test_reports_need_a_study_with_steps():
    tuner = rt.Tuner(LINE, "minimize")
    with pytest.raises(ValueError, match="steps="):
        tuner.tell_step(tuner.ask(), 1, 0.5)
    with pytest.raises(ValueError, match="steps="):
        tuner.add({"x": 0.5}, 0.5, reports=[(1, 0.5)])


@pytest.mark.parametrize(
    ("score", "options", "message"),
    [
        (0.5, {"reports": [(2, 0.5), (1, 0.5)]}, "goes back"),
        (0.5, {"reports": {33: 0.5}}, "past the end"),
        (0.5, {"reports": [(1, math.nan)]}, "finite"),
        (0.5, {"reports": [0.5, 0.4]}, "pairs"),
        (0.5, {"reports": [(1, 0.5)], "stopped": True}, "no score"),
        (None, {"stopped": True}, "has reports"),
    ],
)
def test_a_bad_curve_is_not_added(score, options, message):
    tuner = new_tuner()
    with pytest.raises((TypeError, ValueError), match=message):
        tuner.add(MIDDLE, score, **options)
    assert not tuner.trials


def test_the_limit_on_reports(monkeypatch):
    monkeypatch.setattr(reports, "MOST_REPORTS", 3)
    tuner = new_tuner()
    trial = play(tuner, tuner.ask(), [3, 2, 1])
    with pytest.raises(ValueError, match="limit of 3 reports"):
        tuner.tell_step(trial, 4, 0.5)


def test_reading_the_answer_or_pickling_changes_no_trial():
    def curve(trial):
        return np.array(losses(trial)) - 0.5 * (trial.id % 9 == 4)

    plain, watched = train(new_tuner(300), curve), new_tuner(300)
    while watched.n_finished < plain.n_finished:
        trial = watched.ask()
        play(watched, trial, curve(trial))
        watched.recommend(), watched.suspects()
        if trial.id % 7 == 0:
            watched = pickle.loads(pickle.dumps(watched))
    assert watched.trials == plain.trials
    assert watched.recommend() == plain.recommend()


def test_a_retracted_run_leaves_the_answer_and_the_budget():
    tuner = train(new_tuner(300))
    best, spent = tuner.recommend(), tuner.steps_spent
    for number in best.trial_ids:
        tuner.retract(number)
    assert tuner.steps_spent == spent - STEPS * best.n_scores
    assert tuner.recommend().params != best.params


@pytest.mark.parametrize(
    ("reported", "spent"),
    [
        (range(32), 32),
        (range(33), 32),
        (range(0, 33, 8), 32),
        ([0, 10, 20, 30, 31], 32),
        ([0, 24], 25),
    ],
)
def test_every_run_that_counts_from_0_is_complete(reported, spent):
    tuner = new_tuner(None)
    for _ in range(3):
        trial = tuner.ask()
        answers = [tuner.tell_step(trial, step, 1 / (1 + step)) for step in reported]
        assert answers == [step < STEPS for step in reported]
        assert tuner.trial(trial).score == 1 / (1 + reported[-1])
    assert (states(tuner), tuner.n_finished, tuner.steps_spent) == (["complete"] * 3, 3, 3 * spent)


@pytest.mark.parametrize(
    ("ending", "state", "score"),
    [
        (lambda tuner, trial: tuner.tell(trial, 0.3), "complete", 0.3),
        (lambda tuner, trial: tuner.tell(trial, None), "failed", None),
        (lambda tuner, trial: tuner.tell_step(trial, 4, 0.3), "complete", 0.3),
        (lambda tuner, trial: tuner.tell_step(trial, 4, math.nan), "failed", None),
    ],
)
def test_the_ending_of_a_run_from_0_is_replaced_once(ending, state, score):
    tuner = new_tuner(None, steps=4)
    trial = play(tuner, tuner.ask(), [0.7, 0.6, 0.5, 0.4], first_step=0)
    assert (trial.state, tuner.recommend().score) == ("complete", pytest.approx(0.4))
    for _ in range(2):
        ending(tuner, trial)
    assert (states(tuner), tuner.trial(trial).score, tuner.n_finished) == ([state], score, 1)
    assert [best.score for best in tuner.front()] == pytest.approx([score] if score else [])
    with pytest.raises(ValueError, match="already has"):
        tuner.tell(trial, 0.1)


@pytest.mark.parametrize("last_step", [STEPS - 1, STEPS])
def test_reading_or_pickling_between_two_endings_changes_no_trial(last_step):
    def studied(watch):
        tuner = new_tuner()
        for _ in range(8):
            group = [tuner.ask() for _ in range(3)]
            group = [play(tuner, trial, losses(trial), first_step=0) for trial in group]
            tuner = watch(tuner)
            for trial in (trial for trial in group if trial.state == "complete"):
                if last_step == STEPS:
                    tuner.tell_step(trial, STEPS, bowl(trial))
                else:
                    tuner.tell(trial, bowl(trial))
            for trial in tuner.running:
                tuner.tell_step(trial, STEPS, bowl(trial))
        return tuner

    plain = studied(lambda tuner: tuner)
    assert all(t.score == bowl(t) for t in plain.trials if t.state != "stopped")
    for watch in (lambda t: (t.front(), t)[1]), lambda t: pickle.loads(pickle.dumps(t)):
        watched = studied(watch)
        assert (watched.trials, watched.recommend()) == (plain.trials, plain.recommend())


def test_within_the_warm_up_no_run_is_stopped_or_fails():
    def curve(trial):
        return [math.nan, math.inf, None, *losses(trial)[3:]]

    tuner = train(new_tuner(400, warmup=8), curve)
    assert set(states(tuner)) == {"complete", "stopped"}
    assert all(t.reports[0][0] == 4 and t.reports[-1][0] > 8 for t in tuner.trials)
    trial = tuner.ask()
    for _ in range(2):  # each may be repeated
        assert [tuner.tell_step(trial, step, math.nan) for step in (7, 8, 9)] == [1, 1, 0]
    assert tuner.trial(trial).state == "failed"
    assert tuner.add(MIDDLE, 0.5, reports={8: math.nan, 9: 0.5}).reports == ((9, 0.5),)


def test_a_run_that_starts_with_nan_is_told_of_the_warm_up():
    tuner = new_tuner()
    assert "warmup" in play(tuner, tuner.ask(), [math.nan]).error


@pytest.mark.parametrize("steps", [STEPS, 1000])
@pytest.mark.parametrize("told", [min, lambda curve: curve[-1]])
@pytest.mark.parametrize("false_at", [None, 0, 9, -1])
def test_the_best_report_is_the_score_but_not_a_false_one(false_at, told, steps):
    tuner = new_tuner(None, steps=steps, run_score="best")
    trial = tuner.ask(params=MIDDLE)
    curve = overfitting(trial)
    best = min(curve)
    if false_at is not None:
        curve[false_at] = -1.0
    play(tuner, trial, curve)
    for _ in range(2):
        tuner.tell(trial, told(curve))
    assert (tuner.trial(trial).score, tuner.recommend().score) == (best, pytest.approx(best))
    with pytest.raises(ValueError, match="already has"):
        tuner.tell(trial, 0.123)


@pytest.mark.parametrize("false_at", [0, 9, -1])
def test_an_added_run_has_its_best_believed_report_too(false_at):
    tuner = new_tuner(None, run_score="best")
    curve = overfitting(tuner.ask(params=MIDDLE))
    best, curve[false_at] = min(curve), -1.0
    added = [
        tuner.add(MIDDLE, told, reports=enumerate(curve, 1)) for told in (-1, curve[-1], 0.123)
    ]
    assert [trial.score for trial in added] == [best, best, 0.123]


def test_a_loop_may_tell_the_best_report_of_a_stopped_run():
    tuner = train(new_tuner(300, run_score="best"), overfitting)
    before = tuner.trials
    for trial in before:
        tuner.tell(trial, trial.reports[0][1])
        tuner.tell(trial, min(loss for _, loss in trial.reports))
    assert "stopped" in states(tuner)
    assert tuner.trials == before


@pytest.mark.parametrize("steps", [STEPS, 1000])
@pytest.mark.parametrize("curve_of", [overfitting, lambda trial: np.linspace(1, 0.5, STEPS)])
def test_the_best_report_brings_its_other_measures(curve_of, steps):
    tuner = new_tuner(None, steps=steps, run_score="best", limits={"size": (None, 99)})
    trial = tuner.ask(params=MIDDLE)
    curve = [{"score": loss, "size": n} for n, loss in enumerate(curve_of(trial))]
    best = min(curve, key=lambda report: report["score"])
    curve[9]["score"] = -1.0
    tuner.tell(play(tuner, trial, curve), curve[9])
    assert (tuner.trial(trial).score, tuner.trial(trial).scores) == (best["score"], best)


@usually
def test_a_group_that_advances_in_turns_is_thinned_before_any_run_ends(seed):
    tuner = new_tuner(None, seed=seed)
    group = [tuner.ask() for _ in range(16)]
    for step in range(1, STEPS):
        for trial in tuner.running:
            tuner.tell_step(trial, step, bowl(trial) + 1 / step)
    assert set(states(tuner)) == {"running", "stopped"}
    assert min(map(bowl, tuner.running)) == min(map(bowl, group))


def test_in_a_group_a_run_that_is_past_the_best_peak_is_not_stopped():
    tuner = new_tuner(None, steps=64, run_score="best")
    group = [tuner.ask() for _ in range(8)]
    for step in range(1, 65):
        for trial in tuner.running:
            loss = 0.3 + 0.01 * trial.id + 1 / step
            if not trial.id:
                loss = max(0.8 - 0.2 * step, min(0.2 * step - 0.8, 0.9))
            tuner.tell_step(trial, step, loss)
    assert tuner.trial(group[0]).state == "complete"


def test_reports_against_the_direction_get_one_warning_and_stop_nothing():
    tuner = rt.Tuner(PLANE, "maximize", seed=0, steps=STEPS, total_steps=10 * STEPS)
    with pytest.warns(UserWarning, match="reports get worse") as caught:
        train(tuner)
    assert [warning.filename for warning in caught] == [play.__code__.co_filename]
    assert set(states(tuner)) == {"complete"}
    assert "against_direction" in [caveat.kind for caveat in tuner.front()[0].caveats]


SCORES = st.floats(allow_nan=True) | st.sampled_from([0.0, 1.0, 0.5])
GOALS = [
    {"direction": "maximize"},
    {"direction": "maximize", "limits": {"cost": (None, 1)}},
    {"direction": {"score": "maximize", "cost": "minimize"}},
]
CALLS = st.tuples(st.integers(0, 9), st.integers(0, 3), st.integers(1, 9), SCORES)


@pytest.mark.slow
@pytest.mark.parametrize("goals", GOALS)
@settings(max_examples=5)
@given(st.sampled_from([1, 2, 3, 8, 20]), st.booleans(), st.lists(CALLS, min_size=60, max_size=150))
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_calls_leave_a_pick_that_ran_to_its_end(goals, steps, retests, calls):
    tuner = rt.Tuner(MIXED, seed=0, steps=steps, retests=retests, **goals)
    slots = {}

    def result(score):
        return {"score": score, "cost": abs(score) % 3}

    for kind, slot, stride, score in calls:
        trial = slots[slot] = tuner.trial(slots.get(slot) or tuner.ask(f"w{slot}"))
        step = min(steps, stride + (trial.reports[-1][0] if trial.reports else 0))
        if kind == 0:
            tuner.tell(trial, result(score))
        elif kind == 1:
            tuner.retract(trial.id // 2)
        elif kind == 2:
            tuner.add(trial.params, None, reports=[(min(stride, steps), result(0.5))], stopped=True)
        else:
            tuner.tell_step(trial, step, result(score if kind < 6 else mixed_loss(trial)))
        slots = {slot: t for slot, t in slots.items() if tuner.trial(t).state == "running"}
    assert all(0.5 < suspect.probability <= 1 for suspect in tuner.suspects())
    assert all(0 <= worker.trust <= 1 for worker in tuner.workers().values())
    try:
        members = tuner.front()
    except rt.InfeasibleError as error:
        members = [error.nearest]
    assert bool(members) == ("complete" in states(tuner))
    assert all(tuner.trial(n).state == "complete" for member in members for n in member.trial_ids)
