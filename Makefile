PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: setup demo test test-fast matrix lint docs constraints

setup: .venv/.ready

# The product alone, which is all that the demo needs.
.venv/.product: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	@test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(INSTALL) -e .
	@touch $@

.venv/.ready: .venv/.product
	$(INSTALL) -e '.[dev]'
	@touch $@

demo: .venv/.product
	$(BIN)/fleet-fatigue demo

test: setup
	$(BIN)/python -m pytest -n 2 --dist loadgroup

test-fast: setup
	$(BIN)/python -m pytest -n auto --maxprocesses 4 -m "not spark and not slow and not platform"

# Servers, table features and other versions: about two hours. See docs/platforms.md.
matrix: setup
	$(BIN)/python -m pytest -m platform
	PYTHON=$(PYTHON) tests/matrix.sh

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

docs: setup
	$(BIN)/mkdocs build --strict --quiet

# Pin what is installed, after changing a dependency.
constraints:
	$(BIN)/python -m pip list --format=freeze --exclude-editable --exclude pip --exclude setuptools > constraints.txt
