"""Noise that is uneven, has two modes or comes from a fixed seed; and the gain over a baseline."""

import pickle
import zlib

import numpy as np
import pytest

import robusttune as rt
from tests.fixtures.histories import recorded
from tests.fixtures.rates import usually
from tests.fixtures.studies import PLANE, bowl, distance, minimise, noise

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CHOICES = {"c": rt.Categorical(list("abcdef"))}
POOR = {"x": 0.9, "y": 0.1}


def kinds(best):
    return {caveat.kind for caveat in best.caveats}


def loss(params):
    return distance(params) ** 2


def luck(params):
    return np.random.default_rng(zlib.crc32(repr(sorted(params.items())).encode())).normal()


def with_fixed_seed(trial):
    return loss(trial.params) + 0.03 * luck(trial.params)


@usually
def test_a_configuration_that_scatters_throughout_is_not_accused(seed):
    rng, tuner = np.random.default_rng(seed), rt.Tuner(CHOICES, "maximize")
    for _ in range(6):
        for place, choice in enumerate("abcdef"):
            sd = 0.01 * 2**place
            tuner.add({"c": choice}, 1 + 0.1 * place + sd * rng.normal())
    assert tuner.suspects() == []


@usually
def test_runs_that_fail_to_learn_count_in_the_mean(seed):
    """Most runs never leave the floor. `a` is the best when it learns, and `b` on average."""
    rng, tuner = np.random.default_rng(seed), rt.Tuner(CHOICES, "maximize")
    for turn in range(10):
        learnt = {"a": (turn % 5 < 2) * 1.0, "b": 0.6, "c": (turn == 3) * 0.5}
        for choice in "abcdef":
            tuner.add({"c": choice}, learnt.get(choice, 0) * (1 + 0.1 * rng.normal()))
    best = tuner.recommend()
    assert (best.params, tuner.suspects()) == ({"c": "b"}, [])
    assert best.interval[0] < 0.6 < best.interval[1]


def test_the_interval_covers_falls_that_may_be_crashes_or_failures_to_learn():
    def falling(trial):
        return 1.0 if trial.id % 20 == 2 else loss(trial.params) + 0.003 * noise(trial)

    tuner = recorded(falling, 100)
    best = tuner.recommend()
    mean = np.mean([tuner.trial(number).score for number in best.trial_ids])
    assert best.score < 0.02 < mean <= best.interval[1]


def test_a_machine_that_repeats_itself_shows_no_exact_objective():
    rng, tuner = np.random.default_rng(0), rt.Tuner(CHOICES, "maximize")
    for place, choice in enumerate("abcdef"):
        by_machine = 0.1 * place + 0.03 * rng.normal(size=3)
        for machine in 0, 1, 2, 2, 2, 2:
            tuner.add({"c": choice}, by_machine[machine], f"m{machine}")
    low, high = tuner.recommend().interval
    assert (tuner.suspects(), high - low > 0.02) == ([], True)


@pytest.mark.quick
@usually
def test_a_fixed_seed_is_recognised_and_the_estimate_is_for_a_fresh_one(seed):
    tuner = minimise(PLANE, with_fixed_seed, 40, seed=seed)
    best = tuner.recommend()
    (caveat,) = (caveat for caveat in best.caveats if caveat.kind == "fixed_seed")
    assert "trial.seed" in caveat.text
    luckiest = min(trial.score for trial in tuner.trials)
    assert luckiest < best.score < best.interval[1] > luckiest + 0.02


@pytest.mark.parametrize("x", [rt.Float(0, 1), rt.Int(0, 10**5)], ids=["mixed", "integers"])
@usually
def test_a_fixed_seed_is_recognised_on_long_ranges_of_integers(x, seed):
    def objective(trial):
        params = {"x": trial.params["x"] / x.high, "y": trial.params["y"] / 4000}
        return loss(params) + 0.03 * luck(params)

    best = minimise({"x": x, "y": rt.Int(0, 4000)}, objective, 30, seed=seed).recommend()
    assert any("the estimate is for a fresh seed" in text for text in best.warnings)


def test_a_study_with_a_fixed_seed_reopens_as_it_was_and_counts_every_score():
    unbroken, tuner = (rt.Tuner(PLANE, "minimize", seed=0) for _ in range(2))
    for turn in range(36):
        for each in unbroken, tuner:
            trial = each.ask(f"w{turn % 2}")
            each.tell(trial, with_fixed_seed(trial))
        tuner = pickle.loads(pickle.dumps(tuner)) if turn % 5 == 0 else tuner
    assert (tuner.trials, tuner.front()) == (unbroken.trials, unbroken.front())
    assert [worker.n_scores for worker in tuner.workers().values()] == [18, 18]


@pytest.mark.parametrize(
    "objective",
    [loss, distance, lambda params: np.log(params["x"] + 1e-4) ** 2 / 50 + params["y"]],
    ids=["bowl", "cone", "hidden log scale"],
)
@usually
def test_a_smooth_exact_objective_gets_no_warning(objective, seed):
    best = minimise(PLANE, lambda trial: objective(trial.params), 30, seed=seed).recommend()
    assert kinds(best) <= {"lower_bound", "upper_bound"}


