PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed

.PHONY: demo test lint format test-install

demo: $(READY)
	$(BIN)/spatiohawkes fit lgcp data/sightings.csv --domain data/island.geojson \
		--out output/lgcp --overwrite
	$(BIN)/spatiohawkes fit stelfi data/sightings.csv --domain data/island.geojson --gmrf \
		--window 2022-01-01 2025-01-01 --out output/stelfi --overwrite
	$(BIN)/spatiohawkes forecast output/stelfi --until 30D --out output/stelfi --overwrite

test: lint
	$(BIN)/python -m pytest -q -n 2

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

format: $(READY)
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

# The README's example, installed outside the checkout from a wheel and from a git URL.
test-install:
	PYTHON=$(PYTHON) bash .ci/install-check

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

# The manual as a site, in build/site.
.PHONY: docs
docs: $(VENV)/.docs-installed
	$(BIN)/mkdocs build --strict

$(VENV)/.docs-installed: $(READY)
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@
