"""The modes combine, and what has no bearing on a study changes nothing."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import robusttune as rt
from tests.fixtures.histories import extend, plan, recorded
from tests.fixtures.marks import slow
from tests.fixtures.rates import usually
from tests.fixtures.studies import LINE, PLANE, bowl, noise
from tests.fixtures.tradeoffs import BOTH, SMALL, learning, shortfall
from tests.fixtures.training import new_tuner, states, train

LOSS = {"loss": "minimize"}
MIDDLE = {"x": 0.5, "y": 0.5}


@pytest.mark.quick
@pytest.mark.parametrize("trials", [12, 60, *slow(260)])
def test_a_limit_that_no_trial_comes_near_changes_no_answer(trials):
    def objective(trial):
        return {"loss": -0.5 if trial.id % 19 == 7 else bowl(trial), "size": 1 + trial.params["x"]}

    free, limited = (
        extend(rt.Tuner(PLANE, LOSS, seed=0, limits=limits), objective, plan(trials)).recommend()
        for limits in (None, {"size": (None, 1000)})
    )
    assert replace(limited, scores=free.scores, intervals=free.intervals) == free


@usually
def test_stopping_saves_steps_for_a_front(seed):
    tuner = rt.Tuner(PLANE, BOTH, steps=16, total_steps=640, seed=seed)
    front = tuner.optimize(learning)
    assert shortfall(front) < 0.05
    assert len(tuner.trials) > 1.5 * 640 / 16
    assert {tuner.trial(n).state for member in front for n in member.trial_ids} == {"complete"}


@usually
def test_a_run_that_breaks_a_limit_is_stopped_however_good_its_loss(seed):
    tuner = rt.Tuner(PLANE, LOSS, limits=SMALL, steps=16, total_steps=400, seed=seed)
    assert 0.3 < tuner.optimize(learning).params["x"] <= 0.4
    trial = tuner.ask(params={"x": 0.9, "y": 0.5})
    assert not all(tuner.tell_step(trial, *report) for report in enumerate(learning(trial), 1))
    assert tuner.trial(trial).state == "stopped"


@pytest.mark.quick
def test_reports_by_name_are_stored_whole_and_the_study_reopens_as_it_was(tmp_path):
    tuner = rt.Tuner(PLANE, BOTH, steps=16, n_trials=25, seed=0, storage=tmp_path / "s.db")
    tuner.optimize(lambda trial: (now | {"heat": 7} for now in learning(trial)))
    stopped = tuner.trial(states(tuner).index("stopped"))
    told = list(enumerate(learning(stopped), 1))[: len(stopped.reports)]
    for name in BOTH:
        assert stopped.curves[name] == tuple((step, now[name]) for step, now in told)
    assert (stopped.reports, stopped.curves["heat"][0]) == (stopped.curves["loss"], (1, 7))
    for again in rt.load(tmp_path / "s.db"), pickle.loads(pickle.dumps(tuner)):
        assert (again.trials, again.front()) == (tuner.trials, tuner.front())


def test_reading_the_answer_changes_no_trial_of_a_front_with_steps():
    plain, watched = (rt.Tuner(PLANE, BOTH, steps=16, n_trials=30, seed=0) for _ in "12")
    plain.optimize(learning)
    for _ in range(6):
        watched.optimize(learning, n_trials=5)
        watched.suspects()
        watched = pickle.loads(pickle.dumps(watched))
    assert watched.trials == plain.trials


@pytest.mark.parametrize(
    ("step", "report", "message"),
    [
        (2, {"loss": 0.4}, "lacks 'size'"),
        (2, 0.4, "give a dict"),
        (1, {"loss": 0.5, "size": 0.2}, "already has"),
    ],
)
def test_a_report_needs_every_measure_and_cannot_change(step, report, message):
    tuner = rt.Tuner(PLANE, BOTH, steps=16)
    trial = tuner.ask()
    assert tuner.tell_step(trial, 1, {"loss": 0.5, "size": 0.1})
    with pytest.raises(ValueError, match=message):
        tuner.tell_step(trial, step, report)
    assert tuner.trial(trial).curves == {"loss": ((1, 0.5),), "size": ((1, 0.1),)}
    assert not tuner.tell_step(trial, 2, {"loss": 0.4, "size": np.nan})
    assert states(tuner) == ["failed"]


def test_a_curve_by_name_is_added():
    tuner, reports = rt.Tuner(PLANE, BOTH, steps=16), {1: {"loss": 2, "size": 3}}
    added = tuner.add(MIDDLE, None, reports=reports, stopped=True)
    assert (added.reports, added.curves["size"]) == (((1, 2),), ((1, 3),))
    for bad, message in ({1: 2}, "give a dict"), ({1: {"loss": 2, "size": None}}, "finite"):
        with pytest.raises(ValueError, match=message):
            tuner.add(MIDDLE, None, reports=bad, stopped=True)
    assert len(tuner.trials) == 1


def test_a_stored_study_with_steps_takes_a_limit_only_if_its_reports_measured_it(tmp_path):
    options = {"steps": 16, "seed": 0, "storage": tmp_path / "s.db"}
    rt.Tuner(PLANE, LOSS, name="both", **options).optimize(learning, n_trials=25)
    limited = rt.Tuner(PLANE, LOSS, name="both", limits=SMALL, **options)
    assert limited.optimize(learning, n_trials=20).params["x"] <= 0.4
    tuner = rt.Tuner(PLANE, LOSS, name="loss", **options)
    tuner.add(MIDDLE, {"loss": 1, "size": 0}, reports={1: 2})
    with pytest.raises(ValueError, match="trial 0 did not measure at each step"):
        rt.Tuner(PLANE, LOSS, name="loss", limits=SMALL, **options)


@usually
def test_the_tolerance_decides_with_steps_too(seed):
    def full_runs_of_leaders(budget):
        tuner = train(new_tuner(600, seed=seed, algorithm="zooming", corruption_budget=budget))
        return sum(trial.is_retest and trial.state == "complete" for trial in tuner.trials)

    assert full_runs_of_leaders(3) > full_runs_of_leaders(0) + 1


@pytest.mark.parametrize("algorithm", ["bob", *slow("exp3p", "corral")])
@usually
def test_a_master_works_with_steps_too(algorithm, seed):
    other = train(new_tuner(400, seed=seed, algorithm=algorithm))
    assert other.recommend().score < 0.28


def test_warnings_and_suspects_have_their_kind():
    tuner = recorded(lambda trial: trial.params["x"] + 0.005 * noise(trial), 40, space=LINE)
    extend(tuner, lambda trial: 0.005 * noise(trial), [{"x": 0.0}] * 3)
    good, poor = (tuner.add(tuner.trial(n).params, score) for n, score in ((5, -5), (6, 9)))
    assert {s.trial_id: s.kind for s in tuner.suspects()} == {
        good.id: "too_good",
        poor.id: "too_poor",
    }
    (best,) = tuner.front()
    assert best.caveats == (rt.Caveat("lower_bound", *best.warnings, "x"),)
    renamed = best.renamed({"x": "rate"})
    assert (list(renamed.params), renamed.caveats[0].parameter) == (["rate"], "rate")
    assert renamed.warnings == (best.warnings[0].replace("'x'", "'rate'"),)
