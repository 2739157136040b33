"""`duomap sweep`: the LLR error at each of several word lengths."""
