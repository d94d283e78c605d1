PYTHON ?= python3
VENV ?= .venv
SECONDS ?= 300
BIN := $(VENV)/bin

.PHONY: demo test interop lint docs coverage bench fuzz mutate

demo: $(VENV)/.installed
	$(BIN)/simaka demo

test: $(VENV)/.installed-dev
	$(BIN)/pytest

interop: $(VENV)/.installed-dev
	scripts/interop $(BIN) $(ARGS)

coverage: $(VENV)/.installed-dev
	$(BIN)/coverage run -m pytest -q $$(cat scripts/core-tests)
	for part in peer server codec; do $(BIN)/coverage report --fail-under=98 --include="*/simaka/$$part/*" || exit 1; done

bench: $(VENV)/.installed-dev
	$(BIN)/python bench/calls.py
	scripts/with-partners "hostapd iproute2" $(BIN)/python bench/server.py $(ARGS)
	scripts/with-partners "postgresql iproute2" $(BIN)/python bench/sustained.py

fuzz: $(VENV)/.installed-dev
	$(BIN)/python -m pip install --quiet --disable-pip-version-check atheris
	$(BIN)/python scripts/fuzz.py $(SECONDS) $(ARGS)

mutate: $(VENV)/.installed-dev
	$(BIN)/python scripts/mutate.py $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-dev
	PATH="$(abspath $(BIN)):$$PATH" mkdocs $(or $(ARGS),build)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e '.[dev]'
	touch $@ $(VENV)/.installed
