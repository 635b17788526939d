PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs bench clean

demo: .venv/.has-test
	$(BIN)/simkit run iss -o out/iss

test: .venv/.has-test
	$(BIN)/pytest -n 2 --dist loadfile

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
	rm -rf .venv out

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "simkit needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

# One stamp for each extra of pyproject.toml.
.venv/.has-%: pyproject.toml | $(BIN)/python
	@echo "Installing simkit and its '$*' extra into .venv; the first time takes a minute or two."
	$(BIN)/python -m pip install --quiet --prefer-binary --editable '.[$*]'
	@touch $@
