# `make run` sets everything up in .venv and runs the demo; `make test` runs the tests.
PYTHON ?= python3
VENV ?= .venv
PIP = $(VENV)/bin/python -m pip install --quiet --disable-pip-version-check
# The tests start Python hundreds of times, and each start would compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test lint seal install

run: install
	@$(VENV)/bin/evalpipe run demo

test: $(VENV)/.test
	$(VENV)/bin/python -m pytest -n 2 --dist worksteal $(TESTS)

lint: $(VENV)/.lint
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports
	$(VENV)/bin/python -m tests.upgrades.seal --check

# After an edit in codec/ or metrics/: see tests/upgrades/seal.py.
seal: install
	$(VENV)/bin/python -m tests.upgrades.seal

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "evalpipe needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(PIP) --constraint constraints.txt --editable .
	@touch $@

$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: $(VENV)/.installed
	$(PIP) --constraint constraints.txt --editable '.[$*]'
	@touch $@
