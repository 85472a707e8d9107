PYTHON ?= python3

.PHONY: demo test quick

demo: .venv-demo/installed
	.venv-demo/bin/robusttune demo

test: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/mypy --platform win32 --follow-imports silent robusttune/cli/process_group.py
	.venv/bin/lint-imports --no-cache --no-logo
	.venv/bin/python -m compileall -q robusttune integrations  # tests start many processes
	.venv/bin/pytest -q -n 2 --dist loadgroup

# The core, in under a minute.
quick: .venv/installed
	.venv/bin/pytest -q -n 2 -k "not long and not keeps_improving" \
		tests/answer tests/model tests/search tests/test_released.py tests/test_tuner.py

.venv-demo/installed: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/pip install -q -e .
	touch $@

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install -q -e ".[test]"
	touch $@

# For the commands in docs/benchmarks.md and docs/paper.md.
.venv-benchmark: pyproject.toml
	$(PYTHON) -m venv $@
	$@/bin/pip install -q -e ".[benchmark]"
	touch $@
