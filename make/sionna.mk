# Sionna and PyTorch live in a venv of their own, beside this checkout, so that `make test` never downloads them.
SIONNA_VENV ?= build/sionna-venv
SIONNA_PYTHON := $(SIONNA_VENV)/bin/python
SIONNA_READY := $(SIONNA_VENV)/.has-sionna
SIONNA_INSTALL := $(SIONNA_PYTHON) -m pip install --quiet --disable-pip-version-check
# Set TORCH_INDEX to PyTorch's index of builds for the CPU, to do without CUDA.
TORCH := torch==2.13.0

$(SIONNA_PYTHON): $(SIONNA_READY)

# Sionna's own list of dependencies would add a ray tracer. The rest of that list comes with duomap or is named here.
$(SIONNA_READY): pyproject.toml constraints.txt
	scripts/install/make_venv.sh $(PYTHON) $(SIONNA_VENV)
	$(if $(TORCH_INDEX),$(SIONNA_INSTALL) --no-deps --index-url '$(TORCH_INDEX)' $(TORCH))
	$(SIONNA_INSTALL) --constraint constraints.txt --editable . pytest hypothesis importlib-resources $(TORCH)
	$(SIONNA_INSTALL) --no-deps sionna==2.2.0
	touch $@

.PHONY: test-sionna sionna-pusch sionna-four-layers

test-sionna: $(SIONNA_PYTHON) ## Test duomap.sionna and its guide against the real Sionna; downloads PyTorch
	OMP_NUM_THREADS=1 $(SIONNA_PYTHON) -m pytest sionna_tests

sionna-pusch: $(SIONNA_PYTHON) ## Renew the PUSCH curves of docs/guides/sionna.md
	OMP_NUM_THREADS=1 $(SIONNA_PYTHON) -m scripts.sionna.pusch

sionna-four-layers: $(SIONNA_PYTHON) ## Measure four layers beside Sionna's detectors, for the same guide
	OMP_NUM_THREADS=1 $(SIONNA_PYTHON) -m scripts.sionna.four_layers times
	OMP_NUM_THREADS=1 $(SIONNA_PYTHON) -m scripts.sionna.four_layers snrs
