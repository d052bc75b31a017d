PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run quick test verify checks bench bench-features kernels checked-kernels lint export rerun docs test-site lab

run: $(VENV)/.runnable
	$(BIN)/abakaliki fit --out results

# Two workers fill two cores, so threads of linear algebra would only wait for each other.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal
# The sampler's own tests run with every index checked, which takes a compilation of its own.
CHECKED := $(patsubst %,tests/test_%.py,invariance moves likelihood)
CHANGED = $(shell git diff --name-only --diff-filter=d HEAD -- 'nbs/*.ipynb'; \
	git ls-files --others --exclude-standard -- 'nbs/*.ipynb')

# The tests of the core, and the notebooks that differ from the last commit.
quick: export lint checked-kernels
	NUMBA_BOUNDSCHECK=1 $(PYTEST) -q $(CHECKED) tests/test_repository.py \
		$(CHANGED:%='tests/test_notebooks.py::test_the_notebook_runs[%]')

test:
	$(MAKE) -j 2 kernels checked-kernels
	NUMBA_BOUNDSCHECK=1 $(PYTEST) -q $(CHECKED)
	$(PYTEST) $(addprefix --ignore ,$(CHECKED) tests/test_site.py)

# Compile once, so that parallel workers do not each do it.
EVERY_MOVE := $(BIN)/python -c "from abakaliki.evidence.invariance import EVERY_MOVE, measure_drift; \
	[measure_drift(name, 1) for name in EVERY_MOVE]"

kernels: $(VENV)/.installed
	$(BIN)/python -m compileall -q abakaliki tools
	$(BIN)/python -m tools.warm
	$(EVERY_MOVE)

checked-kernels: $(VENV)/.installed
	NUMBA_BOUNDSCHECK=1 $(EVERY_MOVE)

# About forty minutes. Or with more: make verify VERIFY="--replicates 10000 --scheduler ADDRESS"
verify: $(VENV)/.installed
	$(BIN)/python -c "from abakaliki.evidence.verify import main; main()" --out nbs/evidence $(VERIFY)
	$(BIN)/python -m tools.rerun nbs/evidence/exactness.ipynb

# False alarms and power of `assess`: about half an hour.
checks: kernels
	$(BIN)/python -c "from abakaliki.evidence.checks import measure_checks; measure_checks('nbs/evidence/checks.csv')"
	$(BIN)/python -m tools.rerun nbs/evidence/checks.ipynb

bench-features: kernels
	$(BIN)/python -c "from abakaliki.evidence.benchmark import run_feature_benchmark; run_feature_benchmark('nbs/evidence/features.json')"
	$(BIN)/python -m tools.rerun nbs/evidence/speed.ipynb

# About twenty minutes, on an otherwise idle machine.
bench: kernels bench-features
	$(BIN)/python -c "from abakaliki.evidence.benchmark import run_benchmark; run_benchmark('nbs/evidence/speed.json')"
	$(BIN)/python -m tools.rerun nbs/evidence/speed.ipynb nbs/index.ipynb
	$(BIN)/python -m tools.derived

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

export: $(VENV)/.installed
	$(BIN)/nbdev-export
	$(BIN)/python -m tools.derived

# All of them, or: make rerun NOTEBOOKS=nbs/model/01_stages.ipynb
rerun: $(VENV)/.installed
	$(BIN)/nbdev-export
	$(BIN)/python -m tools.rerun $(NOTEBOOKS)
	$(BIN)/python -m tools.derived

# The whole site, or after that: make docs PAGES=nbs/index.ipynb
docs: $(VENV)/.installed
	$(BIN)/python -m tools.site $(PAGES)

test-site: docs
	$(BIN)/pytest tests/test_site.py

lab: $(VENV)/.installed
	$(BIN)/jupyter lab nbs

INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

# A fit needs none of the tools of development, which are most of the download.
$(VENV)/.runnable: settings.ini setup.py pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) .
	touch $@

$(VENV)/.installed: settings.ini setup.py pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) '.[dev]'
	touch $(VENV)/.runnable $@
