"""Optuna's own test kit for samplers."""

import pytest
from optuna.testing import pytest_samplers as kit

from robusttune_optuna import RobustLipschitzSampler


class TestSampler(
    kit.BasicSamplerTestCase, kit.RelativeSamplerTestCase, kit.MultiObjectiveSamplerTestCase
):
    @pytest.fixture
    def sampler(self):
        return RobustLipschitzSampler
