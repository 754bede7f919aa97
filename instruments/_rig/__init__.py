"""A player and a readout, as a QCoDeS instrument and as a backend."""
