PYTHON ?= python3
BIN := .venv/bin
# One .venv, filled in two stages: what the chapters need, and everything.
LAB_READY := .venv/.installed-lab
READY := .venv/.installed
# The matrices are small: several BLAS threads a process only get in each other's way.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
PYTEST := $(ONE_THREAD) $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile
# JupyterLab serves the whole checkout, so that a chapter's links to docs/ work.
FIRST_PAGE := --LabApp.default_url=/lab/tree/notebooks/00_start_here.ipynb

.PHONY: lab test test-slow site notebooks picture study bench

lab: $(LAB_READY)
	$(BIN)/python -m jupyterlab $(FIRST_PAGE) $(LAB_OPTIONS)

test: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(PYTEST) -m "not slow" --nbval --nbval-current-env

test-slow: $(READY)
	$(PYTEST) -m slow

site: $(READY)
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning --conf-dir docs \
		--doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

notebooks: $(READY)
	$(BIN)/python .ci/execute_notebooks.py

picture: $(READY)
	PYTHONPATH=tests $(BIN)/python docs/workbench_picture.py

study: $(READY)
	$(BIN)/python -m rcp_lib study

bench: $(READY)
	$(BIN)/python -m pip install --quiet -r requirements.txt -e ".[peers]"
	$(ONE_THREAD) PYTHONPATH=tests $(BIN)/python -m benchmarks $(BENCH_OPTIONS)

# The second stage keeps the Python of the first, which `make lab PYTHON=...` may have named.
define create_venv
	@test -x $(BIN)/pip || $(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
	"rcp_lib needs Python 3.11 or later. Name one: make lab PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
endef

$(LAB_READY): constraints.txt pyproject.toml
	$(create_venv)
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[lab]"
	touch $@

$(READY): requirements.txt constraints.txt pyproject.toml
	$(create_venv)
	$(BIN)/python -m pip install --quiet -r requirements.txt
	touch $(LAB_READY) $@
