PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --no-compile

.PHONY: demo test test-slow test-all lint docs bench check-install

demo: $(VENV)/.extra-plot $(VENV)/.extra-geo
	$(BIN)/python vignettes/lucas_county.py

# The tests that need R run wherever it is installed, and skip elsewhere.
test: MARKS = not slow
test-slow: MARKS = slow
test test-slow: $(VENV)/.extra-test
	@if command -v R >/dev/null; then $(MAKE) --no-print-directory $(VENV)/.extra-r || echo "rpy2 did not install."; fi
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal -m "$(MARKS)"

test-all: test test-slow

lint: $(VENV)/.extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.extra-docs
	$(BIN)/mkdocs build --strict

bench: $(VENV)/.extra-bench
	$(BIN)/python benchmarks/run.py $(ONLY)

check-install:
	PYTHON=$(PYTHON) .ci/check-install

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.extra-%: pyproject.toml | $(BIN)/python
	$(PIP) --editable '.[$*]'
	@touch $@
