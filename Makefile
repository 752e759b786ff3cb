PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: install demo test test-grafana grafana-packages quick lint docs servers bench

install: .venv/installed

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[dev,opcua]"
	touch $@ .venv/runnable

# Only what Pumpscope itself needs, without the tools that test it.
.venv/runnable: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

demo: .venv/runnable
	$(BIN)/pumpscope demo

servers:
	@sh tests/install-servers.sh

SCHEMA := tests/dashboards/grafana/schema

# The tests skip what npm cannot install, or fail in CI.
$(SCHEMA)/node_modules: $(SCHEMA)/package.json | servers
	-cd $(SCHEMA) && npm install --no-package-lock --ignore-scripts --no-audit --no-fund --silent && touch node_modules

# The workers fill the cores, so more threads would only wait on each other.
test quick: export OPENBLAS_NUM_THREADS = 1

# Tests of servers spend much of their time waiting, so there are more workers than two cores.
test: install servers $(SCHEMA)/node_modules
	$(BIN)/pytest --numprocesses 4 --dist loadfile -m "not grafana"

BROWSER := tests/dashboards/grafana/browser

# These take 640 MB.
$(BROWSER)/node_modules: $(BROWSER)/package.json
	cd $(BROWSER) && npm install --no-package-lock --ignore-scripts --no-audit --no-fund --silent && touch node_modules

grafana-packages: $(BROWSER)/node_modules

test-grafana: install servers grafana-packages
	$(BIN)/pytest -m grafana tests/dashboards/grafana

quick: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not servers and not slow"

BENCHMARKS := audit backlog live "live --cost" "live --fleet --apart" console store edge_footprint alarm_latency diagnosis

# The baselines' libraries were compiled as they were installed, but an editable install is not.
bench: install servers
	@$(BIN)/python -m compileall -q pumpscope edge ingest analytics dashboards service
	@for name in $(BENCHMARKS); do echo "== $$name"; $(BIN)/python -m benchmarks.$$name || exit; done

docs: install
	$(BIN)/zensical build --clean --strict

lint: install docs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
