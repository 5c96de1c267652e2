PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH):/usr/sbin
# The tests start hundreds of processes, and each would otherwise compile the source again.
unexport PYTHONDONTWRITEBYTECODE
PYTEST := $(BIN)/python -X utf8 -m pytest

.PHONY: demo test test-containers lint docs benchmarks simulate pins

demo: .venv/installed
	$(BIN)/qwdr run demo

test: .venv/installed-dev
	$(BIN)/python -c "import qwdr; qwdr.run('demo', engine='fast', slots=10)" # compile once, not in each test process
	$(PYTEST) -m "not docker" --numprocesses auto --maxprocesses 4 --dist worksteal

# These run one at a time, since 17 containers need the whole machine.
test-containers: .venv/installed-dev
	$(PYTEST) -m docker

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Writes the manual as a web site in site/, and fails on a broken link or anchor.
docs: .venv/installed-dev
	$(BIN)/zensical build --clean --strict

benchmarks: .venv/installed-dev
	$(BIN)/python -m benchmarks.speed

simulate: .venv/installed-dev
	$(BIN)/python -m tests.coordinator.recovery.simulator 10000

pins:
	$(PYTHON) -m venv --clear .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	{ head -n 1 constraints.txt; $(BIN)/pip freeze --exclude-editable; } > .venv/pins
	mv .venv/pins constraints.txt

$(BIN)/pip:
	$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'qwdr needs Python 3.11 or later; try make PYTHON=python3.11')"
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@ .venv/installed
