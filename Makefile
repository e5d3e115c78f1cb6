# Every target sets up what it needs in .venv. Only Python 3.11 to 3.14 is required, except that
# test-kafka, faults and bench also need Java 17 or later and Maven.

# The Pythons for which everything in constraints.txt has a wheel, so that nothing is compiled.
PYTHONS := python3 python3.14 python3.13 python3.12 python3.11
FITS := import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 14))
PYTHON ?= $(shell for p in $(PYTHONS); do $$p -c '$(FITS)' 2>/dev/null && echo $$p && break; done)
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo watch install test test-slow test-long test-kafka lint faults bench clean
.PRECIOUS: $(VENV)/.has-%

demo: install
	@$(BIN)/stream-pricer demo

watch: install
	@$(BIN)/stream-pricer watch

install: $(VENV)/.has-demo

# There are more workers than cores because a test of real processes mostly waits.
test: $(VENV)/.has-test
	$(BIN)/pytest --numprocesses 5 -m 'not slow and not long'

test-slow: $(VENV)/.has-test
	$(BIN)/pytest --numprocesses 2 -m slow

test-long: $(VENV)/.has-test
	$(BIN)/pytest --numprocesses 5 -m long

test-kafka: $(VENV)/.has-test
	$(BIN)/pytest --numprocesses 6 --kafka -m 'apache or both_brokers'

lint: $(VENV)/.has-test $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

faults: $(VENV)/.has-test
	$(BIN)/python -m tests.support.faults

bench: $(VENV)/.has-test $(VENV)/.has-bench
	$(BIN)/python -m benchmarks

clean:
	rm -rf $(VENV) .cache build dist *.egg-info

$(BIN)/python:
	@$(or $(PYTHON),false) -c '$(FITS)' 2>/dev/null || { echo "Python 3.11 to 3.14 is needed: install one, or name it as in make PYTHON=/opt/python3.14/bin/python3" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[$*]'
	@touch $@