def test_a_score_that_is_declared_the_truth_is_exact(tmp_path):
    options = {"n_trials": 30, "seed": 0, "storage": tmp_path / "study.db"}
    rt.Tuner(PLANE, "minimize", deterministic=True, **options).optimize(with_fixed_seed)
    tuner = rt.load(options["storage"])
    best = tuner.confirm(with_fixed_seed, 4)
    assert best.interval == (best.score, best.score)
    assert best.score == min(trial.score for trial in tuner.trials)
    assert "fixed_seed" not in kinds(best)


@usually
def test_a_fixed_seed_is_recognised_on_a_grid(seed):
    def objective(trial):
        params = {name: value / 20 for name, value in trial.params.items()}
        return loss(params) + 0.1 * luck(params)

    best = minimise({"x": rt.Int(0, 20), "y": rt.Int(0, 20)}, objective, 50, seed=seed).recommend()
    assert "fixed_seed" in kinds(best)
    assert best.interval[1] > best.score + 0.02


def test_an_estimate_beyond_the_picks_own_scores_says_why():
    lucky = rt.Tuner(PLANE, "maximize")
    for number in range(40):
        lucky.add({"x": number / 39, "y": 0.5}, 0.1 * (-1) ** number)
    for score in 0.11, 0.12:
        lucky.add({"x": 0.5, "y": 0.5}, score)
    best = lucky.recommend()
    assert best.score < 0.11
    assert "shrunk" in kinds(best)


def test_a_rise_of_the_level_carries_no_estimate_past_every_score():
    """The poor configurations gain 0.2, and the best was near the ceiling already."""

    def accuracy(trial):
        return 0.9 - loss(trial.params) + 0.003 * noise(trial)

    tuner = recorded(accuracy, 60, direction="maximize")
    rng = np.random.default_rng(0)
    for trial in 2 * sorted(tuner.trials[:20], key=lambda trial: trial.score)[:7]:
        tuner.add(trial.params, min(trial.score + 0.2, 0.89) + 0.003 * rng.normal())
    assert tuner.shifts()
    assert tuner.recommend().score <= max(trial.score for trial in tuner.trials)


@pytest.mark.parametrize("sign", [1, -1])
@usually
def test_the_baseline_runs_first_and_again_and_the_gain_is_positive_if_better(sign, seed):
    direction = "minimize" if sign > 0 else "maximize"
    tuner = rt.Tuner(PLANE, direction, n_trials=30, seed=seed, baseline=POOR)
    best = tuner.optimize(lambda trial: sign * (loss(trial.params) + 0.02 * noise(trial)))
    runs = [trial.id for trial in tuner.trials if trial.params == POOR]
    assert (runs[0], len(runs)) == (0, 3)
    assert 0 < best.gain_interval[0] < loss(POOR) - loss(best.params) < best.gain_interval[1] < 1
    assert "no_gain" not in kinds(best)


@usually
def test_no_gain_is_claimed_on_a_flat_objective(seed):
    best = rt.Tuner(PLANE, "maximize", n_trials=25, seed=seed, baseline=POOR).optimize(noise)
    assert best.gain_interval[0] <= 0
    assert "no_gain" in kinds(best)


def test_a_baseline_that_fails_gives_no_gain_and_says_so():
    tuner = rt.Tuner(PLANE, "minimize", n_trials=10, seed=0, baseline=POOR)
    best = tuner.optimize(lambda trial: None if trial.params == POOR else loss(trial.params))
    assert (best.gain, best.gain_interval) == (None, None)
    assert any("baseline failed" in text for text in best.warnings)


def test_a_baseline_is_never_stopped():
    def curve(trial):
        yield from (loss(trial.params) + 1 / step + 0.01 * noise(trial) for step in range(1, 9))

    tuner = rt.Tuner(PLANE, "minimize", n_trials=40, steps=8, seed=0, baseline=POOR)
    assert tuner.optimize(curve).gain > 0.3
    states = [trial.state for trial in tuner.trials if trial.params == POOR]
    assert (len(states) > 1, set(states)) == (True, {"complete"})


@pytest.mark.parametrize(
    ("baseline", "cause"),
    [({"x": 0.5}, "lacks 'y'"), ({"x": 2}, "lacks 'y'"), (POOR | {"z": 1}, "'z'")],
)
def test_a_baseline_with_other_names_is_refused_with_the_cause(baseline, cause):
    with pytest.raises(ValueError, match=f"baseline.*{cause}"):
        rt.Tuner(PLANE, "minimize", baseline=baseline)


@usually
def test_an_exact_needle_that_was_seen_once_is_retested_and_picked(seed):
    def timing(trial):
        tile, unroll = trial.params.values()
        return (
            0.85
            if (tile, unroll) == (8, 4)
            else 1 + 0.01 * (tile - 10) ** 2 + 0.03 * (unroll - 3) ** 2
        )

    tuner = rt.Tuner({"tile": rt.Int(1, 16), "unroll": rt.Int(1, 6)}, "minimize", seed=seed)
    tuner.optimize(timing, n_trials=30)
    needle = tuner.ask(params={"tile": 8, "unroll": 4})
    tuner.tell(needle, timing(needle))
    assert tuner.optimize(timing, n_trials=6).params == needle.params


@usually
def test_a_long_noisy_study_runs_neither_in_one_spot_nor_in_the_worst_corners(seed):
    tuner = minimise(PLANE, lambda trial: bowl(trial) + 0.1 * noise(trial), 300, seed=seed)
    gaps = [distance(trial.params) for trial in tuner.trials[200:] if not trial.is_retest]
    assert 0.05 < np.median(gaps) < 0.4
