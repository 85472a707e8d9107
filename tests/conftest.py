import hashlib
import os
import runpy
import shutil
import tempfile
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import settings

from tests.fixtures import rates

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests themselves run in parallel

# Each write to a study file waits for the drive, which can take longer than the rest of a test.
if os.access("/dev/shm", os.W_OK) and shutil.disk_usage("/dev/shm").free > 50e6:
    os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", "/dev/shm")

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")

pytest_plugins = ["tests.fixtures.browser", "tests.fixtures.clock"]


def pytest_addoption(parser):
    parser.addoption("--firefox", action="store_true", help="run the browser tests alone, in it")
    parser.addoption("--stream", type=int, default=0, help="another random stream for the search")
    parser.addoption(
        "--rates", type=int, default=0, metavar="SEEDS", help="measure the pass rates on SEEDS"
    )


def pytest_configure(config):
    state = tempfile.TemporaryDirectory()  # Servers that are killed leave their tokens there.
    os.environ["XDG_STATE_HOME"] = state.name
    config.add_cleanup(state.cleanup)
    rates.measured_seeds = config.option.rates
    if config.option.stream:
        change_stream(config.option.stream)


def change_stream(stream):
    """Here and in every process started from here, so that a server draws as a local tuner does."""
    from robusttune.common import randomness

    folder = Path(__file__).parent / "fixtures" / "stream"
    os.environ["ROBUSTTUNE_TEST_STREAM"] = str(stream)
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(folder), os.getenv("PYTHONPATH")]))
    runpy.run_path(str(folder / "sitecustomize.py"))
    with mock.patch.object(randomness, "blake2b", hashlib.blake2b.func):
        usual = randomness.uniform(0, 0, b"")
    randomness.blake2b = hashlib.blake2b
    if randomness.uniform(0, 0, b"") == usual:
        raise pytest.UsageError("--stream no longer reaches robusttune.common.randomness")


def pytest_collection_modifyitems(config, items):
    if config.option.rates:
        items[:] = [item for item in items if item.get_closest_marker("rate")]
    if config.option.firefox:
        items[:] = [item for item in items if "browser" in item.fixturenames]


def pytest_terminal_summary(terminalreporter):
    for line in rates.measurements:
        terminalreporter.write_line(line)
