"""The stages of a run, and the meter through which they measure."""
