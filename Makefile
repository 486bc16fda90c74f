# `make run` and `make test` set up .venv by themselves. PYTHON=/path/to/python chooses the interpreter.

BIN := .venv/bin

.PHONY: run plate hanger test test-all lint benchmark clean

# Side by side, so only one of them shows its progress.
run: .venv/has-library
	@$(MAKE) --no-print-directory -j 2 plate hanger

plate: .venv/has-library
	$(BIN)/pcbb-fem heat meshes/plate.msh --temperature holes=0 --refine 1 --quiet -o out/plate

hanger: .venv/has-library
	$(BIN)/pcbb-fem optimize meshes/hanger.inp --max-stress 200 -o out/hanger

# The README's job has two ranks, which any other busy process slows several times.
JOB := tests/cli/test_optimize.py::test_the_readmes_command_gives_a_verified_part_on_two_ranks

test: .venv/has-test
	$(BIN)/python -m pytest -q -n 2 @tests/without_long.args --deselect=$(JOB)
	$(BIN)/python -m pytest -q $(JOB)

test-all: .venv/has-test
	$(BIN)/python -m pytest -q -n 2

lint: .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

clean:
	rm -rf .venv out build *.egg-info

# The environment that the scripts in benchmarks/ need.
benchmark: .venv/has-benchmark

.venv/has-library: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/has-%: .venv/has-library
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@

# Pyenv's shims refuse versions that are not selected, so its own folders are searched too.
$(BIN)/pip:
	@for python in $(PYTHON) python3 python3.12 python3.13 python3.14 \
	    "$${PYENV_ROOT:-$$HOME/.pyenv}"/versions/3.1[2-9]*/bin/python; do \
	  if "$$python" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; then \
	    echo "Making .venv with $$python"; exec "$$python" -m venv --clear .venv; \
	  fi; \
	done; \
	echo "Python 3.12 or later, with venv, was not found. Install it (apt install python3-venv python3-dev," >&2; \
	echo "or pyenv install 3.12), or name one: make run PYTHON=/path/to/python" >&2; exit 1
