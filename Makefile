PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# BLAS threads would only compete with the two test processes.
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo check test lint pytest docs notebooks test-oldest

demo: $(VENV)/.demo
	$(BIN)/xwasp demo --output xwasp-demo --overwrite

# What to run before a commit: about two minutes, once the kernels are compiled.
check: lint
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not slow and not real_data"

test: lint docs pytest notebooks

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

pytest: $(VENV)/.test
	$(BIN)/pytest -q -n 2 --dist loadfile

docs: $(VENV)/.test
	$(BIN)/mkdocs build --quiet

notebooks: $(VENV)/.test
	$(BIN)/python notebooks/run.py

# The tests with every dependency at its lower bound, in an environment of their own.
test-oldest:
	mkdir -p build
	$(PYTHON) .ci/lower_bounds.py > build/lower-bounds.txt
	NUMBA_CACHE_DIR=$(CURDIR)/build/numba $(MAKE) pytest VENV=build/oldest \
		PINS="--constraint build/lower-bounds.txt"

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[plot]"
	touch $@

$(VENV)/.test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test]" $(PINS)
	touch $@
