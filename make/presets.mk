.PHONY: preset-nr256_carrier_v2 preset-nr256_gram preset-wifi4096_v2

# A released preset keeps its bits, so these write to build/presets. The limits are inside those that the
# presets promise, and each has one more point from its standard's table. A v2 keeps its predecessor's ports.
FOR_A_LOSS = $(BIN)/duomap optimize --out build/presets/$(@:preset-%=%) --code ldpc --effort 3 \
	--set priors=false --set llr.width=8 --set llr.frac=2 --set linear.frac=1
ESTIMATED = medium_a+interferer=20+covariance-samples=12
CARRIER = --config nr256_rx4 --set max_snr_db=40 --set window=8 --set interferer_db=20 \
	--tones-per-second 91.7e6 --clock-mhz 367 \
	--qam 4 --qam 16 --qam 64 --qam 256 --qam 256 --rate 1/3,1/2,2/3,3/4,0.9 \
	--channel rayleigh --max-loss 0.09 --bler 0.1 \
	--channel interferer=20 --max-loss 0.09 --bler 0.1 \
	--channel medium --max-loss 0.27 --bler 0.1 \
	--channel 'tdlc300+$(ESTIMATED)' --max-loss 0.14 --bler 0.01 \
	--channel 'tdla30+$(ESTIMATED)' --max-loss 0.14 --bler 0.1

preset-nr256_carrier_v2: $(READY) ## Run the optimiser on the specification of nr256_carrier_v2
	$(FOR_A_LOSS) $(CARRIER) --set noise_input=factored --set strict_flag=true \
		--set y.fraction=12 --set h.fraction=12 --set noise.fraction=21

# Its port is wider than these points need, for a layer that is much weaker than the other.
preset-nr256_gram: $(READY) ## Run the optimiser on the specification of nr256_gram
	$(FOR_A_LOSS) $(CARRIER) --set input=gram --set gram.fraction=21

# The preset has a few more bits than this answer, in the root, the reciprocal, column and outer. They take
# 0.4% of its area, and halve the rms LLR error.
preset-wifi4096_v2: $(READY) ## Run the optimiser on the specification of wifi4096_v2
	$(FOR_A_LOSS) --config nr256 --set max_qam=4096 --set max_snr_db=55 --set noise_input=variance \
		--set window=16 --set lanes=16 --set interferer_db=0 \
		--set y.fraction=15 --set h.fraction=15 --set noise.fraction=11 \
		--qam 4 --qam 64 --qam 1024 --qam 4096 --qam 4096 --rate 1/2,3/4,5/6,3/4,5/6 \
		--channel rayleigh,medium,tdla30 --max-loss 0.09
