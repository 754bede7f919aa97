# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-statistics test-qblox lint

demo: .venv/has-gui
	$(BIN)/labdd run examples/bath.yaml

# Many tests start a process, and each would compile labdd anew if it could keep no bytecode.
test: .venv/has-test
	PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest -n 2

test-statistics: .venv/has-test
	$(BIN)/python -m pytest -n 2 -m statistical

# The tests pin qblox-instruments, but users get the newest. It goes in a folder of its own.
test-qblox: .venv/has-test
	$(BIN)/python -m pip install --quiet --upgrade --no-deps --target .venv/newest-qblox \
		qblox-instruments configparser pysquashfsimage semver
	PYTHONPATH=.venv/newest-qblox $(BIN)/python -m pytest -rs \
		tests/instruments/qblox/test_driver.py tests/instruments/qblox/test_witness.py

lint: .venv/has-test .venv/has-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports
	$(BIN)/mypy

.PRECIOUS: .venv/has-%
.venv/has-%: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv
