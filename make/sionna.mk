# Sionna and PyTorch live in a venv of their own, beside this checkout, so that `make test` never downloads them.
SIONNA_VENV ?= build/sionna-venv
SIONNA_PYTHON := $(SIONNA_VENV)/bin/python
SIONNA_READY := $(SIONNA_VENV)/.has-sionna
SIONNA_INSTALL := $(SIONNA_PYTHON) -m pip install --quiet --disable-pip-version-check

$(SIONNA_PYTHON): $(SIONNA_READY)

# Sionna's own list of dependencies would add a ray tracer. The rest of that list comes with duomap or is named here.
$(SIONNA_READY): pyproject.toml constraints.txt
	scripts/install/make_venv.sh $(PYTHON) $(SIONNA_VENV)
	$(SIONNA_INSTALL) --constraint constraints.txt --editable . pytest hypothesis importlib-resources torch==2.13.0
	$(SIONNA_INSTALL) --no-deps sionna==2.2.0
	touch $@
