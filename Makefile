PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
JOBS ?= 2
TRIAL_TEMP ?= _trial_temp
TRIAL := $(BIN)/python -m tests --jobs=$(JOBS) --temp-directory=$(TRIAL_TEMP)
UNIT_TESTS := $(subst /,.,$(filter-out tests/interop,$(patsubst %/__init__.py,%,$(wildcard tests/*/__init__.py))))

.PHONY: install demo test lint unit interop bench clean

install: $(INSTALLED)

$(INSTALLED): setup.cfg
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@

demo: $(INSTALLED)
	$(BIN)/iwf demo

test: lint unit

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

unit: $(INSTALLED)
	$(TRIAL) $(UNIT_TESTS)

interop: $(INSTALLED)
	tests/interop/install-tools
	$(TRIAL) tests.interop

bench: $(INSTALLED)-bench
	$(BIN)/python -m benchmarks $(BENCH)

$(INSTALLED)-bench: $(INSTALLED)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[bench]'
	touch $@

clean:
	rm -rf $(VENV) build dist *.egg-info _trial_temp* .hypothesis .*_cache
