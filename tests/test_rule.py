"""`valid`: no configuration that breaks the rule is proposed."""

import pickle

import pytest

import robusttune as rt
from tests.fixtures.histories import recorded
from tests.fixtures.rates import usually
from tests.fixtures.studies import MIXED, PLANE, bowl, minimise, mixed_loss, run

HEADS = {"width": rt.Int(16, 512), "heads": rt.Int(2, 16)}


def is_small(params):
    return params["x"] + params["y"] <= 0.6


@pytest.mark.parametrize("valid", [is_small, "x + y <= 0.6"])
@usually
def test_the_search_finds_the_best_valid_point(valid, seed):
    tuner = minimise(PLANE, bowl, 30, seed, valid=valid)
    if not all(is_small(trial.params) for trial in tuner.trials):
        raise RuntimeError("an invalid configuration was run")
    assert tuner.front()[0].params == pytest.approx({"x": 0.15, "y": 0.45}, abs=0.1)


def test_a_batch_and_a_small_space_keep_the_rule():
    tuner = rt.Tuner(HEADS, "minimize", seed=0, valid="width % heads == 0")
    assert all(t.params["width"] % t.params["heads"] == 0 for t in [tuner.ask() for _ in range(30)])
    small = {"a": rt.Int(1, 3), "b": rt.Int(1, 3)}
    tuner = minimise(small, lambda trial: -sum(trial.params.values()), 12, valid="a < b")
    assert {tuple(trial.params.values()) for trial in tuner.trials} == {(1, 2), (1, 3), (2, 3)}


def test_added_trials_that_break_the_rule_are_neither_retested_nor_picked():
    tuner = run(recorded(bowl, 40, valid=is_small, n_trials=55), bowl, 15)
    tuner.confirm(bowl, 4)
    assert all(is_small(trial.params) for trial in tuner.trials[40:])
    assert is_small(tuner.front()[0].params)


def test_given_params_are_completed_within_the_rule():
    tuner = rt.Tuner(PLANE, "minimize", seed=0, valid=is_small)
    assert all(tuner.ask(params={"x": 0.55}).params["y"] <= 0.05 for _ in range(5))
    with pytest.raises(ValueError, match="no configuration with these params"):
        tuner.ask(params={"x": 0.9})


@pytest.mark.parametrize("valid", ["momentum > 0.8", lambda params: params["momentum"] > 0.8])
def test_a_rule_on_an_inactive_parameter_does_not_apply(valid):
    trials = minimise(MIXED, mixed_loss, 15, valid=valid).trials
    assert {trial.params["optimizer"] for trial in trials} == {"sgd", "adam"}
    assert all(trial.params.get("momentum", 1) > 0.8 for trial in trials)


def test_a_function_must_be_given_again_to_a_stored_study(tmp_path):
    options = {"seed": 0, "storage": tmp_path / "s.db"}
    tuner = run(rt.Tuner(PLANE, "minimize", valid=is_small, **options), bowl, 6)
    assert rt.load(tmp_path / "s.db").front() == tuner.front()
    with pytest.raises(ValueError, match="its file cannot hold"):
        rt.load(tmp_path / "s.db").ask()
    for again in (
        rt.Tuner(PLANE, "minimize", valid=is_small, **options),
        pickle.loads(pickle.dumps(tuner)),
    ):
        assert is_small(again.ask().params)


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"valid": "x + y < 0.001"}, ValueError, "only 0 of 20000"),
        ({"valid": lambda params: params["z"] > 0}, ValueError, "valid reads 'z'"),
        ({"valid": "z > 0"}, ValueError, "valid reads 'z'"),
        ({"valid": lambda params: None}, TypeError, "returned None"),
        ({"valid": 3}, TypeError, "a function of the params, or text"),
        ({"valid": "x <"}, ValueError, "must be like"),
        ({"valid": "x.real > 0"}, ValueError, "may have only"),
        ({"valid": "[0 for a in 'ab']"}, ValueError, "may have only"),
        ({"valid": "open('f')"}, ValueError, "open"),
        ({"valid": "'a' * 99999999999"}, ValueError, "needs numbers"),
        ({"valid": "x" * 1001}, ValueError, "limit of 1000"),
        ({"valid": "x < 0.5", "baseline": {"x": 0.9, "y": 0}}, ValueError, "baseline breaks"),
        ({"valid": "x < 0.5", "prior": {"x": 0.9, "y": 0}}, ValueError, "prior breaks"),
    ],
)
def test_a_bad_rule_is_refused(options, error, cause):
    with pytest.raises(error, match=cause):
        rt.Tuner(PLANE, "minimize", **options)
