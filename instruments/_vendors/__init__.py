"""Players and readouts, one file for each maker."""
