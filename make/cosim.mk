.PHONY: random-configs soak full-rate regression slot

SEEDS ?= 1 50

random-configs: $(READY) tools ## Convert and simulate seeded random configurations; SEEDS="first last"
	$(BIN)/python -m scripts.hardware.random_configs $(SEEDS)

soak: $(READY) ## Stream a million tones through nr256 under Verilator
	$(BIN)/duomap verify --config nr256 --tones 1000000 --test vectors --out build/soak

full-rate: $(READY) ## Show 256-QAM at one tone on every clock
	$(BIN)/duomap verify --config nr256 --set lanes=256 --test top --out build/full-rate

regression: $(READY) tools ## Run every co-simulation test on the presets and the FPGA designs, and on most under Icarus too
	for preset in small lte64 nr256 nr256_carrier_v2 nr256_gram wifi4096_v2; do \
		$(BIN)/duomap verify --config $$preset --sim icarus --out build/regression/$$preset-icarus || exit; \
	done
	for preset in small lte64 nr256 nr256_rx4 nr1024 nr256_carrier_v2 nr256_gram wifi4096_v2; do \
		$(BIN)/duomap verify --config $$preset --tones 1200 --out build/regression/$$preset-verilator || exit; \
	done
	for preset in nr256_carrier_v2 nr256_gram; do for sim in verilator icarus; do \
		$(BIN)/duomap verify --config $$preset --set lanes=32 --set front_cycles=2 --set deep_pipeline=true \
			--sim $$sim --out build/regression/$$preset-fpga-$$sim || exit; \
	done; done

slot: $(READY) ## Take all 273 resource blocks of a slot through the Verilog of nr256_carrier_v2
	mkdir -p build/slot
	cd build/slot && export PATH="$(abspath $(BIN)):$$PATH" && duomap export --config nr256_carrier_v2 --out carrier \
		&& python $(CURDIR)/docs/guides/slot.py 273
