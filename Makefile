PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses logical --dist loadscope
PIN := uv pip compile --quiet --universal --no-header --no-annotate --python-version 3.11

.PHONY: reports test quick lab lint notebooks parameters validation bench pins

reports: $(READY)
	$(BIN)/trialgaps build

# loadscope keeps a notebook's cells on one worker, in order.
test: $(READY)-test
	$(PYTEST)

# Without the tests that start a kernel or a browser, or are marked slow.
quick: $(READY)-test
	$(PYTEST) --quick

lab: $(READY)
	$(BIN)/jupyter lab notebooks

lint: $(READY)-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Refresh the outputs stored in the notebooks, which nbval compares against.
notebooks: $(READY)
	$(BIN)/jupyter nbconvert --to notebook --execute --inplace \
		--ExecutePreprocessor.record_timing=False notebooks/*.ipynb

# Rewrite the tables of docs/parameters.md from the notebooks.
parameters: $(READY)-test
	$(BIN)/python tests/parameter_tables.py

# ONLY="word ..." rewrites just the sections whose headings hold one of those words.
validation: $(READY)-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python tests/validation.py $(ONLY)

bench: $(READY)
	$(BIN)/python benchmarks/bench.py $(ONLY)

# Needs uv. A pin that still fits is kept. The second file holds only what the extras add.
pins:
	printf 'nbval\npytest\n' | $(PIN) pyproject.toml - --output-file requirements.txt
	$(PIN) pyproject.toml --all-extras --constraints requirements.txt --output-file tests/constraints.txt
	rest=$$(grep -vxFf requirements.txt tests/constraints.txt) && \
		printf -- '-c ../requirements.txt\n%s\n' "$$rest" >tests/constraints.txt

# pip compiles nothing in an editable install, and where Python may not write its cache every run would.
$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -r requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps -e .
	$(BIN)/python -m compileall -q lib
	touch $@

# The same, with one extra of pyproject.toml added.
$(READY)-%: $(READY) tests/constraints.txt
	$(BIN)/python -m pip install --quiet -c tests/constraints.txt -e '.[$*]'
	touch $@
