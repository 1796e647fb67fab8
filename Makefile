# Every target sets up what it needs in a virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -q -n auto --maxprocesses 8 --dist worksteal

.PHONY: demo test lint docs manual test-all studies benchmarks paper

demo: $(VENV)/.installed
	$(BIN)/jaxmtt demo

test: $(VENV)/.installed-dev
	$(PYTEST)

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

# The tests and the manual in one session, where they share the workers and the compiled code.
test-all: $(VENV)/.installed-dev
	$(PYTEST) -m 'not study'

studies: $(VENV)/.installed-dev
	$(PYTEST) --dist load -m study

benchmarks: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks

paper: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.paper

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jaxmtt needs Python 3.11 or later; name one with make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[dev]'
	@touch $@ $(VENV)/.installed
