# `make run` and `make test` set up .venv by themselves: from environment.yml where micromamba, mamba or conda
# is on the PATH, and otherwise with DOLFINx's third-party wheel. One that exists keeps its kind.
# CONDA= chooses the wheel, PYTHON=/path/to/python its interpreter, and VENV=folder another place.

VENV := .venv
BIN := $(VENV)/bin
CONDA := $(firstword $(foreach tool,micromamba mamba conda,$(shell command -v $(tool))))
OFFICIAL := $(if $(wildcard $(VENV)/pyvenv.cfg),,$(CONDA)$(wildcard $(VENV)/conda-meta))
export PATH := $(abspath $(BIN)):$(PATH)

.PHONY: run plate hanger test test-readme test-all lint benchmark clean

# Side by side, so only one of them shows its progress.
run: $(VENV)/has-library
	@$(MAKE) --no-print-directory -j 2 plate hanger

plate: $(VENV)/has-library
	$(BIN)/pcbb-fem heat meshes/plate.msh --temperature holes=0 --refine 1 --quiet -o out/plate

hanger: $(VENV)/has-library
	$(BIN)/pcbb-fem optimize meshes/hanger.inp --max-stress 200 --units "mm N t" -o out/hanger

test: $(VENV)/has-test
	$(BIN)/python -m pytest -q -n 2 @tests/without_long.args

# The README's job has two ranks, which any other busy process slows several times.
test-readme: $(VENV)/has-test
	$(BIN)/python -m pytest -q tests/test_docs.py -k test_the_readme

test-all: $(VENV)/has-test
	$(BIN)/python -m pytest -q -n 2

lint: $(VENV)/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

clean:
	rm -rf .venv .venv-conda .venv-wheel out build *.egg-info

# The environment that the scripts in benchmarks/ need.
benchmark: $(VENV)/has-benchmark

ifneq ($(OFFICIAL),)

# Given the library's own requirements, pip would put the wheel over the official build.
$(VENV)/has-library: pyproject.toml $(VENV)/has-conda
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	touch $@

$(VENV)/has-%: $(VENV)/has-library
	$(BIN)/python -c 'import tomllib; extras = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
	  print(*extras["optional-dependencies"]["$*"], sep="\n")' > $@.txt
	$(BIN)/python -m pip install --quiet --requirement $@.txt
	mv $@.txt $@

$(VENV)/has-conda: environment.yml
	@echo "Making $(VENV) from environment.yml, with the FEniCS project's own build of DOLFINx"
	$(or $(CONDA),conda) env create --quiet --yes --prefix $(abspath $(VENV)) --file environment.yml
	touch $@

else

$(VENV)/has-library: pyproject.toml | $(BIN)/pip
	@echo "Using dolfinx-solver-real, a third-party wheel of DOLFINx. For the FEniCS project's own build,"
	@echo "put micromamba, mamba or conda on the PATH, and delete $(VENV)."
	$(BIN)/python -m pip install --quiet --editable '.[cad]'
	touch $@

$(VENV)/has-%: $(VENV)/has-library
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@

# Pyenv's shims refuse versions that are not selected, so its own folders are searched too.
$(BIN)/pip:
	@for python in $(PYTHON) python3 python3.12 python3.13 python3.14 \
	    "$${PYENV_ROOT:-$$HOME/.pyenv}"/versions/3.1[2-9]*/bin/python; do \
	  if "$$python" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; then \
	    echo "Making $(VENV) with $$python"; exec "$$python" -m venv --clear $(VENV); \
	  fi; \
	done; \
	echo "Python 3.12 or later, with venv, was not found. Install it (apt install python3-venv python3-dev," >&2; \
	echo "or pyenv install 3.12), or name one: make run PYTHON=/path/to/python" >&2; exit 1

endif
