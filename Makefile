# Every target does its own set-up. `make help` lists them.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Stamps: the venv holds duomap alone, or duomap with every extra.
INSTALLED := $(VENV)/.installed
READY := $(VENV)/.ready
PIP_INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest
PYTEST_ARGS ?= --numprocesses auto --dist loadfile

.DEFAULT_GOAL := help
.DELETE_ON_ERROR:
.PHONY: help setup tools demo test test-lowest test-all test-slow test-long test-bounds lint format vectors release-files constraints
.PHONY: check-wheel check-installs bench-demo bench-vectors bench-ports

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / { printf "%-20s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

demo: $(INSTALLED) ## Make vectors and Verilog, co-simulate them, and run a small sweep
	$(BIN)/duomap demo

test: $(READY) tools ## Run the quick tests, which reach every command, both simulators and every stage
	$(PYTEST) -m 'not slow' $(PYTEST_ARGS)

# The versions of YoWASP's packages end in a build number, so those are pinned by their start.
# import-linter is left out, because it needs a later Rich than duomap does.
test-lowest: tools ## Run the quick tests on the lowest versions that pyproject.toml allows
	scripts/install/make_venv.sh $(PYTHON) build/lowest
	sed -n '/^dependencies/,/^\[project.scripts/p' pyproject.toml | grep -oE '[a-z][a-z0-9-]*(\[[a-z]+\])?>=[0-9.]+' \
		| sed 's/\[.*\]//; s/>=/==/; /^yowasp/s/$$/.*/' > build/lowest/constraints.txt
	build/lowest/bin/python -m pip install --quiet --constraint build/lowest/constraints.txt --editable '.[synth,dask]' \
		fusesoc grimp hypothesis mypy pytest pytest-xdist
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 build/lowest/bin/python -m pytest -m 'not slow' $(PYTEST_ARGS)

test-all: test test-slow test-bounds ## Run the quick tests, the slow ones, and the kernels' with their bounds checked

KERNEL_TESTS := $(addprefix model/tests/test_,fixed_kernel.py fixed_kernel_paths.py float_detect.py window.py link_ldpc.py)
test-bounds: $(READY)
	DUOMAP_CHECK_BOUNDS=1 $(PYTEST) -m 'not slow' $(KERNEL_TESTS)

test-slow: $(READY) tools
	@scripts/install/apt_install.sh octave octave-dev || echo "The tests of the MATLAB functions need them." >&2
	$(PYTEST) -m 'slow and not long' $(PYTEST_ARGS)

test-long: $(READY) tools ## Run the tests that CI has no time for
	$(PYTEST) -m long $(PYTEST_ARGS)

lint: $(READY) ## Check style, types and the direction of imports
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(READY) ## Format the code
	$(BIN)/ruff check --fix-only
	$(BIN)/ruff format

setup: $(READY) tools ## Install duomap, every extra and the Debian tools

tools:
	@scripts/install/apt_install.sh iverilog opensta qflow-tech-osu018 tcl \
		|| echo "Tests that need them will be skipped, or with CI=true will fail." >&2

vectors: $(READY) ## Regenerate the committed golden sets in vectors/
	for preset in $(basename $(notdir $(wildcard model/duomap/presets/*.toml))); do \
		$(BIN)/duomap vectors --config $$preset --tones 256 --out vectors/$$preset || exit; \
	done

release-files: $(READY) ## Store this version's configs and vectors, which every later version must read
	$(BIN)/python -m scripts.install.release_files

bench-vectors: $(READY) ## Measure the memory and time to make, and to compare, a million tones
	$(BIN)/python -m scripts.bench.vectors

bench-ports: $(READY) ## Check how many words a second duomap.Ports predicts
	$(BIN)/python -m scripts.bench.ports

bench-demo: $(READY) ## Check that make demo takes under 3 minutes in a fresh clone
	$(BIN)/python -m scripts.install.check make $(PYTHON)

check-wheel: $(READY) ## Install a built wheel in a clean venv elsewhere, and run the demo
	$(BIN)/python -m scripts.install.check wheel

PYTHONS ?= python3.11 python3.12 python3.13
check-installs: $(READY) ## The same from git, under each of PYTHONS
	$(BIN)/python -m scripts.install.check git $(PYTHONS)

constraints: ## Pin the newest versions that pyproject.toml allows; use the oldest supported PYTHON
	$(PYTHON) -m venv --clear build/constraints
	build/constraints/bin/pip install --quiet --editable '.[dev,synth,dask]'
	{ head -n 1 constraints.txt && build/constraints/bin/pip freeze --exclude-editable; } > build/constraints.txt
	mv build/constraints.txt constraints.txt

$(INSTALLED): pyproject.toml constraints.txt
	scripts/install/make_venv.sh $(PYTHON) $(VENV)
	$(PIP_INSTALL) --constraint constraints.txt --editable .
	touch $@

$(READY): pyproject.toml constraints.txt
	scripts/install/make_venv.sh $(PYTHON) $(VENV)
	$(PIP_INSTALL) --constraint constraints.txt --editable '.[dev,synth,dask]'
	touch $(INSTALLED) $@

include $(wildcard make/*.mk)
