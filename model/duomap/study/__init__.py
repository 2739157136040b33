"""Word lengths against LLR error and area. The sweep and the optimiser share what lies here."""
