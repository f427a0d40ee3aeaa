# Each target does its own set-up, in a virtual environment. It needs Python 3.11 or newer.
PYTHON ?= $(firstword $(foreach name,python3 python3.13 python3.12 python3.11 python,$(shell \
	$(name) -c 'import sys; sys.version_info >= (3, 11) and print("$(name)")' 2>/dev/null)))
VENV ?= .venv
# EXTRA=,pymc5 installs the older stack.
EXTRA ?= ,pymc6
BIN = $(VENV)/bin
# uv leaves bytecode to the first import. If that may not keep it, each new process loses seconds.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-sampler test-slow test-oldest lint docs notebooks

demo: $(VENV)/.installed-all
	$(BIN)/cre-bayes demo

test: $(VENV)/.installed-test
	$(BIN)/python -m pytest -q -n 2 --dist loadfile -m "not slow" $(ARGS)

# The slow tests that prove the tree sampler right: exact enumeration, and Geweke's test.
test-sampler: $(VENV)/.installed-test
	$(BIN)/python -m pytest -q tests/scores/bart/test_correctness.py $(ARGS)

test-slow: $(VENV)/.installed-test
	$(BIN)/python -m pytest -q -n 2 --dist loadfile -m slow $(ARGS)

# The lowest version of every dependency that pyproject.toml allows: the readers' tests, and a fit.
OLDEST ?= $(VENV)/oldest
test-oldest: | $(BIN)/uv
	$(BIN)/uv venv -q --clear --python $(PYTHON) $(OLDEST)
	$(BIN)/uv pip install -q --python $(OLDEST)/bin/python --resolution lowest-direct -e ".[all]"
	$(BIN)/uv pip install -q --python $(OLDEST)/bin/python hypothesis polars pytest xlwt
	$(OLDEST)/bin/python -m pytest -q tests/io/test_reading.py tests/io/test_unclear_files.py \
		tests/io/test_exports.py tests/data/test_parquet.py tests/cli/test_command.py

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.installed-dev
	$(BIN)/mkdocs build --strict

# ARGS=--quick runs them on a quick setting, and ARGS=--inplace stores the new outputs.
notebooks: $(VENV)/.installed-dev
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python notebooks/run.py $(ARGS)

$(BIN)/uv:
	@test -n "$(PYTHON)" || { echo "Python 3.11 or newer is needed: make PYTHON=/path/to/it"; exit 1; }
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q uv

# uv takes seconds where pip takes minutes, but does not read pip's settings for a mirror.
$(VENV)/.installed-%: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install -q --python $(BIN)/python -e ".[$*$(EXTRA)]" || $(BIN)/python -m pip install -e ".[$*$(EXTRA)]"
	@touch $@
