.PHONY: sweep-picture

sweep-picture: $(READY) ## Renew the README's picture of a sweep
	$(BIN)/python -m scripts.docs.sweep_picture
