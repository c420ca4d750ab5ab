PYTHON ?= python3
VENV ?= .venv
# The release of PyTorch that the tests run with. The extra itself allows a range.
TORCH ?= torch==2.13.0
BIN := $(VENV)/bin

.PHONY: demo test quick lint docs install

demo: $(VENV)/.product
	$(BIN)/mlcf demo $(ARGS)

# Many tests wait for servers, so a third worker keeps two cores busy.
test: $(VENV)/.dev
	$(BIN)/pytest -n 3 --dist worksteal $(ARGS)

# A tier of the tests: see tests/conftest.py.
quick: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist worksteal -m quick $(ARGS)

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict --site-dir build/site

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
	$(BIN)/python -m pip install --quiet --editable '.[dev,neural,onnx]' '$(TORCH)'
	@touch $@ $(VENV)/.product
