# Each target sets up what it needs in .venv, and compiles the kernels again when they change.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet
NATIVE_SOURCES := pyproject.toml CMakeLists.txt $(wildcard kernels/*/*.* kernels/*/*/*.*)
HAS_GPU ?= $(shell nvidia-smi --list-gpus 2>/dev/null | grep '^GPU')

.PHONY: demo test test-gpu lint bench clean

demo: $(VENV)/.package
	$(BIN)/sdc-gpu demo

test: $(VENV)/.package $(VENV)/.group-test
	$(BIN)/python -m pytest -n auto -m "not gpu" $(ARGS)

test-gpu: $(VENV)/.package $(VENV)/.group-test $(VENV)/.group-$(if $(HAS_GPU),device,softgpu)
	$(if $(HAS_GPU),,tests/softgpu/run) $(BIN)/python -m pytest -n auto -m gpu $(ARGS)

lint: $(VENV)/.package $(VENV)/.group-test $(VENV)/.group-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

bench: $(VENV)/.package $(VENV)/.group-bench
	$(BIN)/python benchmarks/peers.py $(ARGS)

clean:
	rm -rf $(VENV) build dist

$(VENV)/.pip:
	$(PYTHON) -m venv $(VENV)
	$(PIP) "pip>=25.1"
	touch $@

$(VENV)/.package: $(VENV)/.pip $(NATIVE_SOURCES)
	$(PIP) --editable ".[io,plot,dask]"
	touch $@

$(VENV)/.group-%: $(VENV)/.pip pyproject.toml
	$(PIP) --group $*
	touch $@
