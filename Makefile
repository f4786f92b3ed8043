# Needs only Python 3.11 or later, make and git. Each target sets up what it uses in .venv.

VENV ?= .venv
BIN := $(VENV)/bin
LOCK := requirements.lock
INSTALL := "$(BIN)/python" -m pip install --disable-pip-version-check --quiet

NEW_ENOUGH := -c 'import sys; sys.exit(sys.version_info < (3, 11))'
PYTHON ?= $(shell for python in python3 python3.13 python3.12 python3.11 python; do \
	$$python $(NEW_ENOUGH) 2>/dev/null && echo $$python && break; done)

.PHONY: help demo test bench lint format install lock clean

help:
	@echo "make demo     identify a simulated truss, live; options go in ARGS, as in ARGS='--seconds 30'"
	@echo "make test     run the tests; pytest's options go in ARGS"
	@echo "make bench    measure speed and accuracy against peers; choose scripts with BENCHMARKS=gif_step"
	@echo "make lint     check style, types and layers"
	@echo "make format   mend what ruff can"
	@echo "make install  install streamid into $(VENV)"
	@echo "make lock     update $(LOCK) from pyproject.toml; ARGS=--upgrade moves every pin"
	@echo "make clean    remove $(VENV) and what builds leave behind"

demo: install
	@$(BIN)/streamid demo $(ARGS)

# One BLAS thread for each worker: more make small solves far slower.
test: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 $(ARGS)

# Those that need measured records look for them in the folder STREAMID_DATA.
BENCHMARKS ?= identify_cost measured_records okid_refresh gif_step wide_rig growth latency many_rigs start_up

bench: $(VENV)/.bench
	@failed=0; for name in $(BENCHMARKS); do \
		printf '\n== %s\n' $$name; $(BIN)/python -u benchmarks/$$name.py || failed=1; done; exit $$failed

lint: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy --strict
	$(BIN)/lint-imports --no-cache

format: $(VENV)/.dev
	$(BIN)/ruff check --fix-only
	$(BIN)/ruff format

install: $(VENV)/.runtime

lock: | $(BIN)/pip
	$(INSTALL) uv
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 --quiet \
		--annotation-style line --custom-compile-command "make lock" --output-file $(LOCK) $(ARGS)

clean:
	rm -rf .venv build dist *.egg-info .*_cache .hypothesis

# The target is pip, since a venv that failed half-way still has its python.
$(BIN)/pip:
	@"$(PYTHON)" $(NEW_ENOUGH) 2>/dev/null || \
		{ echo "streamid needs Python 3.11 or later; install it, or name it: make PYTHON=/path/to/python" >&2; exit 1; }
	"$(PYTHON)" -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml $(LOCK) | $(BIN)/pip
	@echo "Installing streamid into $(VENV); the first time takes about a minute."
	$(INSTALL) --constraint $(LOCK) --editable .
	@touch $@

$(VENV)/.dev: pyproject.toml $(LOCK) | $(BIN)/pip
	@echo "Installing streamid and its development tools into $(VENV)."
	$(INSTALL) --constraint $(LOCK) --editable ".[dev]"
	@touch $(VENV)/.runtime $@

$(VENV)/.bench: pyproject.toml $(LOCK) | $(BIN)/pip
	@echo "Installing streamid and the peers that it is measured against into $(VENV)."
	$(INSTALL) --constraint $(LOCK) --editable ".[bench]"
	@touch $(VENV)/.runtime $@
