.PHONY: presets accuracy calibrate hardware link-loss link-curves link-peer

presets: $(READY) ## Derive the presets' word lengths again into build/presets, and compare
	$(BIN)/python scripts/presets.py

accuracy: $(READY) ## Measure the presets' LLR errors for docs/accuracy.md; PARTS="whitener noise" picks some
	$(BIN)/python scripts/accuracy.py $(PARTS)

calibrate: $(READY) tools ## Hold the optimiser's area estimate against synthesis
	$(BIN)/python scripts/calibrate.py

hardware: $(READY) tools ## Synthesise for docs/hardware.md; PARTS="presets lanes fpga" picks some
	$(BIN)/python scripts/hardware.py $(PARTS)

link-loss: $(READY) ## Measure every preset's loss in dB for docs/link.md; PARTS="presets noise" picks some
	$(BIN)/python scripts/link_loss.py $(PARTS)

link-curves: $(READY) ## Measure the gains over MMSE, T-LORD and one iteration, and draw them
	$(BIN)/python scripts/link_curves.py

link-peer: $(READY) $(SIONNA_PYTHON) ## Check the turbo encoder and decoder against Sionna's
	$(BIN)/python scripts/link_sionna.py $(SIONNA_PYTHON)
