"""Gates, sequences, known families and their pulses."""
