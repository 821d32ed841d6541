PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: reports test lab lint notebooks validation bench

reports: $(READY)
	$(BIN)/trialgaps build

test: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest

lab: $(READY)
	$(BIN)/jupyter lab notebooks

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Refresh the outputs stored in the notebooks, which nbval compares against.
notebooks: $(READY)
	$(BIN)/jupyter nbconvert --to notebook --execute --inplace \
		--ExecutePreprocessor.record_timing=False notebooks/*.ipynb

# ONLY="word ..." rewrites just the sections whose headings hold one of those words.
validation: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/validation.py $(ONLY)

bench: $(READY)
	$(BIN)/python benchmarks/bench.py

$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -r requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps -e .
	touch $@
