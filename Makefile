# Each target sets up .venv first. PYTHON names the interpreter to build it from (3.11 or later).
PYTHON ?= python3
BIN := .venv/bin
# For `make results`; see docs/results.md. TABLE chooses tables, and JOBS the number of runs at once.
CORPORA = corpora
OUT = runs/results

.PHONY: demo test format results

demo: .venv/installed
	$(BIN)/torchseg train --config auto --data.path @demo

test: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest --numprocesses 2 --dist worksteal

format: .venv/installed-dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

results: .venv/installed-dev
	$(BIN)/python -m benchmarks.accuracy --corpora '$(CORPORA)' --out '$(OUT)' $(if $(JOBS),--jobs $(JOBS)) $(TABLE)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --editable '.[dev]'
	scripts/install_browser.sh
	touch $@ .venv/installed
