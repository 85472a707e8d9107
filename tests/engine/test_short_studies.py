"""The study of 20 to 50 trials, with no budget given."""

import numpy as np
import pytest

import robusttune as rt
from tests.fixtures.histories import extend, recorded, scattered
from tests.fixtures.rates import usually
from tests.fixtures.studies import PLANE, bowl, minimise, noise, run

CUBE = {name: rt.Float(0, 1) for name in "abcd"}


def points(tuner):
    return np.array([list(trial.params.values()) for trial in tuner.trials])


def test_the_first_trial_is_the_centre_on_each_scale():
    space = {"x": rt.Float(2, 4), "lr": rt.Float(1e-4, 1, log=True), "n": rt.Int(1, 9)}
    first = rt.Tuner(space, "minimize").ask().params
    assert first == {"x": 3, "lr": pytest.approx(0.01), "n": 5}


@pytest.mark.parametrize("n_trials", [None, 20, 1000])
def test_scores_count_from_the_sixth_trial_at_any_budget(n_trials):
    up, down = (
        points(minimise(PLANE, lambda t, sign=sign: sign * bowl(t), 8, n_trials=n_trials))
        for sign in (1, -1)
    )
    assert (up[:5] == down[:5]).all()
    assert (up[5:] != down[5:]).any()


@pytest.mark.quick
@pytest.mark.parametrize("where", ["inside", "on the bounds"])
@usually
def test_twenty_trials_beat_a_hundred_random_ones(where, seed):
    rng = np.random.default_rng(seed)
    optimum = rng.uniform(0.2, 0.8, 4) if where == "inside" else rng.integers(2, size=4)

    def loss(point):
        return np.square(np.subtract(point, optimum)).sum(axis=-1)

    def objective(trial):
        return loss(list(trial.params.values())) + 0.002 * noise(trial)

    pick = minimise(CUBE, objective, 20, seed, n_trials=None).recommend().params
    assert loss(list(pick.values())) < np.quantile(loss(rng.random((10_000, 4))), 0.01)


@pytest.mark.parametrize("n_trials", [None, 64])
def test_while_every_trial_fails_the_box_is_covered_evenly(n_trials):
    tuner = minimise(PLANE, lambda trial: None, 64, n_trials=n_trials)
    assert not any(trial.is_retest for trial in tuner.trials)
    counts = np.histogram2d(*points(tuner).T, bins=4, range=[(0, 1)] * 2)[0]
    assert counts.min() >= 3


def test_while_all_scores_are_equal_no_trial_goes_to_a_bound():
    tried = points(minimise(CUBE, lambda trial: 0.5, 30, n_trials=None))
    assert 0 < tried.min() < tried.max() < 1


@usually
def test_while_scores_are_only_noise_the_inside_is_still_searched(seed):
    tuner = minimise(CUBE, noise, 90, seed, n_trials=None)
    new = points(tuner)[50:][[not trial.is_retest for trial in tuner.trials[50:]]]
    assert np.mean((np.abs(new - 0.5) < 0.49).all(axis=1)) > 0.35


@usually
def test_a_lone_success_among_failures_is_followed(seed):
    def objective(trial):
        return bowl(trial) if max(abs(x - 0.8) for x in trial.params.values()) < 0.12 else None

    tuner = minimise(PLANE, objective, 60, seed, n_trials=None)
    assert sum(trial.state == "complete" and not trial.is_retest for trial in tuner.trials) > 6


def test_a_configuration_whose_only_score_is_suspect_is_not_the_pick():
    tuner = recorded(bowl, 20)
    false = tuner.add({"x": 0.3, "y": 0.6}, -9.0)
    assert tuner.suspects()[0].trial_id == false.id
    assert tuner.recommend().params != false.params


def test_an_untested_neighbour_does_not_take_the_pick_by_a_hair():
    tuner = recorded(bowl, 40)
    before = tuner.recommend()
    tuner.add({"x": 0.305, "y": 0.6}, before.score - 0.002)
    assert (tuner.recommend().params, tuner.recommend().confirmed) == (before.params, True)


