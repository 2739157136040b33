"""Long runs: their tasks, the journal from which they resume, and their reports."""
