PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
READY := $(VENV)/.ready
SOURCES := analysis conf kernels pipeline

.PHONY: run test test-slow coverage lint bench wheel lock clean

run: $(READY)
	$(BIN)/arqcube run quickstart

test: $(READY)
	$(BIN)/pytest -n 2 --dist worksteal -m 'not slow' $(PYTEST_ARGS)

test-slow: $(READY)
	$(BIN)/pytest -n 2 --dist worksteal -m slow $(PYTEST_ARGS)

# Compiled code leaves no trace. tests/kernels/compile/test_jit.py runs samples as plain Python.
coverage: $(READY)
	$(BIN)/pytest -n 2 --dist worksteal --cov $(PYTEST_ARGS)

# mypy and import-linter cannot follow setuptools' package-dir, so they read the sources through links.
lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p .mypy_cache/links/arqcube
	for folder in $(SOURCES); do ln -sfn ../../../$$folder .mypy_cache/links/arqcube/$$folder; done
	cd .mypy_cache/links && $(BIN)/mypy --strict --config-file ../../pyproject.toml -p arqcube
	cd .mypy_cache/links && $(BIN)/lint-imports --no-cache --no-logo --config ../../pyproject.toml

bench: $(READY)
	$(BIN)/python -m pip install --quiet -c requirements.lock -e '.[bench]'
	$(BIN)/python -m benchmarks $(BENCH_ARGS)

wheel: $(READY)
	$(BIN)/python tools/build_wheel.py

lock: $(READY)
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--extra test pyproject.toml -o requirements.lock

$(READY): pyproject.toml requirements.lock
	rm -rf *.egg-info # an older version's would hide the one installed
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -r requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation -e .
	touch $@

clean:
	rm -rf $(VENV) build dist *.egg-info .hypothesis .mypy_cache .pytest_cache .ruff_cache
