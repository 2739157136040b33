.PHONY: capture-check

capture-check: $(READY) ## Measure the check that y fits h, for docs/files.md
	$(BIN)/python -m scripts.accuracy.capture_check
