PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
export PATH := $(abspath $(BIN)):$(PATH)

.PHONY: reproduce test lint docs browser lab notebooks

reproduce: $(VENV)/runtime
	$(BIN)/mvi-nb reproduce --out results

# One BLAS thread each, or the test processes fight over the cores.
test: $(VENV)/development
	$(BIN)/python -m compileall -q mvi_nb  # or, with PYTHONDONTWRITEBYTECODE, every page compiles it
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 8 --dist worksteal

lint: $(VENV)/development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/development
	$(BIN)/sphinx-build -q -W --keep-going -E nbs _docs/html
	@echo "Open _docs/html/index.html"

browser: docs
	$(BIN)/pip install --quiet --editable '.[browser]'
	$(BIN)/python tools/browser.py _docs/html

lab: $(VENV)/development
	$(BIN)/jupyter lab nbs

notebooks: $(VENV)/development
	$(BIN)/python tools/notebooks.py $(NB)

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/runtime: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/development: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/runtime
