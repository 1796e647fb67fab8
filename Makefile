# Every target sets up what it needs in a virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -q -n auto --maxprocesses 8 --dist worksteal
# The newest JAX needs a newer Python than jaxmtt does, and gets an environment of its own.
NEWEST ?= build/newest
NEWEST_PYTHON ?= 3.13

.PHONY: demo test lint docs manual test-all test-newest test-newest-short studies benchmarks
.PHONY: launches paper gpu

demo: $(VENV)/.installed
	$(BIN)/jaxmtt demo
	$(BIN)/jaxmtt demo --link --out jaxmtt-demo/linking

test: $(VENV)/.installed-dev
	$(PYTEST) $(if $(MARKS),-m '$(MARKS)')

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Builds the site, with the API reference, as build/docs/index.html. A warning is an error.
docs: $(VENV)/.installed-dev
	JAX_PLATFORMS=cpu $(BIN)/sphinx-build -q -E -W -c docs . build/docs

# Executes the notebooks and the code blocks of the README and the docs.
manual: $(VENV)/.installed-dev
	$(PYTEST) --dist load -m manual

# With the slow tests and the manual, in one run that shares the workers and the compiled code.
test-all:
	$(MAKE) test MARKS='not study'

test-newest: $(NEWEST)/bin/pip
	$(NEWEST)/bin/pip install -q --upgrade -e '.[dev]' jax jaxlib
	$(subst $(BIN),$(NEWEST)/bin,$(PYTEST)) -m 'not (study or manual)'

# Both layouts, and one run of the default sampler against the exact answer.
test-newest-short: $(NEWEST)/bin/pip
	$(NEWEST)/bin/pip install -q --no-compile --upgrade -e . jax jaxlib hypothesis pytest
	$(NEWEST)/bin/python -c 'import jax; print("JAX", jax.__version__)'
	$(NEWEST)/bin/python -m pytest -q -p no:cacheprovider --layout both tests/layout \
	    tests/inference/test_sample.py::test_capacity_grows_and_sampling_stops_by_itself_at_the_exact_posterior

# Counts each sampler's kernel launches on a GPU, without one.
launches: $(NEWEST)/bin/pip
	$(NEWEST)/bin/pip install -q --upgrade -e '.[cuda]' jax jaxlib
	$(NEWEST)/bin/python -m benchmarks.launches

# Checks and times the samplers on this machine's GPU, or on its CPU alone if it has none.
gpu:
	$(MAKE) VENV=build/gpu build/gpu/.installed
	if command -v nvidia-smi >/dev/null; then build/gpu/bin/pip install -q -e '.[cuda]'; fi
	build/gpu/bin/python -m benchmarks.gpu

studies: $(VENV)/.installed-dev
	$(PYTEST) --dist load -m study

benchmarks: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks

paper: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.paper

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jaxmtt needs Python 3.11 or later; name one with make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)

$(NEWEST)/bin/pip:
	python$(NEWEST_PYTHON) -m venv $(NEWEST) 2>/dev/null \
	    || micromamba create -q -y -p $(abspath $(NEWEST)) -c conda-forge python=$(NEWEST_PYTHON) pip \
	    || { echo "This needs python$(NEWEST_PYTHON) or micromamba on the path." >&2; exit 1; }

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[dev]' $(PINS)
	@touch $@ $(VENV)/.installed
