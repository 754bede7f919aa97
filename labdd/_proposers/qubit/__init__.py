"""A two-level qubit with imperfect pulses, fitted to the scores. It holds across spaces."""