@usually
def test_a_quiet_study_spends_little_on_retests_and_none_on_a_poor_configuration(seed):
    def quiet(trial):
        return sum((x - 0.3) ** 2 for x in trial.params.values()) + 0.001 * noise(trial)

    trials = run(rt.Tuner(CUBE, "minimize", seed=seed), quiet, 40).trials
    retests = [trial for trial in trials if trial.is_retest]
    assert len(retests) <= 6
    for retest in retests:
        assert retest.score < np.median([trial.score for trial in trials[: retest.id]])


@usually
def test_a_configuration_that_has_repeated_to_the_digit_is_not_run_again(seed):
    tuner = minimise(
        CUBE, lambda trial: sum((x - 0.3) ** 2 for x in trial.params.values()), 60, seed
    )
    assert np.unique(points(tuner), axis=0, return_counts=True)[1].max() == 2


@usually
def test_a_flat_branch_does_not_starve_a_better_one(seed):
    def on(model):
        return rt.Float(0, 1, when={"model": [model]})

    def objective(trial):
        u, v = trial.params.get("u"), trial.params.get("v")
        loss = 1 if u is None else 0.5 + 10 * ((u - 0.2) ** 2 + (v - 0.7) ** 2)
        return loss + 0.01 * noise(trial)

    space = {"model": rt.Categorical(["flat", "rich"]), "w": on("flat")}
    tuner = minimise(space | {"u": on("rich"), "v": on("rich")}, objective, 50, seed)
    assert tuner.recommend().params["model"] == "rich"


@usually
def test_a_penalty_for_invalid_settings_leaves_the_interval_on_the_scale_of_the_loss(seed):
    def objective(trial):
        return 1000.0 if sum(trial.params.values()) > 1 else bowl(trial)

    tuner = minimise(PLANE, objective, 40, seed)
    (best,) = tuner.front()
    assert 0.22 < best.interval[0] < best.interval[1] < 0.6
    assert tuner.suspects() == []


def test_scores_that_are_all_equal_are_never_confirmed():
    tuner = recorded(lambda trial: 0.0, 40)
    (best,) = tuner.front()
    assert (best.confirmed, best.caveats[0].kind) == (False, "all_equal")


def test_with_declared_determinism_the_best_score_wins_however_odd():
    tuner = recorded(lambda trial: 0.25 + (trial.params["x"] - 0.3) ** 2, 20, deterministic=True)
    needle = tuner.add({"x": 0.9, "y": 0.1}, 0.0)
    (best,) = tuner.front()
    assert (best.params, best.interval, tuner.suspects()) == (needle.params, (0, 0), [])


def test_a_budget_changes_no_trial_until_near_its_end():
    planned, open_ended = (minimise(PLANE, bowl, 20, n_trials=budget) for budget in (30, None))
    assert planned.trials == open_ended.trials


@usually
def test_where_most_of_the_box_is_flat_the_search_leaves_the_corners(seed):
    space = {name: rt.Float(0, 1) for name in "abcdef"}
    tuner = minimise(space, lambda trial: 0.9 + 0.01 * noise(trial), 40, seed=seed)
    is_new = [not trial.is_retest for trial in tuner.trials]
    later = points(tuner)[is_new][10:]
    assert np.mean(np.abs(later - 0.5) > 0.49) < 0.35


@usually
def test_a_spare_trial_at_the_end_goes_to_a_doubted_score_that_would_win(seed):
    tuner = rt.Tuner(PLANE, "minimize", n_trials=35, seed=seed)
    extend(tuner, bowl, scattered(PLANE, 30, seed))
    needle = max(tuner.trials, key=lambda trial: trial.score).params | {"x": 0.99}
    tuner.add(needle, 0.0)
    assert tuner.recommend().params != needle or not tuner.recommend().confirmed
    best = tuner.optimize(lambda t: 0.001 * noise(t) if t.params == needle else bowl(t))
    assert best.params == needle
