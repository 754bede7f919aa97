"""The contract between a run and what it measures on."""
