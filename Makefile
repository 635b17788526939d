PYTHON ?= python3
BIN := .venv/bin
LOWEST := build/lowest

.PHONY: demo test test-slow lowest lint docs bench clean

demo: .venv/.has-test
	$(BIN)/simkit run iss -o out/iss

test: .venv/.has-test
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow"

test-slow: .venv/.has-test
	$(BIN)/pytest -n 2 -m slow

# The main job and the format tests, with each dependency at its lower bound and kernels of their own.
lowest: export SIMKIT_CACHE := $(CURDIR)/$(LOWEST)/cache
lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/simkit run iss -o $(LOWEST)/out/iss
	$(LOWEST)/bin/pytest -n 2 --dist loadfile tests/formats

lint: .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.has-test
	$(BIN)/python -m simkit.scenario.reference docs

bench: .venv/.has-peers
	$(BIN)/python -m benchmarks

clean:
	rm -rf .venv $(LOWEST) out

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "simkit needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

# One stamp for each extra of pyproject.toml.
.venv/.has-%: pyproject.toml | $(BIN)/python
	@echo "Installing simkit and its '$*' extra into .venv; the first time takes a minute or two."
	$(BIN)/python -m pip install --quiet --prefer-binary --editable '.[$*]'
	@touch $@

$(LOWEST)/.installed: pyproject.toml .ci/lowest_versions.py
	@echo "Installing simkit with the lowest versions that pyproject.toml allows into $(LOWEST)."
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) .ci/lowest_versions.py pyproject.toml > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --prefer-binary --constraint $(LOWEST)/constraints.txt --editable '.[test]'
	@touch $@
