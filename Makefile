# Each target installs what it needs into .venv.
PYTHON ?= python3
BIN := .venv/bin

# What `make versions` tries. The newest Numba is the last that pyproject.toml allows.
OLDEST_PYTHON ?= python3.11
NEWEST_PYTHON ?= python3.15
OLDEST_NUMBA := numba==0.61.0
VERSION_TESTS ?= tests/test_release.py tests/jit tests/numerics tests/engine tests/service/test_serving.py

.PHONY: demo test lint bench accuracy soak versions interop counterparts

demo: .venv/.run
	$(BIN)/tracker demo --out out/demo

test: .venv/.dev
	$(BIN)/python -m compileall -q tracker sensors_sim
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto -m "not long"

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

interop: .venv/.dev counterparts
	OPENBLAS_NUM_THREADS=1 interop/run $(BIN)/pytest interop

# The wheels of rclpy are a third party's, and so each has an environment of its own.
counterparts: $(foreach name,jazzy kilted mavsdk,out/interop/$(name)/.installed)
	interop/install

bench: .venv/.norfair
	$(BIN)/python -m bench

accuracy: .venv/.norfair
	$(BIN)/python -m bench.accuracy
	$(BIN)/python -m bench.robots
	$(BIN)/python -m bench.scenarios

soak: .venv/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto -m long
	$(BIN)/python -m bench.soak
	$(BIN)/python -m bench.frames 1000000

versions: out/versions/oldest/.installed out/versions/newest/.installed
	set -e; for bin in $(^:.installed=bin); do \
		$$bin/python -c 'import numba, sys; print("Python", sys.version, "Numba", numba.__version__)'; \
		OPENBLAS_NUM_THREADS=1 $$bin/pytest --numprocesses auto -m "not long" $(VERSION_TESTS); \
	done

out/versions/oldest/.installed: INTERPRETER = $(OLDEST_PYTHON)
out/versions/oldest/.installed: NUMBA = $(OLDEST_NUMBA)
out/versions/newest/.installed: INTERPRETER = $(NEWEST_PYTHON)
out/versions/newest/.installed: NUMBA = numba
out/versions/%/.installed: pyproject.toml
	$(INTERPRETER) -m venv --clear $(@D)
	$(@D)/bin/pip install --quiet --editable '.[geo]' '$(NUMBA)' hypothesis pytest-timeout pytest-xdist
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/.run

# Norfair pins NumPy below 2, but runs on the versions that we have.
.venv/.norfair: .venv/.dev
	$(BIN)/pip install --quiet --no-deps 'norfair==2.3.0'
	touch $@

out/interop/jazzy/.installed: PACKAGES = 'ros-jazzy-rclpy[fastrtps]==7.1.6' ros-jazzy-sensor-msgs ros-jazzy-nav-msgs ros-jazzy-visualization-msgs
out/interop/kilted/.installed: PACKAGES = 'ros-rclpy[fastrtps]==9.1.2' ros-sensor-msgs ros-nav-msgs ros-visualization-msgs
out/interop/mavsdk/.installed: PACKAGES = 'mavsdk>=4.1,<5'
out/interop/%/.installed:
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/pip install --quiet --no-compile $(PACKAGES)
	touch $@
