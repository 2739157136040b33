.PHONY: bench-c-model

bench-c-model: $(READY) ## Time the exported C model, and check its speed target
	$(BIN)/python scripts/bench_c_model.py
