PYTHON ?= python3
# Tests start many processes, so the bytecode is worth keeping.
PYTEST = PYTHONDONTWRITEBYTECODE= .venv/bin/pytest -q -n 2 --dist loadgroup $(ARGS)

.PHONY: demo test lint quick slow firefox lowest docs

demo: .venv-demo/installed
	.venv-demo/bin/robusttune demo

test: lint
	$(PYTEST) -m "not slow"

lint: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/mypy --platform win32 --follow-imports silent robusttune/cli/process_group.py
	.venv/bin/lint-imports --no-cache --no-logo

# Each mode once, in well under a minute.
quick: .venv/installed
	$(PYTEST) -m "quick and not slow"

# The long statistical tests, the soak tests, and the further cases of what `make test` samples.
slow: .venv/installed
	$(PYTEST) -m slow

# The browser tests, in the Firefox on the path. Playwright 1.65 and 1.66 send it
# emulation.setMediaFeaturesOverride, which Firefox ESR 153 lacks, so an earlier one drives it.
firefox: .venv/installed
	test -d .venv-firefox || .venv/bin/pip install -q --target .venv-firefox playwright==1.63.0
	PYTHONPATH=$(CURDIR)/.venv-firefox $(PYTEST) --firefox

# All the tests, on the lowest versions that pyproject.toml allows.
lowest: .venv/installed
	.venv/bin/pip install -q uv
	.venv/bin/uv venv -q --clear --python .venv/bin/python .venv-lowest
	.venv/bin/uv pip compile -q pyproject.toml --extra dask --extra service --resolution lowest-direct \
		--python .venv-lowest -o .venv-lowest/lowest.txt
	.venv/bin/uv pip install -q --python .venv-lowest --compile-bytecode -c .venv-lowest/lowest.txt -e ".[suite]"
	.venv-lowest/bin/pytest -q -n 2 --dist loadgroup

# The manual, as a site in site/. Any warning fails it.
docs: .venv/docs-installed
	.venv/bin/mkdocs build --strict

.venv/docs-installed: .venv/installed
	.venv/bin/uv pip install -q --python .venv -e ".[docs]" || .venv/bin/pip install -q -e ".[docs]"
	touch $@

.venv-demo/installed: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/pip install -q -e .
	touch $@

# uv is much quicker, but does not read pip's configuration.
.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install -q uv
	.venv/bin/uv pip install -q --python .venv -e ".[test]" || .venv/bin/pip install -q -e ".[test]"
	touch $@

# For the commands in docs/benchmarks.md and docs/paper.md.
.venv-benchmark: pyproject.toml
	$(PYTHON) -m venv $@
	$@/bin/pip install -q -e ".[benchmark]"
	touch $@
