ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := .venv/Scripts
else
PYTHON ?= python3
BIN := .venv/bin
endif

# Windows has no touch.
MARK_DONE = $(BIN)/python -c "open('$@', 'w').close()"

.PHONY: demo test lint docs bench leaderboard

demo: .venv/.installed
	$(BIN)/python train.py

test: .venv/.installed-dev
	$(BIN)/pytest -n 2 --dist loadfile

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Every page is read anew, because Sphinx repeats no warning about a page that it has cached.
docs: .venv/.installed-dev
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/site
	@echo Open build/site/index.html

bench: .venv/.installed-bench
	$(BIN)/python -m benchmarks

leaderboard: .venv/.installed
	$(BIN)/python -m benchmarks.publish

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(BIN)/python -m pip install -c constraints.txt -e .
	@$(MARK_DONE)

.venv/.installed-%: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(BIN)/python -m pip install -c constraints.txt -e ".[$*]"
	@$(MARK_DONE)
