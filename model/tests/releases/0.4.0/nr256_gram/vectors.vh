// Sizes of stimulus.hex and expected.hex, for a bench to include.
localparam integer DUOMAP_TONES = 48;
localparam integer DUOMAP_IN_BITS = 192;
localparam integer DUOMAP_OUT_BITS = 136;
