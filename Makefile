PYTHON ?= python3
BIN := .venv/bin
PACKAGES := cli common fusion lab node offline

.PHONY: demo test test-install test-testbed lint docs clean

demo: .venv/.base
	$(BIN)/coopsense demo

# Most slow tests wait on real-time processes, so more workers than cores pays.
test: .venv/.dev
	$(BIN)/pytest -q -n 3 --dist worksteal

test-install: .venv/.dev
	$(BIN)/pytest -q -m install

test-testbed: .venv/.dev
	$(BIN)/pytest -q -m testbed

# mypy finds packages by folder name, so it gets a folder of links named coopsense.
lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/mypy/coopsense
	for part in $(PACKAGES) __init__.py __main__.py; do \
		ln -sfn ../../../$$part build/mypy/coopsense/$$part; done
	cd build/mypy && ../../$(BIN)/mypy --config-file ../../pyproject.toml -p coopsense

docs: .venv/.dev
	$(BIN)/python docs/write_commands.py

clean:
	rm -rf .venv build dist *.egg-info

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "coopsense needs Python 3.11 or newer; name one with: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[dev]'
	touch $@ .venv/.base
