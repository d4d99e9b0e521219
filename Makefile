PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs reproduce bench

demo: $(VENV)/.run
	$(BIN)/mrad demo

# Work stealing keeps a file's tests, and so its costly fixtures, mostly on one worker.
# Tests start many processes, each of which is quicker if bytecode is cached.
test: $(VENV)/.dev
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n auto --dist worksteal

# QUICK=--quick gives a small run that leaves the docs alone.
reproduce: $(VENV)/.dev
	$(BIN)/python -m benchmarks.reproduce $(QUICK)

bench: $(addprefix bench-,real accuracy ablation monitor service peers speed reading fleet search collector soak)

bench-%: $(VENV)/.dev
	$(BIN)/python -m benchmarks.$* $(QUICK)

docs: $(VENV)/.dev
	$(BIN)/python -m docs.commands
	$(BIN)/mkdocs build --strict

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
