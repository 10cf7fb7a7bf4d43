PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: docs site surface hooks installs lowest test-slow test-cluster bench-cluster
.PHONY: backtest-power reproduce wheel demo test lint format bench long-run soak clean

demo: $(VENV)/.has-base
	$(BIN)/streamtick demo

# The engine is compiled first, or each of the two test processes would do it.
test: $(VENV)/.has-test
	$(BIN)/python -c 'import streamtick; streamtick.Engine()'
	$(BIN)/pytest -q -n 2 --dist worksteal -m 'not slow'

test-slow: $(VENV)/.has-test
	$(BIN)/python -c 'import streamtick; streamtick.Engine()'
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

# On real Ray clusters, in a network namespace that has only loopback.
test-cluster: $(VENV)/.has-test $(VENV)/.has-cluster
	$(BIN)/python -c 'import streamtick; streamtick.Engine()'
	$(BIN)/python -m tests.cluster.namespace $(BIN)/pytest -q tests/cluster/test_on_ray.py

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

format: $(VENV)/.has-lint
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks.replay
	$(BIN)/python -m benchmarks.engine
	$(BIN)/python -m benchmarks.books
	$(BIN)/python -m benchmarks.models
	$(BIN)/python -m benchmarks.sockets
	$(BIN)/python -m benchmarks.joining
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.startup
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/durability.py

# What a shard, a refit and the front door cost, and the sizing that follows.
bench-cluster: $(VENV)/.has-test $(VENV)/.has-cluster
	$(BIN)/python -m tests.cluster.namespace $(BIN)/python -m benchmarks.cluster

# The papers' tables, ours beside theirs. PAPER=name picks one.
reproduce: $(VENV)/.has-test
	$(BIN)/python -m reproduce $(PAPER)

# How often the backtest fails right and wrong forecasts.
backtest-power: $(VENV)/.has-test
	$(BIN)/python -m benchmarks.backtest_power

# The manual's tables of commands and settings.
docs: $(VENV)/.has-base
	$(BIN)/python -m tools.reference

# The manual as a site, in build/site. A broken link or anchor fails it.
site: $(VENV)/.has-docs
	$(BIN)/python -m tools.site

# The listing of all that is public. After a release it may only gain.
surface: $(VENV)/.has-test
	$(BIN)/python -m tools.surface

hooks: $(VENV)/.has-lint
	$(BIN)/pre-commit install

# What the sdist and the wheel hold, and the demo from that wheel, installed away from the checkout.
wheel: $(VENV)/.has-installs
	$(BIN)/python -m tools.installs wheel

# The same from each source, with each installer, Python and extra. It needs python3.11 to python3.13 on PATH.
installs: $(VENV)/.has-installs
	$(BIN)/python -m tools.installs all

# The demo and the tests, with the oldest dependencies that pyproject.toml allows.
lowest: $(VENV)/.has-installs
	$(BIN)/python -m tools.installs lowest

# Hours of a simulated venue through `live`, with faults.
long-run: $(VENV)/.has-test
	$(BIN)/python -m tests.feeds.long_run

# Fifty kills, longer fuzzing of a kernel that is compiled with bounds checks, and the toy extensions compiled.
soak: $(VENV)/.has-test
	$(BIN)/python -m tests.store.crashes
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=build/bounds-checked FUZZ_ROUNDS=30 \
		$(BIN)/pytest -q --timeout 1800 tests/test_fuzz.py
	NUMBA_DISABLE_JIT=0 $(BIN)/pytest -q tests/engine/test_extending.py

clean:
	rm -rf $(VENV) build dist

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "streamtick needs Python 3.11 or later: try make PYTHON=python3.11" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-base: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@
