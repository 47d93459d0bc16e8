PYTHON ?= python3
BIN := .venv/bin
WPBC_JOB := src/survopt/data/bundled/wpbc.csv --time time --event status --event-value R \
	--exclude tsize,pnodes --loss gehan --penalty lasso --alpha 0.025
# These peers need other versions of our dependencies, so each gets an environment of its own.
ADELIE_PYTHON ?= .venv/adelie/bin/python
GLMSTAR_PYTHON ?= .venv/glmstar/bin/python
DLBCL ?= $(wildcard ../shared/data/dlbcl.csv.gz)

.PHONY: demo test floors lint docs bench

demo: .venv/.all
	$(BIN)/survopt fit $(WPBC_JOB)
	$(BIN)/survopt check $(WPBC_JOB)

# One fit of each kind first, or every worker would compile the same kernels.
test: .venv/.test
	$(BIN)/python tests/support/warm_up.py
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

floors:
	PYTHON=$(PYTHON) .ci/floors

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev
	$(BIN)/mkdocs build --strict

bench: .venv/.test $(ADELIE_PYTHON) $(GLMSTAR_PYTHON)
	ADELIE_PYTHON=$(ADELIE_PYTHON) GLMSTAR_PYTHON=$(GLMSTAR_PYTHON) \
		$(BIN)/python benchmarks/run.py $(PARTS) $(DLBCL:%=--dlbcl %)

$(BIN)/python:
	$(PYTHON) -m venv .venv

# Where a peer cannot be installed, the benchmark lists it as missing.
.venv/adelie/bin/python .venv/glmstar/bin/python: .venv/%/bin/python:
	$(PYTHON) -m venv .venv/$*
	-$@ -m pip install --quiet --disable-pip-version-check $*

# One stamp for each set of extras.
.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
