"""Optuna's own test kit for samplers."""

import math

import optuna
import pytest

from robusttune_optuna import RobustLipschitzSampler

kit = pytest.importorskip("optuna.testing.pytest_samplers", reason="Optuna 4.0 has no kit")


class TestSampler(
    kit.BasicSamplerTestCase, kit.RelativeSamplerTestCase, kit.MultiObjectiveSamplerTestCase
):
    @pytest.fixture
    def sampler(self):
        return RobustLipschitzSampler

    def test_nan_objective_value(self, sampler):
        """The kit's own version expects `best_value` to be the lowest value, which it is not."""
        study = optuna.create_study(sampler=sampler())
        for level in *range(10, 1, -1), math.nan, 1:
            study.optimize(lambda trial, at=level: trial.suggest_float("x", 0.1, 0.2) + at, 1)
            assert math.isfinite(study.best_value)
        assert [trial.state.name for trial in study.trials[-2:]] == ["FAIL", "COMPLETE"]
