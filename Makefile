PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

# The extras are installed without bytecode, so Python must be free to write what it uses.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint bench clean

demo: $(VENV)/.base
	$(BIN)/mttune demo

test: $(VENV)/.test
	$(BIN)/pytest --quick --numprocesses auto --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Needs MTTUNE_DATA and MTTUNE_ENCODERS (see CONTRIBUTING.md). Rewrites the speed tables in docs/benchmarks.md.
MTTUNE_BERT_SCORE ?= $(abspath $(VENV))/bert-score/bin/python
bench: $(VENV)/.dev $(MTTUNE_BERT_SCORE)
	$(INSTALL) bleuscore==0.2.0 fastchrf==0.2.1
	MTTUNE_BERT_SCORE=$(MTTUNE_BERT_SCORE) $(BIN)/python -m benchmarks

# It needs PyTorch, which is kept out of the project's own environment.
$(abspath $(VENV))/bert-score/bin/python: | $(BIN)/python
	$(PYTHON) -m venv $(VENV)/bert-score
	$@ -m pip install --quiet torch==2.13.0 bert-score==0.3.13 || { rm -r $(VENV)/bert-score; exit 1; }

clean:
	rm -rf $(VENV) build dist mttune-demo

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "mttune needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.test $(VENV)/.dev: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --no-compile --editable '.[$*]'
	@touch $@
