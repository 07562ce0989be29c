PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: run test test-slow test-walk test-oldest lint check-install bench docs mutate

run: .venv/run.stamp
	@$(BIN)/defactor run

test: .venv/dev.stamp
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m "not slow"

test-slow: .venv/dev.stamp
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m slow

# Long random walks of edits and accidents, each compared with a run from scratch.
WALKS ?= 20x10
test-walk: .venv/dev.stamp
	WALKS=$(WALKS) $(BIN)/python -m pytest -q tests/pipeline/cache/test_walk.py

# All the tests on every dependency's lower bound. Those have wheels for Python 3.11 and 3.12.
test-oldest: .venv-oldest/stamp
	.venv-oldest/bin/python -m pytest -q -n 2 --dist worksteal

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Needs R with plm and quantreg as well. ONLY="bai growth" selects jobs or parts.
bench: .venv/run.stamp
	$(PIP) -r benchmarks/requirements.txt
	$(BIN)/python benchmarks/run.py $(ONLY)

# Slow, so not part of CI. ARGS="numerics.quantile --count 50 --seed 2"; see ARGS=--help.
mutate: .venv/dev.stamp
	$(PIP) -r scripts/mutate-requirements.txt
	nice $(BIN)/python scripts/mutate.py $(ARGS)

docs: .venv/run.stamp
	$(BIN)/python docs/generate.py

check-install: .venv/dev.stamp
	bash .ci/check-install

.venv/run.stamp: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(PIP) -e .
	touch $@

.venv/dev.stamp: .venv/run.stamp
	$(PIP) -e '.[dev]'
	touch $@

.venv-oldest/stamp: pyproject.toml
	$(PYTHON) -m venv --clear .venv-oldest
	sed -nE '/^dependencies/,/^]/s/^ *"([^>]+)>=([^,"]+).*/\1==\2/p' pyproject.toml >.venv-oldest/bounds.txt
	.venv-oldest/bin/python -m pip install --quiet --disable-pip-version-check -c .venv-oldest/bounds.txt -e '.[dev]'
	touch $@
