"""`duomap optimize`: the cheapest word lengths for a given LLR error."""
