PYTHON ?= python3
VENV ?= .venv
# The release of PyTorch that the tests run with. The extra itself allows a range.
TORCH ?= torch==2.13.0
BIN := $(VENV)/bin

.PHONY: demo test lint install

demo: $(VENV)/.product
	$(BIN)/mlcf demo $(ARGS)

test: $(VENV)/.dev
	$(BIN)/pytest -n 2 $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(VENV)/.product

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mlcf-link needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev,neural]' '$(TORCH)'
	@touch $@ $(VENV)/.product
