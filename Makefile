PYTHON ?= python3

.PHONY: demo test quick lowest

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
	.venv/bin/pytest -q -n 2 \
		-k "not (long or keeps_improving or liar or volume or diverges or lying or any_time or always)" \
		tests/answer tests/search/test_robustness.py tests/test_released.py tests/test_tuner.py

# The tests, on the lowest versions that pyproject.toml allows.
lowest: .venv/installed
	.venv/bin/pip install -q uv
	.venv/bin/uv venv -q --clear --python .venv/bin/python .venv-lowest
	.venv/bin/uv pip compile -q pyproject.toml --extra dask --extra service --resolution lowest-direct \
		--python .venv-lowest -o .venv-lowest/lowest.txt
	.venv/bin/uv pip install -q --python .venv-lowest --compile-bytecode -c .venv-lowest/lowest.txt -e ".[suite]"
	.venv-lowest/bin/pytest -q -n 2 --dist loadgroup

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
