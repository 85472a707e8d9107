"""A baseline that the space does not hold, as a library's defaults often are."""

import pytest

import robusttune as rt
from tests.fixtures.rates import usually
from tests.fixtures.studies import minimise, noise, run

SPACE = {"alpha": rt.Float(1e-3, 1, log=True), "depth": rt.Int(2, 12)}
DEFAULTS = {"alpha": 0, "depth": None}


def objective_with(default_loss):
    def objective(trial):
        alpha, depth = trial.params.values()
        loss = default_loss if depth is None else 0.3 + alpha + 0.002 * (depth - 6) ** 2
        return loss + 0.005 * noise(trial)

    return objective


@pytest.mark.parametrize("gain", [0.1, -0.1])
@usually
def test_the_gain_over_it_is_measured(gain, seed):
    tuner = minimise(SPACE, objective_with(0.3 + gain), 34, seed, baseline=DEFAULTS)
    own = [trial for trial in tuner.trials if trial.params == DEFAULTS]
    (best,) = tuner.front()
    assert [trial.is_retest for trial in own] == [False] + [True] * (len(own) - 1)
    assert own[0].id == 0 < len(own) - 1
    assert best.params != DEFAULTS
    assert best.gain == pytest.approx(gain, abs=0.02)
    assert best.gain_interval[0] * best.gain_interval[1] > 0
    assert ("no_gain" in [caveat.kind for caveat in best.caveats]) == (gain < 0)


def test_it_is_stored_shown_and_kept_when_another_is_given(tmp_path):
    options = {"direction": "minimize", "seed": 0, "storage": tmp_path / "s.db"}
    tuner = run(rt.Tuner(SPACE, baseline=DEFAULTS, **options), objective_with(0.5), 1)
    with pytest.raises(ValueError, match="only the baseline has a score"):
        tuner.recommend()
    run(tuner, objective_with(0.5), 9)
    assert rt.load(tmp_path / "s.db").front() == tuner.front()
    assert "The baseline was scored" in tuner.report(tmp_path / "page.html").read_text("utf-8")
    other = rt.Tuner(SPACE, baseline={"alpha": 5, "depth": 3}, **options)
    assert other.front()[0].gain is None
    assert (other.trial(0).params, other.ask().params) == (DEFAULTS, {"alpha": 5, "depth": 3})


def test_it_becomes_an_arm_once_the_space_holds_it():
    tuner = rt.Tuner(SPACE, "minimize", seed=0, baseline={"alpha": 0.1, "depth": 20})
    tuner.add({"alpha": 0.1, "depth": 20}, 0.1)
    tuner.add({"alpha": 0.1, "depth": 5}, 0.9)
    assert tuner.front()[0].params["depth"] == 5
    tuner.adapt(SPACE | {"depth": rt.Int(2, 30)})
    assert (tuner.front()[0].params["depth"], tuner.front()[0].gain) == (20, 0)


def test_one_that_fails_is_run_twice():
    tuner = minimise(SPACE, objective_with(float("nan")), 34, baseline=DEFAULTS)
    assert sum(trial.params == DEFAULTS for trial in tuner.trials) == 2
    assert any("baseline failed" in text for text in tuner.front()[0].warnings)
