import os

from hypothesis import settings

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests themselves run in parallel

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")

pytest_plugins = ["tests.fixtures.browser"]
