"""What is loaded, and when. `tests.benchmarks.start_up` has the times."""

import importlib.metadata
import subprocess
import sys

import numpy as np
import pytest
from scipy.stats import qmc

import robusttune as rt
from robusttune.common import sobol
from tests.fixtures.shell import robusttune

FIRST_STUDY = """
import sys, robusttune as rt
tuner = rt.Tuner({"x": rt.Float(0, 1)}, "minimize", n_trials=25, seed=0)
tuner.optimize(lambda trial: (trial.params["x"] - 0.3) ** 2)
tuner.report(sys.argv[1])
"""


def modules_loaded_by(*arguments):
    command = [sys.executable, "-X", "importtime", *map(str, arguments)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return {line.rpartition("|")[2].strip() for line in lines.splitlines()}


@pytest.mark.parametrize("arguments", [("-c", "import robusttune"), ("-m", "robusttune", "--help")])
def test_the_front_page_and_the_help_load_no_numpy(arguments):
    loaded = modules_loaded_by(*arguments)
    assert "robusttune" in loaded
    assert not loaded & {"numpy", "optuna", "starlette"}


def test_a_first_study_and_its_report_load_no_scipy_stats(tmp_path):
    loaded = modules_loaded_by("-c", FIRST_STUDY, tmp_path / "report.html")
    assert "robusttune.common.sobol" in loaded
    assert not any(name.startswith(("scipy.stats", "sklearn")) for name in loaded)


def test_every_name_and_submodule_is_there_on_first_use():
    code = "import robusttune as rt; rt.bandits.rmel; rt.settings; from robusttune import *; Tuner"
    subprocess.run([sys.executable, "-c", code], check=True)
    assert set(rt.__all__) <= set(dir(rt))
    with pytest.raises(AttributeError, match="no attribute 'Tunre'"):
        _ = rt.Tunre


def test_the_version():
    assert robusttune("--version").stdout == f"robusttune {rt.__version__}\n"
    assert rt.__version__ == importlib.metadata.version("robusttune")


@pytest.mark.parametrize("dimension", [1, 2, 7, 200])
def test_the_sobol_points_are_scipys_with_or_without_its_table(dimension, monkeypatch, tmp_path):
    expected = qmc.Sobol(dimension, seed=np.random.default_rng(3)).random(64)
    assert np.array_equal(sobol.sobol_points(dimension, 64, np.random.default_rng(3)), expected)
    monkeypatch.setattr(sobol, "JOE_KUO_TABLE", tmp_path / "gone")
    assert np.array_equal(sobol.sobol_points(dimension, 64, np.random.default_rng(3)), expected)
