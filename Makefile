PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs bench

demo: .venv/.all
	$(BIN)/survopt fit $(WPBC_JOB)
	$(BIN)/survopt check $(WPBC_JOB)

WPBC_JOB := src/survopt/data/bundled/wpbc.csv --time time --event status --event-value R \
	--exclude tsize,pnodes --loss gehan --penalty lasso --alpha 0.025

test: .venv/.test
	$(BIN)/pytest -n auto --maxprocesses 4

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One stamp for each set of extras.
.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
