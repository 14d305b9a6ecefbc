PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: study test test-quick lint format bench bench-scale test-slurm docs figures

study: .venv/installed-base
	@$(BIN)/sgpipe run config/config.yaml

test: lint
	$(BIN)/python -m compileall -q sgpipe  # or each process that a test starts may compile it anew
	$(BIN)/pytest --numprocesses 2

# Without the slow tests, and with a kernel cache that stays warm.
test-quick: .venv/installed-dev
	SGPIPE_TEST_CACHE="$(abspath .venv/kernels)" $(BIN)/pytest --numprocesses 2 -m "not slow"

lint: .venv/installed-dev
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

format: .venv/installed-dev
	$(BIN)/ruff check --fix-only
	$(BIN)/ruff format
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/snakefmt Snakefile workflow

docs: .venv/installed-base
	$(BIN)/python -m sgpipe.study.reference_page

figures: .venv/installed-base
	set -e; for study in config/*.yaml; do $(BIN)/sgpipe run $$study; done
	$(BIN)/python docs/figures/make.py

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks.speed

bench-scale: .venv/installed-base
	$(BIN)/python -m benchmarks.scale

test-slurm: .venv/installed-slurm
	bash tests/slurm/run.sh

.venv/installed-base: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(PIP) --editable .
	@touch $@

.venv/installed-%: .venv/installed-base
	$(PIP) --editable '.[$*]'
	@touch $@
