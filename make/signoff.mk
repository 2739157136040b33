.PHONY: signoff closure power

signoff: closure power regression full-rate random-configs soak ## Run all of docs/verification.md and docs/power.md

closure: $(READY) ## Coverage, lint, mutation, proofs and bounds; CHECKS="lint proofs" picks some
	$(BIN)/python -m scripts.signoff $(CHECKS)

power: $(READY) ## Count register switching in nr256, for docs/power.md
	$(BIN)/python -m scripts.hardware.power
