"""Budgets in cost and in time, and batches."""

import pickle

import numpy as np
import optuna
import pytest

import robusttune as rt
import robusttune_optuna as ro
from tests.fixtures.histories import scattered
from tests.fixtures.marks import slow
from tests.fixtures.rates import usually
from tests.fixtures.studies import PLANE, bowl, distance, noise, run

SPACE = PLANE | {"size": rt.Float(1, 100, log=True)}  # It costs much, and gains a little.


def loss(trial):
    return bowl(trial) + 0.02 / trial.params["size"]


def priced(trial):
    return {"score": loss(trial), "cost": trial.params["size"] * np.exp(0.05 * noise(trial))}


def check_spending(sizes, total, best):
    assert 0.8 * total < sum(sizes) < 1.03 * total
    assert np.median(sizes[3:9]) < 5  # The mean size is 21.
    assert best.n_scores > 1
    assert distance(best.params) < 0.12


@usually
def test_a_total_cost_buys_cheap_runs_first_and_a_confirmed_pick(seed):
    tuner = rt.Tuner(SPACE, "minimize", total_cost=400, seed=seed)
    best = tuner.optimize(priced)
    costs = [trial.cost for trial in tuner.trials]
    assert tuner.cost_spent == pytest.approx(sum(costs))
    assert best.confirmed
    check_spending(costs, 400, best)


@usually
def test_under_a_timeout_durations_are_the_costs(seed, clock):
    def objective(trial):
        clock.now += trial.params["size"]
        return loss(trial)

    tuner = rt.Tuner(SPACE, "minimize", seed=seed)
    best = tuner.optimize(objective, timeout=400)
    check_spending([trial.params["size"] for trial in tuner.trials], 400, best)


def test_a_total_cost_is_in_seconds_until_a_cost_is_told(clock):
    tuner = rt.Tuner(SPACE, "minimize", total_cost=400)
    for seconds, cost, spent in (5, None, 5), (7, None, 12), (9, 2, 6):
        trial = tuner.ask()
        clock.now += seconds
        tuner.tell(trial, 0.5, cost=cost)
        assert tuner.cost_spent == pytest.approx(spent)


@pytest.mark.parametrize("budget", ["timeout", *slow("total_cost")])
@usually
def test_the_sampler_goes_by_costs_too(budget, seed, clock):
    def objective(trial):
        params = {
            name: trial.suggest_float(name, p.low, p.high, log=p.log) for name, p in SPACE.items()
        }
        if budget == "timeout":
            clock.now += params["size"]
        trial.set_user_attr("cost", params["size"])
        return loss(rt.Trial(0, params, 1000 * seed + trial.number, False))

    options = {"total_cost": 400} if budget == "total_cost" else {}
    study = optuna.create_study(sampler=ro.RobustLipschitzSampler(seed, **options))
    study.optimize(objective, timeout=400 if budget == "timeout" else None)
    check_spending([trial.params["size"] for trial in study.trials], 400, ro.recommend(study))


@usually
def test_a_budget_of_a_few_runs_is_spent_on_the_search(seed):
    tuner = rt.Tuner(PLANE, "minimize", total_cost=6.5, seed=seed)
    tuner.optimize(lambda trial: {"score": bowl(trial), "cost": 1})
    assert tuner.n_finished == 6
    assert sum(trial.is_retest for trial in tuner.trials) <= 1


def test_a_timeout_that_is_far_off_changes_no_trial():
    tuners = [rt.Tuner(SPACE, "minimize", seed=0) for _ in range(2)]
    for tuner, timeout in zip(tuners, (None, 1e6), strict=True):
        tuner.optimize(loss, n_trials=12, timeout=timeout)
    assert tuners[0].trials == tuners[1].trials


@pytest.mark.parametrize("absurd", [None, float("nan"), 0, 1e-12, 900, 1e300])
def test_an_absurd_cost_does_not_steer(absurd):
    tuner = rt.Tuner(SPACE, "minimize", total_cost=5000, seed=0)
    for number, params in enumerate(scattered(SPACE, 30)):
        params |= {"size": 3.0} if number == 14 else {}
        tuner.add(params, 0.5, cost=absurd if number == 14 else params["size"])
    account, history = tuner._current().budget.account, tuner._study.history
    sizes = [trial.params["size"] for trial in tuner.trials]
    assert account.expected(np.array(history.points)) == pytest.approx(sizes, rel=0.5)
    assert account.left > 3000


def test_costs_and_errors_are_stored_and_a_reopened_study_goes_on_alike(tmp_path):
    def go_on(tuner, trials):
        for _ in range(trials):
            trial = tuner.ask()
            tuner.tell(trial, loss(trial), cost=trial.params["size"], stderr=0.005)
        return tuner

    options = {"direction": "minimize", "total_cost": 500, "seed": 0}
    whole = go_on(rt.Tuner(SPACE, **options), 14)
    first = go_on(rt.Tuner(SPACE, storage=tmp_path / "s.db", **options), 7)
    copy = pickle.loads(pickle.dumps(go_on(rt.Tuner(SPACE, **options), 7)))
    assert list(first.to_dataframe()["stderr"]) == [0.005] * 7
    assert go_on(rt.load(tmp_path / "s.db"), 7).trials == whole.trials == go_on(copy, 7).trials


def test_a_cost_may_follow_the_report_that_ended_a_run():
    tuner = rt.Tuner(PLANE, "minimize", steps=1, total_cost=10)
    trial = tuner.ask()
    tuner.tell_step(trial, 1, 0.5)
    for _ in range(2):
        tuner.tell(trial, 0.5, cost=3, stderr=0.1)
    assert (tuner.cost_spent, tuner.trial(0).stderr) == (3, 0.1)
    with pytest.raises(ValueError, match="already has the cost 3"):
        tuner.tell(trial, 0.5, cost=4)
    tuner.retract(trial)
    assert tuner.cost_spent == 0


def test_an_error_for_a_retracted_score_leaves_the_study_whole(tmp_path):
    tuner = rt.Tuner(PLANE, "minimize", storage=tmp_path / "s.db")
    trial = tuner.add({"x": 0.1, "y": 0.1}, 0.5)
    tuner.retract(trial)
    tuner.tell(trial, 0.5, stderr=0.1)
    assert rt.load(tmp_path / "s.db").trial(0).state == "retracted"


@pytest.mark.parametrize(
    "told",
    [{"cost": -1}, {"cost": np.inf}, {"stderr": -0.1}, {"stderr": np.nan}, {"stderr": np.inf}],
)
def test_a_bad_amount_is_refused_and_the_trial_stays_open(told):
    tuner = rt.Tuner(PLANE, "minimize", total_cost=10)
    with pytest.raises(ValueError, match=f"{next(iter(told))} must be"):
        tuner.tell(tuner.ask(), 0.5, **told)
    assert tuner.trial(0).state == "running"


@usually
def test_the_last_batch_confirms_the_pick(seed):
    tuner = rt.Tuner(PLANE, "minimize", n_trials=32, seed=seed)
    for _ in range(4):
        for trial in [tuner.ask() for _ in range(8)]:
            tuner.tell(trial, bowl(trial))
    assert tuner.front()[0].confirmed


def test_a_cost_changes_nothing_in_a_study_without_such_a_budget():
    plain, told = (rt.Tuner(SPACE, "minimize", seed=0) for _ in range(2))
    for _ in range(10):
        trial = told.ask()
        told.tell(trial, loss(trial), cost=trial.params["size"])
    assert [t.params for t in run(plain, loss, 10).trials] == [t.params for t in told.trials]
