.PHONY: bench-c-model

bench-c-model: $(READY) ## Time the exported C model, and check its speed target
	$(BIN)/python -m scripts.bench.c_model
