# Each target installs what it needs into .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench accuracy soak

demo: .venv/.run
	$(BIN)/tracker demo --out out/demo

test: .venv/.dev
	$(BIN)/python -m compileall -q tracker sensors_sim
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.dev
	$(BIN)/python -m bench

accuracy: .venv/.dev
	$(BIN)/python -m bench.accuracy
	$(BIN)/python -m bench.scenarios

soak: .venv/.dev
	$(BIN)/python -m bench.soak

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/.run
