.PHONY: verilog doc-tables

verilog: $(READY) ## Renew rtl/verilog, the default preset's Verilog
	$(BIN)/duomap rtl --out rtl/verilog

doc-tables: $(READY) ## Renew the tables in the docs that follow from the presets
	$(BIN)/python -m scripts.docs.tables
