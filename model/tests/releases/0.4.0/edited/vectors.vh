// Sizes of stimulus.hex and expected.hex, for a bench to include.
localparam integer DUOMAP_TONES = 12;
localparam integer DUOMAP_IN_BITS = 568;
localparam integer DUOMAP_OUT_BITS = 88;
