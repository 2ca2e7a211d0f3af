PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL ?= $(BIN)/python -m pip install --quiet
PYTEST := $(BIN)/python -m pytest -q -n 2

.PHONY: demo test test-slow test-lowest lint bench

demo: $(VENV)/.runs
	$(BIN)/chipdask demo --out out/demo --overwrite

test: $(VENV)/.installed
	$(PYTEST) --dist worksteal -m "not slow" $(ARGS)

# A file's tests stay in one process, since they share servers and clusters.
test-slow: $(VENV)/.installed
	$(PYTEST) --dist loadfile --no-loadscope-reorder -m slow $(ARGS)

# The quick tests, with each `>=` of pyproject.toml taken as `==`.
test-lowest:
	mkdir -p .venv-lowest
	grep -oE '"[a-z0-9-]+(\[[a-z,]+\])?>=[0-9.]+' pyproject.toml \
		| sed -E 's/"//; s/(\[.*\])?>=/==/' >.venv-lowest/floors
	$(MAKE) test VENV=.venv-lowest CONSTRAINTS="--constraint .venv-lowest/floors"

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.installed
	$(BIN)/python -m jobs.bench $(ARGS)

$(VENV)/.runs: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable .
	touch $@

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) $(CONSTRAINTS) --editable ".[test,lint]"
	touch $@ $(VENV)/.runs
