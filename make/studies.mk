.PHONY: accuracy calibrate hardware fpga link-loss link-budgets link-loading sizing link-formats link-curves link-speed link-peer pair-weight

accuracy: $(READY) ## Measure the presets' LLR errors for docs/accuracy.md; PARTS="whitener noise budgets backoff" picks some
	$(BIN)/python -m scripts.accuracy.measure $(PARTS)

calibrate: $(READY) tools ## Compare the area estimate with synthesis
	$(BIN)/python -m scripts.hardware.calibrate

ASAP7 ?= ../shared/reference/asap7
hardware: $(READY) tools ## Synthesise for docs/hardware.md; PARTS="presets stock asap7" picks some
	ASAP7=$(ASAP7) $(BIN)/python -m scripts.hardware.synthesis $(PARTS)

fpga: $(READY) ## Synthesise for docs/fpga.md; PARTS="xc7 ecp5 prices estimates" picks some
	$(BIN)/python -m scripts.hardware.fpga $(PARTS)

link-loss: $(READY) ## Measure the exact presets' loss in dB for docs/link.md; PARTS="ldpc turbo noise" picks some
	$(BIN)/python -m scripts.link.loss $(PARTS)

link-budgets: $(READY) ## Measure the loss of the presets sized in dB, and of the window; PARTS="wifi4096_v2 hard window" picks some
	$(BIN)/python -m scripts.link.budgets $(PARTS)

link-loading: $(READY) ## Measure what an estimated covariance costs, with and without loading
	$(BIN)/python -m scripts.link.loading

sizing: $(READY) tools ## Synthesise and measure the designs of docs/sizing.md
	$(BIN)/python -m scripts.link.sizing

link-formats: $(READY) ## Measure what the LLRs' width and clip cost in dB
	$(BIN)/python -m scripts.link.llr_formats

link-curves: $(READY) ## Measure the gains over MMSE and from iterating, and draw them
	$(BIN)/python -m scripts.link.curves

pair-weight: $(READY) ## Measure the weight with which all_pairs combines its pairs
	$(BIN)/python -m scripts.link.pair_weight

link-speed: $(READY) ## Time a default link run with LDPC against one with the turbo code
	$(BIN)/python -m scripts.link.speed

link-peer: $(READY) $(SIONNA_PYTHON) ## Check both codes' encoders and decoders against Sionna's
	$(BIN)/python -m scripts.link.sionna_check $(SIONNA_PYTHON)
