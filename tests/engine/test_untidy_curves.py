"""What the study learns of its runs: their length, their clock, and what a start says."""

import numpy as np
import pytest

import robusttune as rt
from robusttune.engine.curves.ends import Ends, tail_of
from tests.fixtures.rates import usually
from tests.fixtures.studies import PLANE, bowl, distance
from tests.fixtures.training import STEPS, losses, new_tuner, play, states, train

POOR = {"x": 0.95, "y": 0.05}


def run(tuner, trial, reports):
    for step, loss in reports:
        if not tuner.tell_step(trial, step, loss):
            return tuner.trial(trial)
    tuner.tell(trial, loss)
    return tuner.trial(trial)


def of_ten_runs(reports_of, **options):
    """The last is poor."""
    tuner = new_tuner(None, **options)
    points = np.random.default_rng(0).uniform([0.1, 0.4], [0.5, 0.8], (9, 2)).tolist()
    for params in *(dict(zip("xy", point, strict=True)) for point in points), POOR:
        trial = tuner.ask(params=params)
        last = run(tuner, trial, reports_of(trial))
    return last


@pytest.mark.parametrize("cap", [STEPS, 10_000, 10**12])
def test_a_cap_far_above_the_runs_changes_no_stop(cap):
    last = of_ten_runs(lambda trial: enumerate(losses(trial), 1), steps=cap)
    assert (last.state, len(last.reports)) == ("stopped", 2)


def test_global_steps_of_a_tuned_batch_size_compare_by_epoch():
    def reports_of(trial):
        batches = 1 if trial.params == POOR else 10 * 2 ** (trial.id % 5)
        return ((batches * epoch, loss) for epoch, loss in enumerate(losses(trial), 1))

    last = of_ten_runs(reports_of, steps=10**6)
    assert (last.state, len(last.reports)) == ("stopped", 2)


def test_runs_that_report_at_different_strides_compare_by_step():
    def reports_of(trial):
        stride = 1 if trial.params == POOR else 2 ** (trial.id % 2)
        return list(enumerate(losses(trial, 256), 1))[stride - 1 :: stride]

    last = of_ten_runs(reports_of, steps=256)
    assert (last.state, last.reports[-1][0]) == ("stopped", 256 / 32)


@usually
def test_a_flat_start_stops_few_runs_and_the_search_is_not_misled(seed):
    def curve(trial):
        learnt = 1 - np.exp(-np.maximum(np.arange(1, STEPS + 1) - 10, 0) / 4)
        jitter = 0.01 * np.random.default_rng(trial.seed).normal(size=STEPS)
        return 2 - (2 - bowl(trial)) * learnt + jitter

    tuner = train(new_tuner(20 * STEPS, seed=seed), curve)
    assert sum(len(t.reports) <= 10 and not t.is_retest for t in tuner.trials) <= 2
    assert "stopped" in states(tuner)
    assert distance(tuner.recommend().params) < 0.15


@usually
def test_a_budget_in_trials_stops_fewer_runs_and_spends_none_on_a_short_check(seed):
    def study(**budget):
        tuner = rt.Tuner(PLANE, "minimize", steps=STEPS, seed=seed, **budget)
        for _ in range(25):
            trial = tuner.ask()
            play(tuner, trial, losses(trial))
        return tuner

    in_trials, in_steps = study(n_trials=25), study(total_steps=10**6)
    assert in_steps.steps_spent < in_trials.steps_spent < 25 * STEPS
    assert {trial.state for trial in in_trials.trials if trial.is_retest} == {"complete"}
    assert "stopped" in {trial.state for trial in in_steps.trials if trial.is_retest}
    assert distance(in_trials.recommend().params) < 0.1


def tails(curves):
    return [tail_of(range(len(curve)), list(curve)) for curve in curves]


def test_a_collapse_is_believed_where_other_runs_move_as_far():
    collapse = tails([[500.0] * 9 + [80.0]])[0]
    rng = np.random.default_rng(0)
    unsteady = np.minimum(rng.normal(450, 150, (8, 10)), 500)
    assert Ends(tails(unsteady)).last(collapse) == 80
    assert Ends(tails(rng.normal(480, 2, (8, 10)))).last(collapse) == pytest.approx(500, abs=5)


def test_the_estimate_of_jittery_runs_is_of_their_last_reports():
    tuner, rng = new_tuner(None, steps=12), np.random.default_rng(0)
    for x in [0.1, 0.3, 0.5] * 30:
        curve = (x - 0.3) ** 2 + 0.02 * rng.normal(size=12)
        curve[-1] += 0.03 * (x == 0.3)
        tuner.add({"x": x, "y": 0.5}, curve[-1], reports=enumerate(curve, 1))
    best = tuner.recommend()
    assert best.params["x"] == 0.3
    assert best.score == pytest.approx(
        np.mean([tuner.trial(number).score for number in best.trial_ids]), abs=0.004
    )


def test_a_false_first_report_is_a_suspect_where_the_best_is_the_score():
    tuner = new_tuner(None, run_score="best")
    trial = tuner.ask()
    play(tuner, trial, [0.0, *losses(trial)[1:]])
    assert [(suspect.step, suspect.score) for suspect in tuner.suspects()] == [(1, 0)]


def test_a_false_report_among_equal_ones_is_not_the_best():
    tuner = new_tuner(None, steps=12, run_score="best")
    for number in range(8):
        curve = [0.9, 0.6, *[0.5] * 10]
        curve[4 + number] = 0.1
        assert play(tuner, tuner.ask(), curve).score == 0.5


def with_runs_of_the_best(ends, jitter):
    """Each run of x = 0.3 ends so far from its mean."""
    tuner, rng = new_tuner(None, steps=12), np.random.default_rng(0)
    for x, end in [(x, None) for x in np.linspace(0.5, 1, 16)] + [(0.3, end) for end in ends]:
        curve = (x - 0.3) ** 2 + jitter * rng.normal(size=12) + 0.5 ** np.arange(1, 13)
        curve[-1] = curve[-1] if end is None else end
        tuner.add({"x": x, "y": 0.5}, curve[-1], reports=enumerate(curve, 1))
    best = tuner.recommend()
    assert best.params["x"] == 0.3
    return best


def test_a_collapse_at_the_last_step_leaves_the_estimate():
    best = with_runs_of_the_best([None, None, None, 0.4], jitter=0.002)
    assert best.score == pytest.approx(0, abs=0.01)


@usually
def test_forecasts_far_above_a_tiny_loss_do_not_blur_it(seed):
    def loss(params, step=15):
        return 10 ** (3 - 11 * (1 - distance(params)) * step / 15)

    def objective(trial):
        rng = np.random.default_rng(trial.seed)
        for step in range(1, 16):
            yield loss(trial.params, step) * rng.lognormal(0, 0.1)

    best = rt.Tuner(PLANE, "minimize", steps=15, total_steps=400, seed=seed).optimize(objective)
    assert loss(best.params) < 2.5e-8
    assert best.interval[1] - best.interval[0] < 1e-7
