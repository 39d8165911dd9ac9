# Each target does its own set-up in .venv, at the versions in requirements.lock.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check --constraint requirements.lock
# Set-up compiles nothing, so Python must be free to cache what it imports, or each process compiles torch again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test statistics lint docs benchmark

run: .venv/core
	$(BIN)/indus-prob run $(ARGS)

test: .venv/dev
	$(BIN)/pytest --numprocesses=logical --maxprocesses=4 --dist=worksteal $(ARGS)

statistics: .venv/dev
	$(BIN)/pytest --numprocesses=logical --maxprocesses=4 -m statistical $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# A warning, such as a broken link, is an error. -E reads every page again, so that none is missed.
docs: .venv/docs
	$(BIN)/sphinx-build -E --quiet --fail-on-warning --doctree-dir build/doctrees docs build/docs $(ARGS)
	@echo "The manual: $(CURDIR)/build/docs/index.html"

benchmark: .venv/benchmarks
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

.venv/dev .venv/docs .venv/benchmarks: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) --editable ".[$(@F)]"
	@touch $@ .venv/core
