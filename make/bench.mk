.PHONY: bench paper

# Only the rates need Sionna. Its venv is named in sionna.mk, which is read after this file.
.SECONDEXPANSION:
BENCH_PEER = $(if $(filter rates,$(or $(PARTS),rates)),$(SIONNA_PYTHON))

bench: $(READY) $$(BENCH_PEER) ## Time the detectors for docs/speed.md; PARTS="overheads rates release window mmse" picks some
	@$(BIN)/python -m scripts.bench.speed $(PARTS) --sionna $(SIONNA_PYTHON)

paper: $(READY) ## Renew the tables and the figure of docs/algorithm.md
	$(BIN)/python -m scripts.docs.paper formulas
	$(BIN)/python -m scripts.docs.paper counts
	$(BIN)/python -m scripts.docs.paper tlord
	$(BIN)/python -m scripts.docs.paper thresholds
