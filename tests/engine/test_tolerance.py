"""The bandits draw each trial's tolerance, which audits the leader and its rivals."""

import numpy as np
import pytest

import robusttune as rt
from robusttune.engine.tolerance import AUDIT_RATE, Tolerances
from tests.fixtures.histories import OPTIMUM, recorded
from tests.fixtures.studies import PLANE, bowl


def drawn(tuner, count=6000):
    study = tuner._study
    tolerances, belief = Tolerances(study.settings), study.belief()
    return np.array([tolerances.of_trial(number, belief) for number in range(count)])


@pytest.mark.parametrize("tolerance", [1, 2, 4])
def test_rmel_plays_a_layer_the_more_rarely_the_more_it_tolerates(tolerance):
    share = np.mean(drawn(recorded(bowl, 130), 20_000) == tolerance)
    assert share == pytest.approx(AUDIT_RATE / tolerance, rel=0.25)


@pytest.mark.parametrize("algorithm", ["bob", "exp3p"])
def test_a_master_drops_the_tolerances_that_honest_scores_refute(algorithm):
    prior, paid = (drawn(recorded(bowl, 150, algorithm=a), 30_000) for a in ("rmel", algorithm))
    assert np.mean(paid >= 4) < 0.8 * np.mean(prior >= 4)


def test_a_short_study_audits_less_often_than_a_long_one():
    short, long = (np.mean(drawn(recorded(bowl, count)) > 0) for count in (25, 130))
    assert 0.02 < short < long / 3


@pytest.mark.parametrize(("budget", "runs"), [(3, 4), (6, 7)])
def test_a_leader_is_audited_until_it_has_more_runs_than_the_tolerance(budget, runs):
    tuner = rt.Tuner(PLANE, "minimize", seed=0, algorithm="zooming", corruption_budget=budget)
    for x, y in np.random.default_rng(0).uniform(0.6, 1, (30, 2)):
        tuner.add({"x": x, "y": y}, 0.25 + (x - 0.3) ** 2 + (y - 0.6) ** 2)
    leader = {"x": 0.5, "y": 0.6}
    for score in 0.29, 0.291:
        tuner.add(leader, score)
    for count in range(2, runs):
        trial = tuner.ask()
        assert trial.params == leader
        tuner.tell(trial, 0.29 + 0.0003 * count)


@pytest.mark.parametrize(("budget", "is_audited"), [(0, False), (1, True)])
def test_a_tolerance_keeps_one_low_score_from_eliminating_a_rival(budget, is_audited):
    options = {"algorithm": "zooming", "corruption_budget": budget}
    tuner, rival = recorded(bowl, 60, **options), {"x": 0.3, "y": 0.7}
    tuner.tell(tuner.ask(params=OPTIMUM), 0.25)  # This shows that the added scores still hold.
    tuner.add(rival, 0.29)  # Its true loss is 0.26.
    assert (tuner.ask().params == rival) == is_audited
