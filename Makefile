# Every target builds the environment that it needs.
PYTHON ?= python3
VENV ?= .venv
PEERS ?= .venv-peers
LOWEST ?= .venv-lowest
TESTS ?= -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-slow test-peers test-lowest test-wheel test-install lint docs benchmark calibration paper paper-quick

demo: $(VENV)/.ready
	$(VENV)/bin/python runs/examples/demo.py

test: $(VENV)/.test-ready
	$(VENV)/bin/python -m pytest -q -m "not peers and not slow" $(TESTS)

test-slow: $(VENV)/.test-ready
	$(VENV)/bin/python -m pytest -q -m "slow and not peers" $(TESTS)

test-peers: $(PEERS)/.ready
	$(PEERS)/bin/python -m pytest -q -m peers

# Kernels compiled by another numba are kept apart.
test-lowest: $(LOWEST)/.ready
	NUMBA_CACHE_DIR=$(abspath $(LOWEST))/numba $(LOWEST)/bin/python -m pytest -q -m "not peers" $(TESTS)

test-wheel:
	PYTHON=$(PYTHON) bash tests/install.sh

test-install: test-wheel
	PYTHON=$(PYTHON) bash tests/install.sh --git

lint: $(VENV)/.test-ready
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/lint-imports --no-cache
	$(VENV)/bin/mypy

# A broken link or anchor fails the build.
docs: $(VENV)/.docs-ready
	NO_MKDOCS_2_WARNING=1 $(VENV)/bin/mkdocs build

benchmark: $(VENV)/.ready
	$(VENV)/bin/python -m runs.benchmarks

calibration: $(VENV)/.ready
	$(VENV)/bin/python -m runs.calibration.check

paper: $(PEERS)/.ready
	$(PEERS)/bin/python -m runs.paper

paper-quick: $(PEERS)/.ready
	$(PEERS)/bin/python -m runs.paper --quick

$(VENV)/.ready: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install -q -e .
	touch $@

$(VENV)/.test-ready: $(VENV)/.ready
	$(VENV)/bin/python -m pip install -q -e ".[test]"
	touch $@

$(VENV)/.docs-ready: $(VENV)/.ready
	$(VENV)/bin/python -m pip install -q -e ".[docs]"
	touch $@

$(PEERS)/.ready: pyproject.toml
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install -q -e ".[peers]"
	touch $@

# The lowest version that pyproject.toml allows of everything that it names.
$(LOWEST)/.ready: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install -q uv
	$(LOWEST)/bin/uv pip install -q --python $(LOWEST)/bin/python --resolution lowest-direct -e ".[test]"
	touch $@
