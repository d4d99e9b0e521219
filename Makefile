PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint reproduce bench

demo: $(VENV)/.run
	$(BIN)/mrad demo

test: $(VENV)/.dev
	$(BIN)/pytest -n auto

# QUICK=--quick gives a small run that leaves the docs alone.
reproduce: $(VENV)/.dev
	$(BIN)/python -m benchmarks.reproduce $(QUICK)

bench: $(addprefix bench-,real accuracy ablation monitor service peers speed reading fleet search)

bench-%: $(VENV)/.dev
	$(BIN)/python -m benchmarks.$* $(QUICK)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[all]"
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
