PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
STUDIES := stoploss ruin regulator portfolio constrained benchmark survey gate
# Without cached bytecode, every process that imports TensorFlow spends most of its start compiling it.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install paper test test-slow lint $(STUDIES)

install: $(VENV)/installed

$(VENV)/installed: setup.cfg constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable ".[test]"
	touch $@

$(STUDIES): install
	$(BIN)/python -m experiments.$@ $(ARGS)

paper: install
	$(BIN)/python -m experiments $(ARGS)

test: install
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal

test-slow: install
	$(BIN)/python -m pytest -m slow --numprocesses 2 --dist worksteal

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
