PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal
KERNEL_TESTS := tests/forms tests/metrics tests/numerics tests/backends/native \
	tests/solving/paths/exact tests/losses/test_outcomes_reference.py \
	tests/analysis/prediction/test_many_rows.py::test_the_highest_line \
	tests/analysis/inference/test_infer.py::test_the_inverse_is_exact_on_its_support_and_on_the_selected \
	tests/data/blocks/test_fits.py::test_the_implicit_design_gives_the_products_and_the_fit_of_the_explicit_one
WPBC_JOB := src/survopt/data/bundled/wpbc.csv --time time --event status --event-value R \
	--exclude tsize,pnodes --loss gehan --penalty lasso --alpha 0.025
# These peers need other versions of our dependencies, so each gets an environment of its own.
ADELIE_PYTHON ?= .venv/adelie/bin/python
GLMSTAR_PYTHON ?= .venv/glmstar/bin/python
DLBCL ?= $(wildcard ../shared/data/dlbcl.csv.gz)

.PHONY: demo test coverage floors lint docs bench

demo: .venv/.all
	mkdir -p build
	$(BIN)/survopt fit $(WPBC_JOB) --proof build/proof.json
	$(BIN)/survopt check $(WPBC_JOB)
	$(BIN)/survopt verify build/proof.json

# The kernels are compiled first, or every worker would compile the same ones.
test: .venv/.test
	$(BIN)/survopt warm-up
	$(PYTEST)

# Coverage cannot see into machine code, so the tests that reach kernels run again with those
# interpreted. That is far slower, so the tests marked `compiled` are left out.
coverage: .venv/.dev
	$(BIN)/survopt warm-up
	$(PYTEST) --cov --cov-report=
	NUMBA_DISABLE_JIT=1 $(PYTEST) --cov --cov-append -m "not compiled" $(KERNEL_TESTS)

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
