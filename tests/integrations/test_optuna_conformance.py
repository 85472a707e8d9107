"""Optuna's own test kit for samplers."""

import pytest

from robusttune_optuna import RobustLipschitzSampler

kit = pytest.importorskip("optuna.testing.pytest_samplers", reason="Optuna 4.0 has no kit")


class TestSampler(
    kit.BasicSamplerTestCase, kit.RelativeSamplerTestCase, kit.MultiObjectiveSamplerTestCase
):
    @pytest.fixture
    def sampler(self):
        return RobustLipschitzSampler
