PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
NOTEBOOKS ?= $(shell find nbs -name '*.ipynb' -not -path '*/.ipynb_checkpoints/*' | sort)

.PHONY: run test lint export rerun

run: $(VENV)/.installed
	$(BIN)/abakaliki fit --out results

test: $(VENV)/.installed
	$(BIN)/pytest --nbmake --nbmake-timeout=1200 -n 2

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

export: $(VENV)/.installed
	$(BIN)/nbdev-export

rerun: $(VENV)/.installed
	$(BIN)/jupyter nbconvert --to notebook --execute --inplace --coalesce-streams \
		--ExecutePreprocessor.record_timing=False $(NOTEBOOKS)
	for notebook in $(NOTEBOOKS); do $(BIN)/nbdev-clean --fname $$notebook; done

$(VENV)/.installed: settings.ini setup.py pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
