PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP_INSTALL := $(BIN)/python -m pip install --disable-pip-version-check
INSTALL := $(PIP_INSTALL) --quiet -c constraints.txt -e
# Runs and tests start many processes, and each would otherwise compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run tools test test-long lint test-containers test-install test-network verdicts grids soak fuzz bench

run: $(VENV)/.product
	$(BIN)/python -m scenarios.launch rendezvous

tools: $(VENV)/.tools

# Three workers on two cores: tests on real processes spend much of their time waiting.
test: $(VENV)/.tools
	$(BIN)/python -m pytest -q -n 3 --dist worksteal

test-long: $(VENV)/.tools
	$(BIN)/python -m pytest -q -n 3 --dist worksteal -m long

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --ignore-missing-imports -p benchmarks
	$(BIN)/lint-imports --no-logo

# One worker builds and runs the Compose projects, while three share the other tests.
test-containers: $(VENV)/.tools
	$(BIN)/python -m pytest -q -rfEs -n 4 --dist loadgroup -m containers tests/containers

test-install: $(VENV)/.tools
	$(BIN)/python -m pytest -q -m install

verdicts: $(VENV)/.tools
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.verdict.measure --jobs 2 --first 50000
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.verdict.measure --jobs 2 --coupled --count 1000
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.verdict.measure --jobs 2 --curved --first 1000 --count 200
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.verdict.measure --jobs 2 --wide --count 372
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.verdict.tuning

# CASES names MATPOWER files.
grids: $(VENV)/.tools
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.coupled.grids $(CASES)

# ONLY=--short runs a slice, and ONLY=--long ten minutes of heavy loss.
test-network: $(VENV)/.tools
	$(BIN)/python -m tests.network $(ONLY)

soak: $(VENV)/.tools
	$(BIN)/python -m tests.soak.plans
	$(BIN)/python -m tests.soak.plans --coupled --plans 500
	$(BIN)/python -m tests.soak.churn

fuzz: $(VENV)/.tools
	$(PIP_INSTALL) --quiet atheris
	$(BIN)/python -m tests.fuzz

bench: $(VENV)/.tools
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

$(VENV)/.tools: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[test,lint]'
	@touch $@ $(VENV)/.product
