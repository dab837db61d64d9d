PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed

.PHONY: demo test test-slow lint format test-install test-versions test-newest test-lowest

demo: $(READY)
	$(BIN)/spatiohawkes fit lgcp data/sightings.csv --domain data/island.geojson \
		--out output/lgcp --overwrite
	$(BIN)/spatiohawkes fit stelfi data/sightings.csv --domain data/island.geojson --gmrf \
		--window 2022-01-01 2025-01-01 --out output/stelfi --overwrite
	$(BIN)/spatiohawkes forecast output/stelfi --until 30D --out output/stelfi --overwrite

test: lint
	$(BIN)/python -m pytest -q -n 2 -m "not slow"

test-slow: $(READY)
	$(BIN)/python -m pytest -q -n 2 -m slow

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

# The tests on the newest Python with the newest libraries, and on 3.11 with the lowest that
# pyproject.toml allows. uv finds or fetches each Python: give a version, or an interpreter's path.
NEWEST_PYTHON ?= 3.14
LOWEST_PYTHON ?= 3.11
ENVIRONMENTS ?= build/environments
UV ?= $(ENVIRONMENTS)/uv/bin/uv

test-versions: test-newest test-lowest

test-newest: CHOSEN = $(NEWEST_PYTHON)
test-newest: RESOLUTION = highest
test-lowest: CHOSEN = $(LOWEST_PYTHON)
test-lowest: RESOLUTION = lowest-direct
test-newest test-lowest: test-%: | $(UV)
	$(UV) venv --quiet --allow-existing --python $(CHOSEN) $(ENVIRONMENTS)/$*
	$(UV) pip install --quiet --python $(ENVIRONMENTS)/$* --exact --upgrade \
		--resolution $(RESOLUTION) --editable ".[test]"
	NUMBA_CACHE_DIR=$(abspath $(ENVIRONMENTS))/$*-kernels \
		$(ENVIRONMENTS)/$*/bin/python -m pytest -q $(or $(TESTS),-n 2)

$(ENVIRONMENTS)/uv/bin/uv:
	$(PYTHON) -m venv $(ENVIRONMENTS)/uv
	$(ENVIRONMENTS)/uv/bin/python -m pip install --quiet uv

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

# The manual as a site, in build/site. It runs the examples, and keeps their results in build/gallery.
.PHONY: docs
docs: $(VENV)/.docs-installed
	$(BIN)/mkdocs build --strict

$(VENV)/.docs-installed: $(READY)
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@
